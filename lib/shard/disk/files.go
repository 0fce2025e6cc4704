package disk

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"

	"hexad/lib/vfs"
)

const (
	// maxSlots is how many files one disk can hold under one key.
	maxSlots = 256
	// measuredAtStart is how many files are measured before a disk serves. Those
	// beyond are measured in the background.
	measuredAtStart = 20_000
)

// files is a disk's large shards: objects/<first byte>/<key>.<slot>. The name
// holds no more than the index does, which is what keeps the index small.
type files struct {
	owner       *disk
	directories [256]directory
}

type directory struct {
	changing sync.RWMutex // read-locked to add or remove a file, locked to measure them all
	made     atomic.Bool
	stale    atomic.Bool // bytes may be wrong
	bytes    atomic.Int64
}

func (f *files) path(first byte) string {
	return filepath.Join(f.owner.root, objectsDir, fmt.Sprintf("%02x", first))
}

func (k key) first() byte { return byte(k >> 56) }

func (f *files) markStale(k key) { f.directories[k.first()].stale.Store(true) }

func (f *files) account(dir *directory, bytes int64) {
	dir.bytes.Add(bytes)
	f.owner.space.stored.Add(bytes)
	f.owner.space.used.Add(bytes)
}

// load adds every file to contents.
func (f *files) load(contents map[container][]key) error {
	names, err := f.owner.fs.List(filepath.Join(f.owner.root, objectsDir))
	if err != nil {
		return err
	}
	seen := 0
	for _, name := range names {
		first, err := strconv.ParseUint(name, 16, 8)
		if err != nil || name != filepath.Base(f.path(byte(first))) {
			continue
		}
		// A process that was killed may have left a rename that is not yet durable.
		if err := f.owner.fs.SyncDir(f.path(byte(first))); err != nil {
			return err
		}
		places, err := f.list(byte(first))
		if err != nil {
			return err
		}
		for _, p := range places {
			contents[p.container] = append(contents[p.container], p.key)
		}
		f.directories[first].stale.Store(true)
		if seen += len(places); seen <= measuredAtStart {
			if err := f.measure(byte(first)); err != nil {
				return err
			}
		}
	}
	return nil
}

// list returns the shards of one directory, and passes over anything else in it.
func (f *files) list(first byte) ([]place, error) {
	names, err := f.owner.fs.List(f.path(first))
	if err != nil {
		return nil, err
	}
	places := make([]place, 0, len(names))
	for _, name := range names {
		keyText, slotText, _ := strings.Cut(name, ".")
		bits, keyErr := strconv.ParseUint(keyText, 16, 56)
		number, slotErr := strconv.ParseUint(slotText, 10, 8)
		k, cont := key(bits<<8), slot{f, int(number)}
		if keyErr == nil && slotErr == nil && k.first() == first && cont.name(k) == name {
			places = append(places, place{k, cont})
		}
	}
	return places, nil
}

// measure counts a directory's bytes afresh, if the count is stale.
func (f *files) measure(first byte) error {
	dir := &f.directories[first]
	if !dir.stale.Swap(false) {
		return nil
	}
	dir.changing.Lock()
	defer dir.changing.Unlock()
	places, err := f.list(first)
	var total int64
	for i := 0; err == nil && i < len(places); i++ {
		var info fs.FileInfo
		if info, err = f.owner.fs.Stat(places[i].container.(slot).path(places[i].key)); err == nil {
			total += info.Size()
		}
	}
	if errors.Is(err, fs.ErrNotExist) && len(places) == 0 {
		dir.made.Store(false)
	} else if err != nil {
		dir.stale.Store(true)
		return err
	}
	f.account(dir, total-dir.bytes.Load())
	return nil
}

// install durably moves a synced file to the first free slot of its key. If that
// fails the file is left where it was, as far as possible.
func (f *files) install(from string, k key, size int64) (place, error) {
	fsys, dir, dirPath := f.owner.fs, &f.directories[k.first()], f.path(k.first())
	dir.changing.RLock()
	defer dir.changing.RUnlock()
	if !dir.made.Load() {
		// Not MkdirAll: objects/ must not come back on a disk that was wiped.
		if err := fsys.Mkdir(dirPath); err != nil && !errors.Is(err, fs.ErrExist) {
			return place{}, err
		}
		if err := fsys.SyncDir(filepath.Dir(dirPath)); err != nil {
			return place{}, err
		}
		dir.made.Store(true)
	}
	free, err := f.freeSlot(k)
	if err != nil {
		return place{}, err
	}
	if err = fsys.Rename(from, free.path(k)); err == nil {
		if err = fsys.SyncDir(dirPath); err != nil {
			err = errors.Join(err, fsys.Rename(free.path(k), from))
		}
	}
	if err != nil {
		dir.made.Store(false)
		dir.stale.Store(true)
		return place{}, err
	}
	f.account(dir, size)
	return place{k, free}, nil
}

// freeSlot asks the disk, because the index leaves out files that cannot be read.
func (f *files) freeSlot(k key) (slot, error) {
	for number := range maxSlots {
		cont := slot{f, number}
		if _, err := f.owner.fs.Stat(cont.path(k)); errors.Is(err, fs.ErrNotExist) {
			return cont, nil
		} else if err != nil {
			return slot{}, err
		}
	}
	return slot{}, fmt.Errorf("%d shards already have hashes that start with %s", maxSlots, k)
}

// slot is the container made of the files whose names end in one number.
type slot struct {
	files  *files
	number int
}

func (cont slot) disk() *disk       { return cont.files.owner }
func (cont slot) name(k key) string { return k.String() + "." + strconv.Itoa(cont.number) }
func (cont slot) path(k key) string { return filepath.Join(cont.files.path(k.first()), cont.name(k)) }

func (cont slot) open(k key, purpose purpose) (source, error) {
	file, err := cont.disk().fs.Open(cont.path(k))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, errVanished
	}
	if err != nil {
		return nil, err
	}
	length, err := file.Size()
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	if purpose == toVerify {
		file.DropCache(0, length)
	}
	return fileSource{file, 0, length}, nil
}

func (cont slot) remove(k key) error {
	return cont.removeWith(k, func(int64) error { return vfs.RemoveIfExists(cont.disk().fs, cont.path(k)) })
}

func (cont slot) setAside(k key) error {
	return cont.removeWith(k, func(size int64) error { return cont.disk().garbage.move(cont.path(k), k, size) })
}

// removeWith has take remove a file, and subtracts its size from the space used.
func (cont slot) removeWith(k key, take func(size int64) error) error {
	fsys, dir := cont.disk().fs, &cont.files.directories[k.first()]
	dir.changing.RLock()
	defer dir.changing.RUnlock()
	info, err := fsys.Stat(cont.path(k))
	if err != nil {
		return err
	}
	if err := take(info.Size()); err != nil {
		return err
	}
	cont.files.account(dir, -info.Size())
	// If this fails the file may return after a power loss, to be removed again.
	_ = fsys.SyncDir(cont.files.path(k.first()))
	return nil
}
