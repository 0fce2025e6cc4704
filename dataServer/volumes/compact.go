package volumes

import (
	"context"
	"errors"
	"path/filepath"
	"slices"

	"hexad/lib/volume"
)

// compact moves a volume's live needles to the place of a free volume, and makes
// a free volume in the old place. One that holds shards stays where it is.
func (p *pool) compact(ctx context.Context, id uint32) error {
	v, err := p.find(id)
	if err != nil {
		return err
	}
	if id >= FirstShardVolume {
		stats := v.Stats()
		if err := p.checkRoom(ctx, stats.Paths.Data, stats.LiveBytes); err != nil {
			return err
		}
		return v.Compact(ctx)
	}
	free, to, err := p.claim(id)
	if err != nil {
		return err
	}
	defer p.unclaim(id)
	stats := v.Stats()
	if err := p.checkRoom(ctx, to.Data, stats.LiveBytes); err != nil {
		return err
	}
	old := stats.Paths
	if to == old {
		return v.Compact(ctx) // the free volume is already where the old one would go
	}
	freed, err := p.createFree(mapPaths(old, filepath.Dir))
	if err != nil {
		// The old place may be the very disk that the volume is leaving for good.
		p.config.Log.Warn("a compacted volume's old place does not return to the pool", "vid", id, "error", err)
		freed = volume.Paths{}
	}
	if err := v.CompactTo(ctx, to, func() error { return p.moved(v, to, free, freed) }); err != nil {
		if !errors.Is(err, volume.ErrFailed) && freed != (volume.Paths{}) {
			p.remove(freed)
		}
		return err
	}
	p.remove(free)
	p.removeFiles(slices.DeleteFunc([]string{old.Index, old.Data}, func(name string) bool {
		return name == to.Data || name == to.Index
	})...)
	return nil
}

func (p *pool) moved(v *volume.Volume, to, free, freed volume.Paths) error {
	return p.changing(func(next state) error {
		next.attached[v.ID()] = attached{paths: to, volume: v}
		if next.take(free); freed != (volume.Paths{}) {
			next.free = append(next.free, freed)
		}
		return p.adopt(next)
	})
}

func (p *pool) claim(id uint32) (free, to volume.Paths, err error) {
	err = p.changing(func(now state) error {
		if _, running := p.claimed[id]; running {
			return refuse(retCompacting, "volume %d is being compacted", id)
		}
		if free, to, err = p.pickFree(now, id); err == nil {
			own := now.attached[id].paths
			p.claimed[id] = []string{free.Data, to.Data, to.Index, own.Data, own.Index}
		}
		return err
	})
	return free, to, err
}

func (p *pool) compactionUses(name string) bool {
	for _, names := range p.claimed {
		if slices.Contains(names, name) {
			return true
		}
	}
	return false
}

func (p *pool) unclaim(id uint32) {
	p.change.Lock()
	defer p.change.Unlock()
	delete(p.claimed, id)
}
