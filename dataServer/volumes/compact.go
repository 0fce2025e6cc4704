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
func (s *Server) compact(ctx context.Context, id uint32) error {
	v, err := s.find(id)
	if err != nil {
		return err
	}
	if id >= FirstShardVolume {
		stats := v.Stats()
		if err := s.checkRoom(ctx, stats.Paths.Data, stats.LiveBytes); err != nil {
			return err
		}
		return v.Compact(ctx)
	}
	free, to, err := s.claim(id)
	if err != nil {
		return err
	}
	defer s.unclaim(id)
	stats := v.Stats()
	if err := s.checkRoom(ctx, to.Data, stats.LiveBytes); err != nil {
		return err
	}
	old := stats.Paths
	if to == old {
		return v.Compact(ctx) // the free volume is already where the old one would go
	}
	freed, err := s.createFree(mapPaths(old, filepath.Dir))
	if err != nil {
		// The old place may be the very disk that the volume is leaving for good.
		s.config.Log.Warn("a compacted volume's old place does not return to the pool", "vid", id, "error", err)
		freed = volume.Paths{}
	}
	if err := v.CompactTo(ctx, to, func() error { return s.moved(v, to, free, freed) }); err != nil {
		if !errors.Is(err, volume.ErrFailed) && freed != (volume.Paths{}) {
			s.remove(freed)
		}
		return err
	}
	s.remove(free)
	s.removeFiles(slices.DeleteFunc([]string{old.Index, old.Data}, func(name string) bool {
		return name == to.Data || name == to.Index
	})...)
	return nil
}

func (s *Server) moved(v *volume.Volume, to, free, freed volume.Paths) error {
	return s.changing(func(next state) error {
		next.attached[v.ID()] = attached{paths: to, volume: v}
		if next.take(free); freed != (volume.Paths{}) {
			next.free = append(next.free, freed)
		}
		return s.adopt(next)
	})
}

func (s *Server) claim(id uint32) (free, to volume.Paths, err error) {
	err = s.changing(func(now state) error {
		if _, running := s.claimed[id]; running {
			return refuse(retCompacting, "volume %d is being compacted", id)
		}
		if free, to, err = s.pickFree(now, id); err == nil {
			own := now.attached[id].paths
			s.claimed[id] = []string{free.Data, to.Data, to.Index, own.Data, own.Index}
		}
		return err
	})
	return free, to, err
}

func (s *Server) compactionUses(name string) bool {
	for _, names := range s.claimed {
		if slices.Contains(names, name) {
			return true
		}
	}
	return false
}

func (s *Server) unclaim(id uint32) {
	s.change.Lock()
	defer s.change.Unlock()
	delete(s.claimed, id)
}
