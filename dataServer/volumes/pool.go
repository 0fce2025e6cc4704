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
func (s *Server) changing(do func(next state) error) error {
	s.change.Lock()
	defer s.change.Unlock()
	switch {
	case s.closed:
		return volume.ErrClosed
	case s.registry.err != nil:
		return s.registry.err
	}
	return do(s.current().clone())
}

// adopt makes next the state, durably. After an error a restart may find either.
func (s *Server) adopt(next state) error {
	if err := s.registry.save(next); err != nil {
		return fmt.Errorf("save the list of volumes: %w", err)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.state = next
	return nil
}

func (s *Server) addFree(n int, dataDir, indexDir string) (err error) {
	var dirs volume.Paths
	if dirs.Data, err = s.roots.confine("bdir", dataDir); err != nil {
		return err
	}
	if dirs.Index, err = s.roots.confine("idir", indexDir); err != nil {
		return err
	}
	for _, dir := range []string{dirs.Data, dirs.Index} {
		if info, err := s.config.FS.Stat(dir); err == nil && !info.IsDir() {
			return refuse(retBadParameter, "%q is not a directory", dir)
		}
	}
	return s.changing(func(next state) error {
		had := len(next.free)
		if had+n > maxFreeVolumes {
			return refuse(retBadParameter, "n: the pool has %d free volumes, and holds at most %d", had, maxFreeVolumes)
		}
		if err := errors.Join(vfs.MkdirAll(s.config.FS, dirs.Data), vfs.MkdirAll(s.config.FS, dirs.Index)); err != nil {
			return err
		}
		for range n {
			paths, err := s.createFree(dirs)
			if err != nil {
				s.remove(next.free[had:]...)
				return err
			}
			next.free = append(next.free, paths)
		}
		return s.adopt(next)
	})
}

func (s *Server) createFree(dirs volume.Paths) (volume.Paths, error) {
	paths := named(dirs, "free-"+rand.Text()[:12])
	v, err := volume.Create(s.volumeConfig(0, paths))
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
func (s *Server) remove(volumes ...volume.Paths) {
	for _, paths := range volumes {
		s.removeFiles(paths.Index, paths.Data)
	}
}

func (s *Server) removeFiles(names ...string) {
	for _, name := range names {
		if err := vfs.RemoveIfExists(s.config.FS, name); err != nil {
			s.config.Log.Warn("an unused volume file is left behind", "error", err)
		}
	}
}

// pickFree returns a free volume that no compaction uses, and the names that
// volume id is to have in its place. Those on a failed disk are passed over.
func (s *Server) pickFree(now state, id uint32) (free, to volume.Paths, err error) {
	err = refuse(retNoFreeVolume, "there is no free volume; /add_free_volume prepares some")
	for _, free := range now.free {
		if s.compactionUses(free.Data) {
			continue
		}
		confined, problem := s.roots.confineFiles(free)
		if problem == nil {
			if to, problem = s.unusedNames(now, id, mapPaths(confined, filepath.Dir)); problem == nil {
				return free, to, nil
			}
		}
		err = refuse(retNoFreeVolume, "no free volume is usable: %v", problem)
	}
	return volume.Paths{}, volume.Paths{}, err
}

// unusedNames returns <id>.dat and <id>.idx, or <id>-1.dat and so on if something
// other than the volume itself has those names.
func (s *Server) unusedNames(now state, id uint32, dirs volume.Paths) (volume.Paths, error) {
	own := now.attached[id].paths
	for i, stem := 1, fmt.Sprint(id); ; i, stem = i+1, fmt.Sprint(id, "-", i) {
		paths, taken := named(dirs, stem), false
		for _, name := range []string{paths.Data, paths.Index} {
			if name == own.Data || name == own.Index {
				continue
			}
			_, err := s.config.FS.Stat(name)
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

func (s *Server) add(id uint32) error {
	if err := checkOwnID(id); err != nil {
		return err
	}
	return s.changing(func(next state) error {
		if _, exists := next.attached[id]; exists {
			return refuse(retVolumeExists, "volume %d exists", id)
		}
		free, paths, err := s.pickFree(next, id)
		if err != nil {
			return err
		}
		v, err := volume.Create(s.volumeConfig(id, paths))
		if err != nil {
			return err
		}
		next.take(free)
		if err := s.attach(next, v); err != nil {
			return err
		}
		s.remove(free)
		return nil
	})
}

func (s *Server) attach(next state, v *volume.Volume) error {
	next.attached[v.ID()] = attached{paths: v.Stats().Paths, volume: v}
	if err := s.adopt(next); err != nil {
		return errors.Join(err, v.Close())
	}
	return nil
}

// bulk attaches existing files. They may take the id of a volume that is out of
// service, which is how one is brought back.
func (s *Server) bulk(ctx context.Context, id uint32, paths volume.Paths) (err error) {
	if err := checkOwnID(id); err != nil {
		return err
	}
	if paths, err = s.roots.confineFiles(paths); err != nil {
		return err
	}
	return s.changing(func(next state) error {
		if next.attached[id].volume != nil {
			return refuse(retVolumeExists, "volume %d exists", id)
		}
		for _, name := range []string{paths.Data, paths.Index} {
			if next.uses(name, id) || s.compactionUses(name) {
				return refuse(retVolumeExists, "%q belongs to another volume", name)
			}
		}
		if _, err := s.config.FS.Stat(filepath.Dir(paths.Index)); errors.Is(err, fs.ErrNotExist) {
			return refuse(retBadParameter, "ifile: %v", err)
		}
		v, err := volume.Open(ctx, s.volumeConfig(id, paths))
		switch {
		case errors.Is(err, fs.ErrNotExist), errors.Is(err, syscall.EISDIR),
			errors.Is(err, volume.ErrNotVolume), errors.Is(err, volume.ErrVersion):
			return refuse(retBadParameter, "bfile: %v", err)
		case errors.Is(err, vfs.ErrLocked):
			return refuse(retVolumeExists, "bfile: %v", err)
		case err != nil:
			return err
		}
		return s.attach(next, v)
	})
}
