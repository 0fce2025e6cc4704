package volumes

import (
	"bytes"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"

	"hexad/internal/pasted/pastedtest"
	"hexad/lib/shard"
	"hexad/lib/vfs"
	"hexad/lib/vfs/faultfs"
	"hexad/lib/volume"
)

func TestNeedles(t *testing.T) {
	c := onDisk(t).withVolume()
	c.want(retOK, "/uploads", "vid=1", "keys=2", "cookies=20", "file=two", "keys=-1", "cookies=-2", "file=signed", "keys=3", "cookies=3", "file=")
	c.want(retOK, "/del", "vid=1", "key=2")
	c.want(retDeleted, "/del", "vid=1", "key=2")
	c.wantGet("200 hello", hello)

	want := totals{
		TotalWriteProcessed: 4, TotalWriteBytes: 14, TotalReadProcessed: 1, TotalReadBytes: 5,
		TotalDeleteProcessed: 1, TotalDeleteBytes: 3, TotalSyncProcessed: 3,
	}
	info := c.info()
	got := info.Server.Stats
	want.TotalWriteDelay, want.TotalReadDelay, want.TotalDeleteDelay = got.TotalWriteDelay, got.TotalReadDelay, got.TotalDeleteDelay
	if got != want || got.TotalWriteDelay <= 0 || info.Volumes[0].Stats != want || info.Volumes[0].Needles != 3 {
		t.Errorf("/info says %+v, want %+v", info, want)
	}

	for range 2 {
		c.wantGet("200 hello", hello)
		c.wantGet("206 ell", hello, "bytes=1-3")
		c.wantGet("206 lo", hello, "bytes=-2")
		c.wantGet("416", hello, "bytes=5-")
		c.wantGet("200 signed", "vid=1&key=18446744073709551615&cookie=4294967294")
		c.wantGet("200 ", "vid=1&key=3&cookie=3")
		c.wantGet("404", "vid=1&key=1&cookie=2")
		c.wantGet("404", "vid=1&key=2&cookie=20")
		c.wantGet("404", "vid=1&key=9&cookie=1")
		c.wantGet("404", "vid=2&key=1&cookie=1")
		c.wantGet("400", "vid=1&key=1")
		c.wantGet("400", "vid=1&key=x&cookie=1")
		c.restart()
	}

	data, err := os.ReadFile(c.one + "/b/1.dat")
	check(t, err)
	check(t, os.WriteFile(c.one+"/b/1.dat", bytes.Replace(data, []byte("hello"), []byte("jello"), 1), 0o600))
	c.wantGet("500", hello)
}

func snapshot(t *testing.T, dir string) map[string]string {
	files := map[string]string{}
	check(t, filepath.WalkDir(dir, func(name string, entry fs.DirEntry, err error) error {
		var data []byte
		if err == nil && entry.Type().IsRegular() {
			data, err = os.ReadFile(name)
		}
		files[name] = string(data)
		return err
	}))
	return files
}

func TestBadInputChangesNothing(t *testing.T) {
	c := onDisk(t).withVolume()
	base := filepath.Dir(c.one)
	outside := base + "/one-outside"
	check(t, os.MkdirAll(outside+"/deep", 0o700))
	for _, dir := range []string{outside, c.one} {
		v, err := volume.Create(volume.Config{FS: vfs.OS{}, Paths: volume.PathsIn(dir, dir, 5)})
		check(t, err)
		check(t, v.Close())
	}
	check(t, os.WriteFile(c.one+"/text.dat", bytes.Repeat([]byte("text"), 100), 0o600))
	check(t, os.Mkdir(c.one+"/dir.dat", 0o700))
	check(t, os.Link(c.one+"/b/1.dat", c.one+"/alias.dat"))
	for link, target := range map[string]string{
		"out": outside, "deep": outside + "/deep", "out.dat": outside + "/5.dat", "out.idx": outside + "/5.idx",
		"nowhere.idx": outside + "/new.idx", "nowhere": outside + "/new", "data.idx": c.one + "/text.dat", "loop": "loop",
	} {
		check(t, os.Symlink(target, c.one+"/"+link))
	}
	before := snapshot(t, base)

	for _, fields := range [][]string{
		{"vid=1", "key=1", "cookie=1"},
		{"vid=1", "key=1", "file=x"},
		{"vid=1", "key=18446744073709551616", "cookie=1", "file=x"},
		{"vid=1", "key=1", "cookie=4294967296", "file=x"},
		{"vid=-1", "key=1", "cookie=1", "file=x"},
		{"vid=1", "vid=2", "key=1", "cookie=1", "file=x"},
		{"vid=1", "key=1", "cookie=1", "file=x", "key=2", "cookie=2", "file=y"},
		{"vid=1", "key=" + strings.Repeat("0", maxFieldSize+1), "cookie=1", "file=x"},
	} {
		c.want(retBadParameter, "/upload", fields...)
	}
	c.want(retBadParameter, "/uploads", "vid=1")
	c.want(retBadParameter, "/uploads", "vid=1", "keys=1", "keys=2", "cookies=1", "file=x", "file=y")
	c.want(retBadParameter, "/uploads", "vid=1", "keys=1", "keys=x", "cookies=1", "cookies=2", "file=x", "file=y")
	c.want(retBadParameter, "/uploads", append(slices.Repeat([]string{"keys=1", "cookies=1", "file=x"}, maxBatchNeedles+1), "vid=1")...)
	c.want(retNoVolume, "/upload", "vid=2", "key=1", "cookie=1", "file=x")
	c.want(retTooLarge, "/upload", "vid=1", "key=1", "cookie=1", "file="+strings.Repeat("x", volume.MaxNeedleSize+1))
	half := "file=" + strings.Repeat("x", 1<<19)
	c.want(retFull, "/uploads", "vid=1", "keys=1", "cookies=1", half, "keys=2", "cookies=2", half)
	c.want(retNoNeedle, "/del", "vid=1", "key=2")
	c.want(retNoVolume, "/del", "vid=2", "key=1")
	c.want(retVolumeExists, "/add_volume", "vid=1")
	c.want(retNoFreeVolume, "/add_volume", "vid=2")
	c.want(retBadParameter, "/add_volume", "vid=1073741824")
	c.want(retNoFreeVolume, "/compact_volume", "vid=1")
	c.want(retNoVolume, "/compact_volume", "vid=2")

	contentType, body := multipartBody("vid=1", "key=1", "cookie=1", "file=cut short")
	for cut := range body.Len() - len("--\r\n") {
		if got := c.send("/upload", contentType, io.LimitReader(bytes.NewReader(body.Bytes()), int64(cut))); got.Ret != retBadParameter {
			t.Errorf("a body cut at %d got %+v", cut, got)
		}
	}

	for _, n := range []string{"n=0", "n=-1", "n=1001", "n="} {
		c.want(retBadParameter, "/add_free_volume", n, "bdir="+c.one+"/new", "idir="+c.one+"/new")
	}
	for _, dir := range []string{
		"", ".", outside, c.one + "/..", c.one + "/out", c.one + "/out/new/dir", c.one + "/deep/..", c.one + "/nowhere", c.one + "/loop",
		c.one + "/new/../../x", c.one + "/objects", c.two + "/Temp/x", c.one + "/volumes.json", c.one + "/disk.spare", c.one + "/text.dat", c.one + "/a\x00b",
		c.one + "/" + strings.Repeat("x", 300),
	} {
		c.want(retBadParameter, "/add_free_volume", "n=1", "bdir="+dir, "idir="+c.one+"/new")
		c.want(retBadParameter, "/add_free_volume", "n=1", "bdir="+c.one+"/new", "idir="+dir)
	}
	for files, want := range map[string]ret{
		"text.dat x.idx": retBadParameter, "missing.dat x.idx": retBadParameter, "dir.dat x.idx": retBadParameter,
		"out.dat x.idx": retBadParameter, "out/5.dat x.idx": retBadParameter, "5.dat out.idx": retBadParameter,
		"5.dat nowhere.idx": retBadParameter, "5.dat text.dat": retBadParameter, "5.dat data.idx": retBadParameter,
		"5.dat missing/5.idx": retBadParameter, "5.dat b/1073741824.idx": retBadParameter,
		"b/1.dat x.idx": retVolumeExists, "alias.dat x.idx": retVolumeExists, "5.dat ../two/i/1.idx": retVolumeExists,
	} {
		data, index, _ := strings.Cut(files, " ")
		c.want(want, "/bulk_volume", "vid=2", "bfile="+c.one+"/"+data, "ifile="+c.one+"/"+index)
	}
	c.want(retVolumeExists, "/bulk_volume", "vid=1", "bfile="+c.one+"/5.dat", "ifile="+c.one+"/5.idx")

	if w := c.do(httptest.NewRequest(http.MethodGet, "/del?vid=1&key=1", nil)); w.Code != 405 || w.Header().Get("Allow") != "POST" {
		t.Errorf("GET /del: status %d, headers %v", w.Code, w.Header())
	}
	if after := snapshot(t, base); !maps.Equal(before, after) {
		t.Errorf("files changed, from %q to %q", slices.Sorted(maps.Keys(before)), slices.Sorted(maps.Keys(after)))
	}
	c.wantGet("200 hello", hello)
}

func TestBulkAttachesACopyWithNoIndex(t *testing.T) {
	c := onDisk(t).withVolume()
	data, err := os.ReadFile(c.one + "/b/1.dat")
	check(t, err)
	check(t, os.WriteFile(c.two+"/2.dat", data, 0o600))
	check(t, os.Symlink(c.two, c.one+"/link"))
	c.want(retOK, "/bulk_volume", "vid=9", "bfile="+c.one+"/link/2.dat", "ifile="+c.one+"/2.idx")

	// Volume 2 must not take the name of volume 9's file.
	c.want(retOK, "/add_free_volume", "n=1", "bdir="+c.two, "idir="+c.two)
	c.want(retOK, "/add_volume", "vid=2")
	c.restart()
	c.wantGet("200 hello", "vid=9&key=1&cookie=1")
	c.wantGet("404", "vid=2&key=1&cookie=1")
}

func TestCompactionTradesPlacesWithAFreeVolume(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := inMemory(t).withVolume()
		c.want(retOK, "/upload", "vid=1", "key=2", "cookie=2", "file=to be deleted")
		c.want(retOK, "/add_free_volume", "n=1", "bdir=/two/b", "idir=/one/i")

		gate := make(chan struct{})
		c.faults.Inject(func(op faultfs.Op, name string) error {
			if op == faultfs.OpSync && name == "/two/b/1.dat.tmp" {
				<-gate
			}
			return nil
		})
		var work sync.WaitGroup
		work.Go(func() { c.want(retOK, "/compact_volume", "vid=1") })
		synctest.Wait()
		c.want(retCompacting, "/compact_volume", "vid=1")
		c.want(retNoFreeVolume, "/add_volume", "vid=2")
		c.want(retOK, "/upload", "vid=1", "key=3", "cookie=3", "file=meanwhile")
		c.want(retOK, "/del", "vid=1", "key=2")
		c.wantGet("200 hello", hello)
		close(gate)
		work.Wait()

		names, err := c.memory.List("/one/b")
		if err != nil || len(names) != 1 || !strings.HasPrefix(names[0], "free-") {
			t.Fatalf("the old place holds %q (%v)", names, err)
		}
		c.restart()
		got := c.info()
		if got.Volumes[0].fileInfo != (fileInfo{"/two/b/1.dat", "/one/i/1.idx"}) || len(got.Free) != 1 || got.Free[0].Data != "/one/b/"+names[0] {
			t.Errorf("/info says %+v", got)
		}
		c.wantGet("200 hello", hello)
		c.wantGet("404", "vid=1&key=2&cookie=2")
		c.wantGet("200 meanwhile", "vid=1&key=3&cookie=3")
		c.want(retOK, "/add_volume", "vid=2")
	})
}

func TestFailingTheKthCallLosesNothing(t *testing.T) {
	for _, dirs := range [][]string{
		{"bdir=/two/b", "idir=/one/i"}, {"bdir=/one/b", "idir=/one/i"}, {"bdir=/two/b", "idir=/two/i"}, {"bdir=/one/b", "idir=/two/i"},
	} {
		for _, fault := range []func(int) faultfs.Fault{faultfs.FailNth, faultfs.FailFrom} {
			for k, calls := 1, 1; k <= calls; k++ {
				c := inMemory(t).withVolume()
				calls = -c.faults.Count()
				c.faults.Inject(fault(k))
				c.post("/add_free_volume", append(dirs, "n=2")...)
				c.post("/add_volume", "vid=2")
				stored := map[string]ret{"vid=2&key=2&cookie=2": c.post("/upload", "vid=2", "key=2", "cookie=2", "file=later").Ret}
				compacted := c.post("/compact_volume", "vid=1").Ret
				stored["vid=1&key=2&cookie=2"] = c.post("/upload", "vid=1", "key=2", "cookie=2", "file=later").Ret
				if calls += c.faults.Count(); k > calls && compacted != retOK {
					t.Errorf("with no fault, compaction got %d", compacted)
				}
				c.faults.Inject(nil)
				c.memory.TornPowerLoss(uint64(k))
				c.restart()

				c.wantGet("200 hello", hello)
				for query, code := range stored {
					if code == retOK {
						c.wantGet("200 later", query)
					}
				}
				c.want(retOK, "/add_free_volume", append(dirs, "n=1")...)
				c.want(retOK, "/compact_volume", "vid=1")
				c.wantGet("200 hello", hello)
				if got := c.info(); t.Failed() || slices.ContainsFunc(got.Volumes, func(v volumeInfo) bool { return v.Error != "" }) {
					t.Fatalf("%s, failing call %d: %+v", dirs, k, got)
				}
			}
		}
	}
}

func TestShardVolumesAreShownButNotWritten(t *testing.T) {
	c := inMemory(t)
	v, err := volume.Create(volume.Config{FS: c.memory, ID: FirstShardVolume, Paths: volume.PathsIn("/one", "/one", FirstShardVolume)})
	check(t, err)
	check(t, v.Append(t.Context(), volume.Needle{Key: 1, Data: [][]byte{[]byte("shard")}}))
	c.shards.volumes = append(c.shards.volumes, v)

	vid := fmt.Sprint("vid=", FirstShardVolume)
	c.want(retBadParameter, "/upload", vid, "key=1", "cookie=0", "file=x")
	c.want(retBadParameter, "/uploads", vid, "keys=1", "cookies=0", "file=x")
	c.want(retBadParameter, "/del", vid, "key=1")
	c.want(retBadParameter, "/bulk_volume", "vid=1", "bfile="+v.Stats().Paths.Data, "ifile=/one/1.idx")
	c.wantGet("200 shard", vid+"&key=1&cookie=0")
	if got := c.info(); len(got.Volumes) != 1 || !got.Volumes[0].Shards || got.Server.Stats.TotalWriteBytes != 5 {
		t.Errorf("/info says %+v", got)
	}
}

func TestAFullDiskTakesOnlyDeletions(t *testing.T) {
	c := inMemory(t).withVolume()
	c.shards.disks = []shard.Disk{{Root: c.one, State: shard.DiskFull}, {Root: c.two, State: shard.DiskOK, Free: 1 << 30}}
	c.want(retFull, "/upload", "vid=1", "key=2", "cookie=2", "file=x")
	c.want(retOK, "/del", "vid=1", "key=1")
}

func TestAnErrorIsNeverAbsence(t *testing.T) {
	c := inMemory(t).withVolume()
	golden, err := os.ReadFile("testdata/volumes.v1.json")
	check(t, err)
	if got, err := vfs.ReadFile(c.memory, "/one/volumes.json"); err != nil || !bytes.Equal(got, golden) {
		t.Fatalf("the registry's format has changed: %s (%v)", got, err)
	}

	for _, text := range []string{"{", `{"version":2}`} {
		check(t, vfs.WriteFile(c.memory, "/one/volumes.json", []byte(text)))
		c.restart()
		c.wantGet("500", hello)
		c.want(retInternal, "/add_free_volume", "n=1", "bdir=/one", "idir=/one")
		if got, _ := vfs.ReadFile(c.memory, "/one/volumes.json"); string(got) != text || c.info().Server.Error == "" {
			t.Errorf("the registry %q became %q, or is not reported", text, got)
		}
	}

	for _, text := range pastedtest.Saved(string(golden)) {
		check(t, vfs.WriteFile(c.memory, "/one/volumes.json", []byte(text)))
		c.restart()
		c.wantGet("200 hello", hello)
	}

	check(t, vfs.WriteFile(c.memory, "/one/volumes.json", golden))
	check(t, c.memory.Rename("/one/b/1.dat", "/one/b/away.dat"))
	c.memory.Kill()
	c.start(c.two, c.one)
	c.wantGet("500", hello)
	c.want(retVolumeExists, "/add_volume", "vid=1")
	c.want(retOK, "/bulk_volume", "vid=1", "bfile=/one/b/away.dat", "ifile=/two/i/1.idx")
	c.restart()
	c.wantGet("200 hello", hello)
}
