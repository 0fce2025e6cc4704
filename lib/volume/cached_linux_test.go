package volume

import (
	"testing"

	"hexad/lib/vfs"
)

func TestCachedReads(t *testing.T) {
	config := Config{FS: vfs.OS{}, Paths: PathsIn(t.TempDir(), t.TempDir(), 1)}
	v, err := Create(config)
	check(t, err)
	defer v.Close()
	r := &rig{Volume: v, t: t, config: config}
	r.put(1, "first")
	r.put(2, "second")
	if !vfs.ReadCached(v.segment.file, make([]byte, 1), 0) {
		// The file system cannot read without waiting, as tmpfs could not until lately.
		if _, ok := v.OpenCached(1); ok {
			t.Fatal("a needle was opened although nothing can be known to be in memory")
		}
		return
	}
	if b, ok := v.ReadCached(2, 6); !ok || string(b.B) != "second" {
		t.Fatalf("read %v, %v", b, ok)
	}
	if _, ok := v.ReadCached(2, 5); ok {
		t.Error("a needle over the limit was read")
	}

	section, ok := v.OpenCached(1)
	if !ok {
		t.Fatal("a needle that was just written was not opened")
	}
	defer section.File.Close()
	r.del(1)
	check(t, r.Compact(t.Context()))
	got := make([]byte, section.Size)
	if check(t, vfs.ReadFull(section.File, got, section.Offset)); string(got) != "first" {
		t.Errorf("after deletion and compaction the section has %q", got)
	}
	if _, ok := v.OpenCached(1); ok {
		t.Error("a deleted needle was opened")
	}

	// As if a compaction had renamed its file into place between lookup and open.
	other, err := Create(Config{FS: vfs.OS{}, Paths: PathsIn(t.TempDir(), t.TempDir(), 1)})
	check(t, err)
	defer other.Close()
	check(t, other.Append(t.Context(), needle(2, "a fake")))
	check(t, config.FS.Rename(other.paths.Data, config.Paths.Data))
	if _, ok := v.OpenCached(2); ok {
		t.Error("a needle was opened in another file")
	}
}
