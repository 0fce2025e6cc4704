package volumes

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"

	"hexad/internal/pasted"
	"hexad/lib/vfs"
	"hexad/lib/volume"
)

const (
	registryName    = "volumes.json"
	registryVersion = 1
)

// registry is the file that lists the attached and free volumes. There is one,
// so that moving a volume between disks is a single atomic write.
type registry struct {
	fs   vfs.FS
	root string
	// err is why the list is unknown. Then no id counts as absent, and the file
	// is not written.
	err error
}

// registryFile has paths relative to its own root where they lie inside it, so
// that the disk can be mounted elsewhere.
type registryFile struct {
	Version int                     `json:"version"`
	Volumes map[uint32]volume.Paths `json:"volumes"`
	Free    []volume.Paths          `json:"free"`
}

// loadRegistry uses the first root that has a registry, or else the first root.
func loadRegistry(r roots) (registry, state) {
	var unreadable error
	for _, candidate := range r.list {
		err := candidate.err
		if err == nil {
			found := registry{fs: r.fs, root: candidate.path}
			var loaded state
			if loaded, err = found.load(); err == nil {
				return found, loaded
			}
			if errors.Is(err, fs.ErrNotExist) {
				continue
			}
		}
		unreadable = fmt.Errorf("read %s in %s: %w", registryName, candidate.given, err)
	}
	return registry{fs: r.fs, root: r.list[0].path, err: unreadable}, state{}
}

func (r registry) load() (state, error) {
	text, err := vfs.ReadFile(r.fs, filepath.Join(r.root, registryName))
	if err != nil {
		return state{}, err
	}
	var file registryFile
	if err := json.Unmarshal(pasted.Decode(text), &file); err != nil {
		return state{}, err
	}
	if file.Version != registryVersion {
		return state{}, fmt.Errorf("it has version %d, and this program knows only %d", file.Version, registryVersion)
	}
	// A process that was killed may have left the file's name in the cache alone.
	if err := r.fs.SyncDir(r.root); err != nil {
		return state{}, err
	}
	loaded := state{attached: map[uint32]attached{}}
	for id, paths := range file.Volumes {
		loaded.attached[id] = attached{paths: mapPaths(paths, r.absolute)}
	}
	for _, paths := range file.Free {
		loaded.free = append(loaded.free, mapPaths(paths, r.absolute))
	}
	return loaded, nil
}

func (r registry) save(s state) error {
	file := registryFile{Version: registryVersion, Volumes: map[uint32]volume.Paths{}, Free: []volume.Paths{}}
	for id, a := range s.attached {
		file.Volumes[id] = mapPaths(a.paths, r.relative)
	}
	for _, paths := range s.free {
		file.Free = append(file.Free, mapPaths(paths, r.relative))
	}
	text, err := json.MarshalIndent(file, "", "  ")
	if err != nil {
		return err
	}
	return vfs.WriteFile(r.fs, filepath.Join(r.root, registryName), append(text, '\n'))
}

func (r registry) absolute(path string) string {
	if filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(r.root, path)
}

func (r registry) relative(path string) string {
	if relative, inside := within(r.root, path); inside {
		return relative
	}
	return path
}

func mapPaths(paths volume.Paths, change func(string) string) volume.Paths {
	return volume.Paths{Data: change(paths.Data), Index: change(paths.Index)}
}
