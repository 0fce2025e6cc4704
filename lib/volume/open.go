package volume

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"strconv"

	"hexad/lib/vfs"
)

// The endings of a volume's two file names.
const (
	DataSuffix  = ".dat"
	IndexSuffix = ".idx"
)

// Paths names a volume's files, which may be on different disks. While a volume
// is created or compacted, these names with ".tmp" added are in use too.
type Paths struct {
	Data  string `json:"data"`
	Index string `json:"index"`
}

// PathsIn returns the usual names of a volume's files: <id>.dat and <id>.idx.
func PathsIn(dataDir, indexDir string, id uint32) Paths {
	name := strconv.FormatUint(uint64(id), 10)
	return Paths{Data: filepath.Join(dataDir, name+DataSuffix), Index: filepath.Join(indexDir, name+IndexSuffix)}
}

func (p Paths) scratch() Paths { return Paths{Data: p.Data + ".tmp", Index: p.Index + ".tmp"} }

// Config describes a volume to create or open.
type Config struct {
	FS    vfs.FS
	ID    uint32 // only reported: the file does not record it
	Paths Paths
	// Limit is the size that appends may not take the file past; 0 means MaxSize.
	// Deletions may.
	Limit int64
}

// Create makes an empty volume, atomically and durably, in directories that
// exist. It is fs.ErrExist if the volume file does.
func Create(config Config) (*Volume, error) {
	s, err := create(config.FS, config.Paths)
	if err != nil {
		return nil, fmt.Errorf("create volume %s: %w", config.Paths.Data, err)
	}
	return newVolume(config, s), nil
}

func create(fsys vfs.FS, paths Paths) (*segment, error) {
	if _, err := fsys.Stat(paths.Data); err == nil {
		return nil, fs.ErrExist
	} else if !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	s, err := createSegment(fsys, paths)
	if err != nil {
		return nil, err
	}
	if err = s.file.Sync(); err == nil {
		err = install(fsys, paths)
	}
	if err == nil {
		if err = fsys.SyncDir(filepath.Dir(paths.Data)); err != nil {
			_ = Remove(fsys, paths) // it is empty, and would stand in the way of another try
		}
	}
	if err != nil {
		s.discard(fsys, paths)
		return nil, err
	}
	return s, nil
}

// install gives a synced segment its real names. The volume file goes last, so
// an error means that it has not moved. An index that meets the wrong volume file
// fails its chain, and is rebuilt.
func install(fsys vfs.FS, paths Paths) error {
	if err := fsys.Rename(paths.scratch().Index, paths.Index); err != nil {
		return err
	}
	return fsys.Rename(paths.scratch().Data, paths.Data)
}

// Open opens and locks a volume. It believes the index as far as the volume file
// proves it, scans the rest, and brings the index up to date. Damage is stepped
// over, never cut off. A file that is no volume (ErrNotVolume), is of an unknown
// format (ErrVersion) or is open elsewhere (vfs.ErrLocked) is left untouched, and
// so is its index.
func Open(ctx context.Context, config Config) (*Volume, error) {
	s := &segment{}
	if err := s.recover(ctx, config.FS, config.Paths, true); err != nil {
		_ = s.close()
		return nil, fmt.Errorf("open volume %s: %w", config.Paths.Data, err)
	}
	return newVolume(config, s), nil
}

func (s *segment) recover(ctx context.Context, fsys vfs.FS, paths Paths, believeIndex bool) (err error) {
	if s.file, err = fsys.OpenWrite(paths.Data); err != nil {
		return err
	}
	if s.lock, err = fsys.Lock(paths.Data); err != nil {
		return err
	}
	if s.length, err = s.file.Size(); err != nil {
		return err
	}
	if s.length > MaxSize {
		return fmt.Errorf("%w: it is larger than any can be", ErrNotVolume)
	}
	if s.salt, _, err = readSuperblocks(s.file, s.length); err != nil {
		return err
	}
	// A process that was killed may have left needles, and even the file's name,
	// in the cache alone. Nothing is served before it is durable.
	if err := errors.Join(s.file.Sync(), fsys.SyncDir(filepath.Dir(paths.Data))); err != nil {
		return err
	}
	_ = Remove(fsys, paths.scratch()) // of an interrupted compaction; the next would clear it too

	s.loadIndex(fsys, paths.Index, believeIndex)
	tail := scanner{file: s.file, size: s.length, salt: s.salt}
	used, err := tail.replay(ctx, s.end, func(e entry) {
		s.publish(e)
		s.index.add(e)
	})
	if err != nil {
		return err
	}
	s.index.flush()
	if s.end = max(s.end, used); s.end > s.length {
		s.length = s.end
		return s.file.Truncate(s.end) // the file was cut inside the last padding
	}
	return nil
}

// loadIndex cannot fail: at worst the whole volume is left to be scanned.
func (s *segment) loadIndex(fsys vfs.FS, name string, believe bool) {
	found := nothingIndexed(s.salt)
	file, err := fsys.OpenWrite(name)
	if errors.Is(err, fs.ErrNotExist) {
		file, err = fsys.Create(name)
	}
	if err == nil && believe {
		found, err = readIndex(file, s.file, s.salt, s.length)
	}
	if err == nil {
		err = file.Truncate(found.entries * IndexEntrySize)
	}
	s.table, s.end = found.table, found.end
	s.index = indexWriter{file: file, err: err, written: found.entries * IndexEntrySize, chain: found.chain}
}

// Remove removes the files of a volume that is not open. Missing ones are no
// error. To make it durable, sync the volume file's directory.
func Remove(fsys vfs.FS, paths Paths) error {
	indexErr := vfs.RemoveIfExists(fsys, paths.Index)
	return errors.Join(indexErr, vfs.RemoveIfExists(fsys, paths.Data))
}
