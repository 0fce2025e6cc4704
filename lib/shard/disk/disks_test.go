package disk

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"hexad/internal/formats"
	"hexad/lib/shard"
	"hexad/lib/shard/shardtest"
	"hexad/lib/vfs"
	"hexad/lib/vfs/faultfs"
)

func TestBadSettingsAreNamed(t *testing.T) {
	for want, config := range map[string]Config{
		"STORAGE_ROOT names no": {},
		"repeated":              {Roots: []string{"/a", "/a/"}},
		"CAPACITY":              {Roots: []string{"/a"}, Capacity: -1},
		"VOLUME_SIZE":           {Roots: []string{"/a"}, VolumeSize: MaxVolumeSize + 1},
		"GC_GRACE":              {Roots: []string{"/a"}, Grace: -1},
	} {
		config.FS = faultfs.NewMemory()
		if _, err := Open(config); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got error %v, want one with %q", err, want)
		}
	}
}

func TestRootHasOneUser(t *testing.T) {
	taken, free := t.TempDir(), t.TempDir()
	r := newRig(t, func(c *Config) { c.FS, c.Roots = nil, []string{taken} })
	both := Config{Roots: []string{free, taken}}
	_, err := Open(both)
	r.wantError("a second user", err, vfs.ErrLocked)
	r.must(r.Close())
	r.wantError("a call after Close", shardtest.New(1, 0, 1).Write(t.Context(), r), ErrClosed)
	r.config = both
	r.open()
}

func TestRecordOutlivesRestartsAndDisks(t *testing.T) {
	r := newRig(t, twoDisks)
	stale := r.readFile("/a/disk.json")
	r.must(r.SetDraining(t.Context(), true))
	r.must(r.SetBackups(t.Context(), cluster, []shard.Backup{{Size: 7}}))
	id := r.status().ID
	for _, c := range []struct {
		what   string
		change func()
		losses int64
	}{
		{"nothing", func() {}, 0},
		{"a disk missed a change", func() { r.rewrite("/a/disk.json", func([]byte) []byte { return stale }) }, 0},
		{"a disk was added", func() { r.config.Roots = []string{"/c", "/b", "/a"} }, 0},
		{"a disk was wiped", func() { r.wipe("/a") }, 1},
		{"only the new disk is left", func() { r.config.Roots = []string{"/c"} }, 2},
	} {
		r.crash(func() { r.memory.PowerLoss(); c.change() })
		if got := r.status(); got.ID != id || got.ClusterID != cluster || !got.Draining || len(got.Backups) != 1 || got.Losses != c.losses {
			t.Errorf("%s: the status is %+v", c.what, got)
		}
	}
	r.crash(func() { r.memory.Kill(); r.wipe("/c") })
	if got := r.status(); got.ID == id || got.ClusterID != "" || got.Draining {
		t.Errorf("a wiped server's status is %+v", got)
	}
}

func TestForeignDisksAreRefusedUntouched(t *testing.T) {
	for _, c := range []struct {
		from, to string
		want     error
	}{
		{cluster, "another", shard.ErrWrongCluster},
		{`"format": 1`, `"format": 99`, errVersion},
	} {
		r := newRig(t, twoDisks)
		r.Close()
		r.rewrite("/b/disk.json", func(b []byte) []byte { return bytes.Replace(b, []byte(c.from), []byte(c.to), 1) })
		writes := r.faults.Count(faultfs.OpWrite, faultfs.OpRemove)
		_, err := Open(r.config)
		if r.wantError(c.to, err, c.want); r.faults.Count(faultfs.OpWrite, faultfs.OpRemove) != writes {
			t.Error("the disks were written")
		}
	}
}

func TestTheLevelIsOnEveryDisk(t *testing.T) {
	r := newRig(t, twoDisks)
	before := r.readFile("/a/disk.json")
	r.must(r.RaiseLevel(t.Context(), cluster, formats.Tagged))
	for what, change := range map[string]func(){
		"a restart":             func() {},
		"a disk that missed it": func() { r.rewrite("/a/disk.json", func([]byte) []byte { return before }) },
		"a new disk":            func() { r.wipe("/b") },
	} {
		r.crash(func() { r.memory.Kill(); change() })
		for _, path := range []string{"/a/disk.json", "/b/disk.json"} {
			if got := r.readFile(path); !bytes.Contains(got, []byte(`"format": 2`)) || r.status().Level != formats.Tagged {
				t.Errorf("after %s the level is %d, and %s holds %s", what, r.status().Level, path, got)
			}
		}
	}
}

func TestDamagedRecordFailsOnlyItsDisk(t *testing.T) {
	r := newRig(t, twoDisks)
	r.crash(func() { r.memory.Kill(); r.rewrite("/a/disk.json", func(b []byte) []byte { return b[:40] }) })
	r.must(r.Tidy(t.Context()))
	r.write(many(5, small)...)
	if got := r.status(); got.Losses != 1 || !strings.Contains(got.Disks[0].Problem, "disk.json is damaged") || len(r.readFile("/a/disk.json")) != 40 {
		t.Errorf("the status is %+v", got)
	}
}

// split returns the shards that are under a root, and the others.
func (r *rig) split(root string, shards []shardtest.Shard) (under, others []shardtest.Shard) {
	r.t.Helper()
	for _, s := range shards {
		if strings.HasPrefix(r.pathOf(s), root) {
			under = append(under, s)
		} else {
			others = append(others, s)
		}
	}
	if len(under) == 0 || len(others) == 0 {
		r.t.Fatalf("%d shards are under %s and %d are not", len(under), root, len(others))
	}
	return under, others
}

func TestFailedDiskLeavesService(t *testing.T) {
	r, shards := newRig(t, twoDisks), many(128, small)
	r.write(shards[:64]...)
	lost, kept := r.split("/a", shards[:64])
	r.faults.Inject(failing(faultfs.OpSync, "/a/", syscall.EIO))
	r.write(shards[64:]...)
	r.faults.Inject(nil)
	r.must(r.Tidy(t.Context()))
	got := r.status()
	if got.Losses != 1 || got.Disks[0].State != shard.DiskFailed || got.Disks[1].State != shard.DiskOK ||
		got.Capacity != got.Disks[1].Capacity || got.Shards != int64(len(kept)+64) || r.locates(lost[0]) {
		t.Fatalf("the status is %+v", got)
	}
	r.holds(append(kept, shards[64:]...)...)
	r.write(lost[0])
	r.crash(r.memory.PowerLoss)
	r.holds(shards...)
}

func TestHungDiskLeavesService(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, s := newRig(t, func(c *Config) { c.manual = false }), shardtest.New(1, 0, small)
		r.write(shardtest.New(2, 0, small))
		if time.Sleep(2 * maxStalled * checkInterval); r.status().Losses != 0 {
			t.Fatal("an idle disk was taken for a hung one")
		}
		var err error
		resume := r.holdUp(func() { err = s.Write(t.Context(), r) }, faultfs.OpSync)
		time.Sleep((maxStalled + 1) * checkInterval)
		got := r.status()
		if resume(); got.Disks[0].State != shard.DiskFailed || got.Losses != 1 || err == nil {
			t.Errorf("the status is %+v, and the write gave %v", got, err)
		}
	})
}

func TestWipedRootsAreNoticedUnasked(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, shards := newRig(t, twoDisks, func(c *Config) { c.manual = false }), many(64, small)
		r.write(shards...)
		lost, kept := r.split("/a", shards)
		id := r.status().ID
		r.wipe("/a")
		time.Sleep(checkInterval + 1)
		if got := r.status(); got.Losses != 1 || got.Disks[0].State != shard.DiskFailed || r.locates(lost[0]) {
			t.Fatalf("the status is %+v", got)
		}
		time.Sleep(settleTime + checkInterval)
		if got := r.status(); got.Losses != 1 || got.Disks[0].State != shard.DiskOK || got.ID != id {
			t.Fatalf("the status is %+v", got)
		}
		r.holds(kept...)

		r.wipe("/a")
		r.wipe("/b")
		r.must(r.Tidy(t.Context()))
		r.write(shards...)
		now := r.status()
		if r.crash(r.memory.PowerLoss); now.ID == id || now.Losses != 3 || r.status().ID != now.ID || r.status().ClusterID != cluster {
			t.Fatalf("the status was %+v, and is %+v", now, r.status())
		}
		r.holds(shards...)
	})
}

func TestRootsChangedOnARealDisk(t *testing.T) {
	dir := t.TempDir()
	root, foreign := filepath.Join(dir, "root"), filepath.Join(dir, "foreign")
	r := newRig(t, func(c *Config) { c.FS, c.Roots = nil, []string{root} })
	first, second := shardtest.New(1, 0, small), shardtest.New(2, 0, small)
	r.write(first)
	id := r.status().ID

	// The same disk, but not the files that are open.
	r.must(errors.Join(os.Rename(root, root+".old"), os.CopyFS(root, os.DirFS(root+".old")), r.Tidy(t.Context())))
	r.write(second)
	if r.holds(first, second); r.status().ID != id || r.status().Losses != 1 {
		t.Fatalf("the status is %+v", r.status())
	}

	r.must(errors.Join(os.Remove(r.pathOf(first)), r.Tidy(t.Context())))
	if r.locates(first) || r.status().Losses < 2 {
		t.Fatalf("with its volume removed, the status is %+v", r.status())
	}

	other, err := Open(Config{Roots: []string{foreign}})
	r.must(err)
	r.must(errors.Join(other.Join(t.Context(), "another"), first.Write(t.Context(), other), other.Close()))
	r.must(errors.Join(os.RemoveAll(root), os.Rename(foreign, root)))
	r.wantError("Tidy", r.Tidy(t.Context()), errNoDisk)
	if got := r.status(); r.locates(first) || !strings.Contains(got.Disks[0].Problem, "another cluster") {
		t.Fatalf("with another cluster's disk, the status is %+v", got)
	}
}
