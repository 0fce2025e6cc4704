package disk

import (
	"errors"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/google/uuid"

	"hexad/lib/content"
	"hexad/lib/shard"
	"hexad/lib/shard/shardtest"
	"hexad/lib/vfs"
	"hexad/lib/vfs/faultfs"
)

const (
	cluster = "the cluster"
	small   = 4096
	large   = (shard.MaxRunStripes+2)*shard.StripeSize - 5
)

// rig is a store on disks in memory, with nothing running in the background and
// a grace that has always passed.
type rig struct {
	*Store
	t      *testing.T
	memory *faultfs.Memory
	faults *faultfs.FS
	config Config
}

func newRig(t *testing.T, edits ...func(*Config)) *rig {
	t.Helper()
	r := &rig{t: t, memory: faultfs.NewMemory()}
	r.faults = faultfs.Wrap(r.memory)
	r.config = Config{Roots: []string{"/a"}, FS: r.faults, VolumeSize: MinVolumeSize, Grace: 1, manual: true}
	for _, edit := range edits {
		edit(&r.config)
	}
	r.open()
	r.must(r.Join(t.Context(), cluster))
	t.Cleanup(func() { r.Close() })
	return r
}

func twoDisks(c *Config) { c.Roots = []string{"/a", "/b"} }

func (r *rig) must(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) wantError(what string, err, want error) {
	r.t.Helper()
	if !errors.Is(err, want) {
		r.t.Fatalf("%s: got error %v, want %v", what, err, want)
	}
}

func (r *rig) open() {
	r.t.Helper()
	s, err := Open(r.config)
	r.must(err)
	r.Store = s
}

// crash ends the store without letting it write, as end does, and opens it again.
func (r *rig) crash(end func()) {
	r.t.Helper()
	r.faults.Inject(faultfs.FailFrom(1))
	r.Close()
	end()
	r.faults.Inject(nil)
	r.open()
}

func (r *rig) write(shards ...shardtest.Shard) {
	r.t.Helper()
	for _, s := range shards {
		r.must(s.Write(r.t.Context(), r))
	}
}

func (r *rig) create(spec shard.TempSpec) uuid.UUID {
	r.t.Helper()
	temp, err := r.Create(r.t.Context(), spec)
	r.must(err)
	return temp
}

func (r *rig) status() shard.Status {
	r.t.Helper()
	status, err := r.Status(r.t.Context())
	r.must(err)
	return status
}

func (r *rig) locates(s shardtest.Shard) bool {
	r.t.Helper()
	infos, err := r.Locate(r.t.Context(), []content.Hash{s.Hash})
	r.must(err)
	for _, info := range infos {
		if info == s.Info {
			return true
		}
	}
	return false
}

func (r *rig) holds(shards ...shardtest.Shard) {
	r.t.Helper()
	for _, s := range shards {
		if !r.locates(s) {
			r.t.Fatalf("shard %s of %d bytes is not located", s.ID, s.Size)
		}
		r.must(s.Compare(r.t.Context(), r, 0, s.Stripes()))
		r.must(r.Verify(r.t.Context(), s.ID))
	}
}

// mark marks shards, and returns their marks.
func (r *rig) mark(shards ...shardtest.Shard) (marked []shard.Marked, err error) {
	for _, s := range shards {
		if err := r.Mark(r.t.Context(), []shard.ID{s.ID}); err != nil {
			return nil, err
		}
		entry := r.inventory.entryFor(storedCopy{footer: footer{Info: s.Info}})
		for entry.Mark != 0 && entry.MarkAge <= r.config.Grace {
			entry = r.inventory.entryFor(storedCopy{footer: footer{Info: s.Info}})
		}
		marked = append(marked, shard.Marked{ID: s.ID, Mark: entry.Mark})
	}
	return marked, nil
}

func (r *rig) purge(shards ...shardtest.Shard) ([]shard.ID, error) {
	marked, err := r.mark(shards...)
	if err != nil {
		return nil, err
	}
	return r.Purge(r.t.Context(), cluster, marked)
}

func (r *rig) mustPurge(shards ...shardtest.Shard) {
	r.t.Helper()
	removed, err := r.purge(shards...)
	if r.must(err); len(removed) != len(shards) {
		r.t.Fatalf("purged %d of %d shards", len(removed), len(shards))
	}
}

// pathOf returns the file that holds a shard: its own, or its volume's.
func (r *rig) pathOf(s shardtest.Shard) string {
	r.t.Helper()
	copies := r.reader.copies.describeLocked(keyOf(s.Hash)).of(s.ID)
	if len(copies) != 1 {
		r.t.Fatalf("shard %s has %d copies", s.ID, len(copies))
	}
	if n, is := copies[0].container.(*shardVolume); is {
		return n.Stats().Paths.Data
	}
	return copies[0].container.(slot).path(copies[0].key)
}

func (r *rig) readFile(name string) []byte {
	r.t.Helper()
	data, err := vfs.ReadFile(r.memory, name)
	r.must(err)
	return data
}

// rewrite changes a file in place, behind the store's back.
func (r *rig) rewrite(name string, edit func([]byte) []byte) {
	r.t.Helper()
	data := edit(r.readFile(name))
	file, err := r.memory.OpenWrite(name)
	r.must(err)
	_, err = file.WriteAt(data, 0)
	r.must(errors.Join(err, file.Truncate(int64(len(data))), file.Sync(), file.Close()))
}

func (r *rig) names(dir string) []string {
	r.t.Helper()
	names, err := r.memory.List(dir)
	r.must(err)
	return names
}

// wipe empties a directory.
func (r *rig) wipe(dir string) {
	r.t.Helper()
	for _, name := range r.names(dir) {
		name = filepath.Join(dir, name)
		if info, err := r.memory.Stat(name); err == nil && info.IsDir() {
			r.wipe(name)
		}
		r.must(r.memory.Remove(name))
	}
	r.must(r.memory.SyncDir(dir))
}

// failing fails one kind of call, or all if op is empty, on names that contain part.
func failing(op faultfs.Op, part string, err error) faultfs.Fault {
	return func(got faultfs.Op, name string) error {
		if (op == "" || op == got) && strings.Contains(name, part) {
			return err
		}
		return nil
	}
}

// once lets a fault strike a single call.
func once(fault faultfs.Fault) faultfs.Fault {
	var struck sync.Once
	return func(op faultfs.Op, name string) (err error) {
		if failure := fault(op, name); failure != nil {
			struck.Do(func() { err = failure })
		}
		return err
	}
}

func many(count int, size int64) (shards []shardtest.Shard) {
	for seed := range uint64(count) {
		shards = append(shards, shardtest.New(1000+seed, int(seed%shard.Count), size))
	}
	return shards
}

// eachKind runs a test for a shard that becomes a needle and one that becomes a file.
func eachKind(t *testing.T, test func(t *testing.T, s shardtest.Shard)) {
	t.Helper()
	t.Run("needle", func(t *testing.T) { test(t, shardtest.New(1, 2, 3*shard.StripeSize)) })
	t.Run("file", func(t *testing.T) { test(t, shardtest.New(1, 2, large)) })
}
