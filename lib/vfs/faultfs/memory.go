package faultfs

import (
	"io"
	"io/fs"
	"maps"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	"hexad/lib/vfs"
)

const defaultCapacity = 1 << 40

// Memory is a file system in memory that keeps apart what is durable and what is
// not. It starts as an empty root directory, and has no symbolic links.
type Memory struct {
	mu       sync.Mutex
	root     *node
	capacity int64
	used     int64
	// boot counts power losses and kills; each ends the handles from before it.
	boot int
}

var _ vfs.FS = (*Memory)(nil)

// node is a file or a directory.
type node struct {
	entries, durableEntries map[string]*node // nil for a file

	data, durable      []byte
	dirtyFrom, dirtyTo int // outside this range, data and durable agree
	modified           time.Time
	linked, locked     bool
}

func newDirectory() *node {
	return &node{entries: map[string]*node{}, durableEntries: map[string]*node{}, modified: time.Now()}
}

// NewMemory returns an empty Memory with room for a terabyte.
func NewMemory() *Memory { return &Memory{root: newDirectory(), capacity: defaultCapacity} }

// SetCapacity makes writes fail with syscall.ENOSPC once the files that have
// names would hold more than so many bytes.
func (m *Memory) SetCapacity(bytes int64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.capacity = bytes
}

// Used returns the bytes in all files that have names.
func (m *Memory) Used() int64 {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.used
}

// Kill ends every open file and lock, as the death of a process does. Unsynced
// changes stay, and are still unsynced.
func (m *Memory) Kill() { m.restart(func(*node) {}) }

// PowerLoss is Kill, and drops every change that was not synced.
func (m *Memory) PowerLoss() {
	m.restart(func(n *node) {
		n.entries, n.data = maps.Clone(n.durableEntries), slices.Clone(n.durable)
		n.dirtyFrom, n.dirtyTo = 0, 0
	})
}

// TornPowerLoss is PowerLoss, but each unsynced directory entry, file length and
// 512-byte sector survives or not, by chance.
func (m *Memory) TornPowerLoss(seed uint64) {
	random := rand.New(rand.NewPCG(seed, 0)) //nolint:gosec // repeatable on purpose
	m.restart(func(n *node) {
		if n.entries != nil {
			n.tearEntries(random)
		} else {
			n.tearData(random)
		}
	})
}

func (n *node) tearEntries(random *rand.Rand) {
	names := slices.AppendSeq(slices.Collect(maps.Keys(n.entries)), maps.Keys(n.durableEntries))
	slices.Sort(names)
	// A rename within the directory happens whole or not at all.
	fates := map[*node]bool{}
	for _, name := range slices.Compact(names) {
		now, before := n.entries[name], n.durableEntries[name]
		survives, decided := fates[now]
		if !decided {
			if survives, decided = fates[before]; !decided {
				survives = random.IntN(2) == 0
			}
		}
		fates[now], fates[before] = survives, survives
		delete(fates, nil)
		if survives && now == nil {
			delete(n.durableEntries, name)
		} else if survives {
			n.durableEntries[name] = now
		}
	}
	n.entries = maps.Clone(n.durableEntries)
}

func (n *node) tearData(random *rand.Rand) {
	const sector = 512
	short, long := min(len(n.data), len(n.durable)), max(len(n.data), len(n.durable))
	torn := make([]byte, []int{short, long, short + random.IntN(long-short+1)}[random.IntN(3)])
	copy(torn, n.durable)
	for at := 0; at < min(len(torn), len(n.data)); at += sector {
		if random.IntN(3) > 0 {
			copy(torn[at:], n.data[at:min(at+sector, len(n.data))])
		}
	}
	n.data, n.durable = torn, slices.Clone(torn)
	n.dirtyFrom, n.dirtyTo = 0, 0
}

func (m *Memory) restart(change func(*node)) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.boot++
	m.used = 0
	seen := map[*node]bool{}
	var walk func(*node) *node
	walk = func(n *node) *node {
		if !seen[n] {
			seen[n] = true
			change(n)
		} else if n.entries == nil {
			// Both names of a half-synced rename have survived.
			n = &node{data: slices.Clone(n.data), durable: slices.Clone(n.durable), modified: n.modified}
			seen[n] = true
		}
		n.linked, n.locked = true, false
		m.used += int64(len(n.data))
		for _, name := range slices.Sorted(maps.Keys(n.entries)) {
			if child := walk(n.entries[name]); child != n.entries[name] {
				n.entries[name], n.durableEntries[name] = child, child
			}
		}
		return n
	}
	walk(m.root)
}

// place is a name in a directory, and what has that name, if anything.
type place struct {
	dir  *node
	base string
	node *node
}

func (m *Memory) find(name string) (place, error) {
	p := place{dir: m.root, node: m.root}
	for base := range strings.FieldsFuncSeq(filepath.Join("/", name), func(r rune) bool { return r == '/' }) {
		switch {
		case p.node == nil:
			return place{}, syscall.ENOENT
		case p.node.entries == nil:
			return place{}, syscall.ENOTDIR
		}
		p = place{dir: p.node, base: base, node: p.node.entries[base]}
	}
	return p, nil
}

// at calls do, under the lock, with the place of a name that need not exist.
func (m *Memory) at(op, name string, do func(place) error) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	p, err := m.find(name)
	if err == nil {
		err = do(p)
	}
	return pathError(op, name, err)
}

// existing is at for a name that must exist.
func (m *Memory) existing(op, name string, do func(place) error) error {
	return m.at(op, name, func(p place) error {
		if p.node == nil {
			return syscall.ENOENT
		}
		return do(p)
	})
}

func (p place) link(n *node) *node {
	n.linked = true
	p.dir.entries[p.base] = n
	return n
}

func (m *Memory) unlink(p place) {
	m.used -= int64(len(p.node.data))
	p.node.linked = false
	delete(p.dir.entries, p.base)
}

// Open implements vfs.FS.
func (m *Memory) Open(name string) (vfs.File, error) { return m.open(name, false) }

// OpenWrite implements vfs.FS.
func (m *Memory) OpenWrite(name string) (vfs.File, error) { return m.open(name, true) }

func (m *Memory) open(name string, writable bool) (file vfs.File, err error) {
	err = m.existing("open", name, func(p place) error {
		if p.node.entries != nil {
			return syscall.EISDIR
		}
		file = &memoryFile{fs: m, node: p.node, name: name, boot: m.boot, writable: writable}
		return nil
	})
	return file, err
}

// Create implements vfs.FS.
func (m *Memory) Create(name string) (file vfs.File, err error) {
	err = m.at("create", name, func(p place) error {
		if p.node != nil {
			return syscall.EEXIST
		}
		file = &memoryFile{fs: m, node: p.link(&node{modified: time.Now()}), name: name, boot: m.boot, writable: true}
		return nil
	})
	return file, err
}

// Rename implements vfs.FS.
func (m *Memory) Rename(from, to string) error {
	return m.existing("rename", from, func(source place) error {
		target, err := m.find(to)
		switch {
		case err != nil || target.node == source.node:
			return err
		case target.node != nil && target.node.entries != nil:
			return syscall.EISDIR
		case target.node != nil:
			m.unlink(target)
		}
		delete(source.dir.entries, source.base)
		target.link(source.node)
		return nil
	})
}

// Remove implements vfs.FS.
func (m *Memory) Remove(name string) error {
	return m.existing("remove", name, func(p place) error {
		if len(p.node.entries) > 0 {
			return syscall.ENOTEMPTY
		}
		m.unlink(p)
		return nil
	})
}

// Mkdir implements vfs.FS.
func (m *Memory) Mkdir(name string) error {
	return m.at("mkdir", name, func(p place) error {
		if p.node != nil {
			return syscall.EEXIST
		}
		p.link(newDirectory())
		return nil
	})
}

// SyncDir implements vfs.FS.
func (m *Memory) SyncDir(name string) error {
	return m.existing("syncdir", name, func(p place) error {
		if p.node.entries == nil {
			return syscall.ENOTDIR
		}
		p.node.durableEntries = maps.Clone(p.node.entries)
		return nil
	})
}

// List implements vfs.FS.
func (m *Memory) List(name string) (names []string, err error) {
	err = m.existing("list", name, func(p place) error {
		if p.node.entries == nil {
			return syscall.ENOTDIR
		}
		names = slices.Sorted(maps.Keys(p.node.entries))
		return nil
	})
	return names, err
}

// Stat implements vfs.FS.
func (m *Memory) Stat(name string) (info fs.FileInfo, err error) {
	err = m.existing("stat", name, func(p place) error {
		info = memoryInfo{name: p.base, size: int64(len(p.node.data)), dir: p.node.entries != nil, modified: p.node.modified}
		return nil
	})
	return info, err
}

// Resolve implements vfs.FS.
func (m *Memory) Resolve(name string) (string, error) {
	if _, err := m.Stat(name); err != nil {
		return "", err
	}
	return filepath.Join("/", name), nil
}

// Space implements vfs.FS.
func (m *Memory) Space(name string) (space vfs.Space, err error) {
	err = m.existing("statfs", name, func(place) error {
		space = vfs.Space{Total: m.capacity, Free: max(m.capacity-m.used, 0)}
		return nil
	})
	return space, err
}

// Lock implements vfs.FS.
func (m *Memory) Lock(name string) (lock io.Closer, err error) {
	err = m.at("lock", name, func(p place) error {
		if p.node == nil {
			p.node = p.link(&node{modified: time.Now()})
		}
		if p.node.locked {
			return vfs.ErrLocked
		}
		p.node.locked = true
		lock = &memoryFile{fs: m, node: p.node, name: name, boot: m.boot, locking: true}
		return nil
	})
	return lock, err
}
