package volumes

// Every change here makes its new files first, then saves the registry, then
// removes the old files. A crash or an error leaves at worst a file that nothing
// lists, and such a file is never overwritten or removed.

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"syscall"

	"hexad/lib/vfs"
	"hexad/lib/volume"
)

const maxFreeVolumes = 1000

// changing calls do with a copy of the state, under the lock for changes.
func (p *pool) changing(do func(next state) error) error {
	p.change.Lock()
	defer p.change.Unlock()
	switch {
	case p.closed:
		return volume.ErrClosed
	case p.registry.err != nil:
		return p.registry.err
	}
	return do(p.current().clone())
}

// adopt makes next the state, durably. After an error a restart may find either.
func (p *pool) adopt(next state) error {
	if err := p.registry.save(next); err != nil {
		return fmt.Errorf("save the list of volumes: %w", err)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.state = next
	return nil
}

func (p *pool) addFree(n int, dataDir, indexDir string) (err error) {
	var dirs volume.Paths
	if dirs.Data, err = p.roots.confine("bdir", dataDir); err != nil {
		return err
	}
	if dirs.Index, err = p.roots.confine("idir", indexDir); err != nil {
		return err
	}
	for _, dir := range []string{dirs.Data, dirs.Index} {
		if info, err := p.config.FS.Stat(dir); err == nil && !info.IsDir() {
			return refuse(retBadParameter, "%q is not a directory", dir)
		}
	}
	return p.changing(func(next state) error {
		had := len(next.free)
		if had+n > maxFreeVolumes {
			return refuse(retBadParameter, "n: the pool has %d free volumes, and holds at most %d", had, maxFreeVolumes)
		}
		if err := errors.Join(vfs.MkdirAll(p.config.FS, dirs.Data), vfs.MkdirAll(p.config.FS, dirs.Index)); err != nil {
			return err
		}
		for range n {
			paths, err := p.createFree(dirs)
			if err != nil {
				p.remove(next.free[had:]...)
				return err
			}
			next.free = append(next.free, paths)
		}
		return p.adopt(next)
	})
}

func (p *pool) createFree(dirs volume.Paths) (volume.Paths, error) {
	paths := named(dirs, "free-"+rand.Text()[:12])
	v, err := volume.Create(p.volumeConfig(0, paths))
	if err != nil {
		return volume.Paths{}, err
	}
	return paths, v.Close()
}

func named(dirs volume.Paths, stem string) volume.Paths {
	return volume.Paths{
		Data:  filepath.Join(dirs.Data, stem+volume.DataSuffix),
		Index: filepath.Join(dirs.Index, stem+volume.IndexSuffix),
	}
}

// remove removes volumes that nothing lists any more.
func (p *pool) remove(volumes ...volume.Paths) {
	for _, paths := range volumes {
		p.removeFiles(paths.Index, paths.Data)
	}
}

func (p *pool) removeFiles(names ...string) {
	for _, name := range names {
		if err := vfs.RemoveIfExists(p.config.FS, name); err != nil {
			p.config.Log.Warn("an unused volume file is left behind", "error", err)
		}
	}
}

// pickFree returns a free volume that no compaction uses, and the names that
// volume id is to have in its place. Those on a failed disk are passed over.
func (p *pool) pickFree(now state, id uint32) (free, to volume.Paths, err error) {
	err = refuse(retNoFreeVolume, "there is no free volume; /add_free_volume prepares some")
	for _, free := range now.free {
		if p.compactionUses(free.Data) {
			continue
		}
		confined, problem := p.roots.confineFiles(free)
		if problem == nil {
			if to, problem = p.unusedNames(now, id, mapPaths(confined, filepath.Dir)); problem == nil {
				return free, to, nil
			}
		}
		err = refuse(retNoFreeVolume, "no free volume is usable: %v", problem)
	}
	return volume.Paths{}, volume.Paths{}, err
}

// unusedNames returns <id>.dat and <id>.idx, or <id>-1.dat and so on if something
// other than the volume itself has those names.
func (p *pool) unusedNames(now state, id uint32, dirs volume.Paths) (volume.Paths, error) {
	own := now.attached[id].paths
	for i, stem := 1, fmt.Sprint(id); ; i, stem = i+1, fmt.Sprint(id, "-", i) {
		paths, taken := named(dirs, stem), false
		for _, name := range []string{paths.Data, paths.Index} {
			if name == own.Data || name == own.Index {
				continue
			}
			_, err := p.config.FS.Stat(name)
			if err != nil && !errors.Is(err, fs.ErrNotExist) {
				return volume.Paths{}, err
			}
			taken = taken || err == nil || now.uses(name, id)
		}
		if !taken {
			return paths, nil
		}
	}
}

// uses reports whether a file belongs to a volume other than except.
func (s state) uses(name string, except uint32) bool {
	owns := func(paths volume.Paths) bool { return name == paths.Data || name == paths.Index }
	for id, a := range s.attached {
		if id != except && owns(a.paths) {
			return true
		}
	}
	return slices.ContainsFunc(s.free, owns)
}

func (s *state) take(free volume.Paths) {
	s.free = slices.DeleteFunc(s.free, func(paths volume.Paths) bool { return paths == free })
}

func (p *pool) add(id uint32) error {
	if err := checkOwnID(id); err != nil {
		return err
	}
	return p.changing(func(next state) error {
		if _, exists := next.attached[id]; exists {
			return refuse(retVolumeExists, "volume %d exists", id)
		}
		free, paths, err := p.pickFree(next, id)
		if err != nil {
			return err
		}
		v, err := volume.Create(p.volumeConfig(id, paths))
		if err != nil {
			return err
		}
		next.take(free)
		if err := p.attach(next, v); err != nil {
			return err
		}
		p.remove(free)
		return nil
	})
}

func (p *pool) attach(next state, v *volume.Volume) error {
	next.attached[v.ID()] = attached{paths: v.Stats().Paths, volume: v}
	if err := p.adopt(next); err != nil {
		return errors.Join(err, v.Close())
	}
	return nil
}

// bulk attaches existing files. They may take the id of a volume that is out of
// service, which is how one is brought back.
func (p *pool) bulk(ctx context.Context, id uint32, paths volume.Paths) (err error) {
	if err := checkOwnID(id); err != nil {
		return err
	}
	if paths, err = p.roots.confineFiles(paths); err != nil {
		return err
	}
	return p.changing(func(next state) error {
		if next.attached[id].volume != nil {
			return refuse(retVolumeExists, "volume %d exists", id)
		}
		for _, name := range []string{paths.Data, paths.Index} {
			if next.uses(name, id) || p.compactionUses(name) {
				return refuse(retVolumeExists, "%q belongs to another volume", name)
			}
		}
		if _, err := p.config.FS.Stat(filepath.Dir(paths.Index)); errors.Is(err, fs.ErrNotExist) {
			return refuse(retBadParameter, "ifile: %v", err)
		}
		v, err := volume.Open(ctx, p.volumeConfig(id, paths))
		switch {
		case errors.Is(err, fs.ErrNotExist), errors.Is(err, syscall.EISDIR),
			errors.Is(err, volume.ErrNotVolume), errors.Is(err, volume.ErrVersion):
			return refuse(retBadParameter, "bfile: %v", err)
		case errors.Is(err, vfs.ErrLocked):
			return refuse(retVolumeExists, "bfile: %v", err)
		case err != nil:
			return err
		}
		return p.attach(next, v)
	})
}
