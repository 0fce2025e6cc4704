package faultfs

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"path/filepath"
	"slices"
	"syscall"
	"testing"

	"hexad/lib/vfs"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got error %v, want %v", err, want)
	}
}

// disk is a file system and a directory in it.
type disk struct {
	vfs.FS
	t         *testing.T
	root      string
	losePower func()
}

func memoryDisk(t *testing.T) *disk {
	m := NewMemory()
	return &disk{FS: m, t: t, root: "/", losePower: m.PowerLoss}
}

func journalDisk(t *testing.T) *disk {
	dir := t.TempDir()
	j, err := OpenJournal(dir)
	check(t, err)
	d := &disk{FS: j, t: t, root: t.TempDir()}
	d.losePower = func() {
		check(t, j.Close())
		j, err = OpenJournal(dir)
		check(t, err)
		d.FS = j
	}
	t.Cleanup(func() { j.Close() })
	return d
}

func (d *disk) path(name string) string { return filepath.Join(d.root, name) }

func (d *disk) create(name, text string) vfs.File {
	d.t.Helper()
	file, err := d.Create(d.path(name))
	check(d.t, err)
	d.t.Cleanup(func() { file.Close() })
	check(d.t, file.WritevAt([][]byte{[]byte(text)}, 0))
	return file
}

func (d *disk) want(name, text string) {
	d.t.Helper()
	got, err := vfs.ReadFile(d, d.path(name))
	if err != nil || string(got) != text {
		d.t.Fatalf("%s holds %.80q (%v), want %.80q", name, got, err, text)
	}
}

func (d *disk) wantNames(dir string, want ...string) {
	d.t.Helper()
	got, err := d.List(d.path(dir))
	if err != nil || !slices.Equal(got, want) {
		d.t.Fatalf("%s lists %q (%v), want %q", dir, got, err, want)
	}
}

func TestEveryFileSystemKeepsTheContract(t *testing.T) {
	for name, d := range map[string]*disk{
		"os":      {FS: vfs.OS{}, root: t.TempDir()},
		"wrapped": {FS: Wrap(NewMemory()), root: "/"},
		"memory":  memoryDisk(t),
		"journal": journalDisk(t),
	} {
		t.Run(name, func(t *testing.T) {
			d.t = t
			check(t, vfs.MkdirAll(d, d.path("a/b")))
			file := d.create("a/b/f", "hello")
			_, err := d.Create(d.path("a/b/f"))
			wantError(t, err, fs.ErrExist)
			_, err = d.Open(d.path("a/missing"))
			wantError(t, err, fs.ErrNotExist)
			wantError(t, d.Mkdir(d.path("x/y")), fs.ErrNotExist)
			wantError(t, d.Remove(d.path("a")), syscall.ENOTEMPTY)
			wantError(t, vfs.MkdirAll(d, d.path("a/b/f")), syscall.ENOTDIR)

			// More parts than one system call takes, after a hole.
			check(t, file.WritevAt(slices.Repeat([][]byte{[]byte("ab"), nil}, 1500), 7))
			d.want("a/b/f", "hello\x00\x00"+string(bytes.Repeat([]byte("ab"), 1500)))
			check(t, file.Truncate(4))
			check(t, file.Sync())
			wantError(t, vfs.ReadFull(file, make([]byte, 5), 0), io.ErrUnexpectedEOF)

			check(t, vfs.WriteFile(d, d.path("a/g"), []byte("old")))
			check(t, d.Rename(d.path("a/b/f"), d.path("a/g")))
			_, err = file.WriteAt([]byte("!"), 4)
			check(t, err)
			d.want("a/g", "hell!")
			d.wantNames("a", "b", "g")

			lock, err := d.Lock(d.path("lock"))
			check(t, err)
			_, err = d.Lock(d.path("lock"))
			wantError(t, err, vfs.ErrLocked)
			check(t, lock.Close())
			lock, err = d.Lock(d.path("lock"))
			check(t, err)
			check(t, lock.Close())

			if space, err := d.Space(d.root); err != nil || space.Free <= 0 || space.Free > space.Total {
				t.Fatalf("space is %+v (%v)", space, err)
			}
		})
	}
}

func TestPowerLossDropsExactlyWhatWasNotSynced(t *testing.T) {
	for name, newDisk := range map[string]func(*testing.T) *disk{"memory": memoryDisk, "journal": journalDisk} {
		t.Run(name, func(t *testing.T) {
			d := newDisk(t)
			check(t, vfs.MkdirAll(d, d.path("other")))
			edited, empty := d.create("edited", "0123456789"), d.create("empty", "never synced")
			check(t, edited.Sync())
			check(t, empty.Close())
			for _, name := range []string{"removed", "replaced", "moved", "stays"} {
				check(t, d.create(name, name).Sync())
			}
			check(t, d.SyncDir(d.root))
			check(t, d.Rename(d.path("moved"), d.path("other/moved")))
			check(t, d.SyncDir(d.path("other")))
			check(t, d.SyncDir(d.root))

			check(t, edited.WritevAt([][]byte{[]byte("abcdefgh")}, 6))
			check(t, edited.Truncate(3))
			check(t, edited.WritevAt([][]byte{[]byte("xyz")}, 2))
			check(t, d.Remove(d.path("removed")))
			check(t, d.Rename(d.path("stays"), d.path("other/stays")))
			check(t, d.create("new", "new").Sync())
			check(t, d.Rename(d.path("new"), d.path("replaced")))
			check(t, d.Mkdir(d.path("dir")))
			check(t, vfs.WriteFile(d, d.path("dir/inside"), []byte("its directory has no name")))

			for range 2 {
				d.losePower()
				d.wantNames(".", "edited", "empty", "other", "removed", "replaced", "stays")
				d.wantNames("other", "moved")
				d.want("edited", "0123456789")
				d.want("empty", "")
				d.want("removed", "removed")
				d.want("replaced", "replaced")
				d.want("other/moved", "moved")
			}
		})
	}
}

func TestTornPowerLossKeepsSomeOfTheUnsynced(t *testing.T) {
	outcomes := map[string]bool{}
	for seed := range uint64(100) {
		m := NewMemory()
		d := &disk{FS: m, t: t, root: "/"}
		file := d.create("f", "synced")
		check(t, errors.Join(file.Sync(), d.SyncDir("/")))
		check(t, file.WritevAt([][]byte{bytes.Repeat([]byte{1}, 2000)}, 6))
		check(t, d.Rename("/f", "/g"))
		m.TornPowerLoss(seed)

		wantError(t, file.Sync(), fs.ErrClosed)
		names, err := d.List("/")
		if err != nil || len(names) != 1 {
			t.Fatalf("seed %d: a rename left %q (%v)", seed, names, err)
		}
		got, err := vfs.ReadFile(d, names[0])
		if err != nil || !bytes.HasPrefix(got, []byte("synced")) {
			t.Fatalf("seed %d: synced bytes became %.6q (%v)", seed, got, err)
		}
		outcomes[names[0]] = true
		if bytes.Contains(got, []byte{0, 1}) {
			outcomes["hole"] = true
		}
	}
	if len(outcomes) != 3 {
		t.Fatalf("saw only %v", outcomes)
	}
}

func TestMemoryFillsUp(t *testing.T) {
	m := NewMemory()
	m.SetCapacity(10)
	d := &disk{FS: m, t: t, root: "/"}
	d.create("a", "123456")
	file := d.create("b", "")
	n, err := file.WriteAt([]byte("123456"), 0)
	if wantError(t, err, syscall.ENOSPC); n != 4 {
		t.Fatalf("wrote %d bytes into room for 4", n)
	}
	check(t, d.Remove("/a"))
	_, err = file.WriteAt([]byte("123456"), 0)
	check(t, err)
}

func TestFailNthFailsOneCall(t *testing.T) {
	f := Wrap(NewMemory())
	f.Inject(FailNth(2))
	check(t, f.Mkdir("/a"))
	wantError(t, f.Mkdir("/b"), ErrInjected)
	check(t, f.SyncDir("/"))
	if f.Count() != 3 || f.Count(OpMkdir) != 2 {
		t.Fatalf("counted %d calls, %d of them Mkdir", f.Count(), f.Count(OpMkdir))
	}
	(&disk{FS: f, t: t, root: "/"}).wantNames(".", "a")
}

func TestRulesReachARunningProcess(t *testing.T) {
	dir := t.TempDir()
	fsys, err := Process(dir)
	check(t, err)
	d := &disk{FS: fsys, t: t, root: t.TempDir()}
	good, bad := d.create("good", "x"), d.create("bad", "x")

	check(t, SetRules(dir, Rule{Ops: []Op{OpSync}, Path: "/bad", Errno: syscall.EIO}))
	check(t, good.Sync())
	wantError(t, bad.Sync(), syscall.EIO)

	check(t, SetRules(dir, Rule{Ops: []Op{OpWrite}, Errno: syscall.ENOSPC}))
	wantError(t, good.WritevAt([][]byte{{1}}, 0), syscall.ENOSPC)
	if space, err := d.Space(d.root); err != nil || space.Free != 0 {
		t.Fatalf("a full disk has %+v (%v)", space, err)
	}

	check(t, SetRules(dir))
	check(t, bad.Sync())
}
