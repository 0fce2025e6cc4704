package embedded

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"runtime/debug"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
	"golang.org/x/sync/errgroup"

	"hexad/lib/catalog"
	. "hexad/lib/catalog/catalogtest"
	"hexad/lib/content"
)

var update = flag.Bool("update", false, "rewrite the golden files")

func openOn(t *testing.T, fs vfs.FS) *Catalog {
	t.Helper()
	c, err := OpenOn(fs, "catalog", nil)
	Check(t, err)
	t.Cleanup(func() { Check(t, c.Close()) })
	return c
}

func errorOf[T any](_ T, err error) error { return err }

func TestPowerLoss(t *testing.T) {
	ctx, fs := t.Context(), vfs.NewCrashableMem()
	c := openOn(t, fs)
	afterCrash := func() *Catalog { return openOn(t, fs.CrashClone(vfs.CrashCloneCfg{})) }
	id, err := c.ClusterID(ctx)
	Check(t, err)
	kept, err := afterCrash().ClusterID(ctx)
	Check(t, err)
	Equal(t, "cluster id", kept, id)

	first, second := Commit(t, c, Object("a", "1")), Commit(t, c, Object("a", "2"))
	WantVersions(t, afterCrash(), "a", first, second)
	Check(t, c.Remove(ctx, "a", 2, ""))
	WantVersions(t, afterCrash(), "a", first)
	Check(t, errorOf(c.PutRecord(ctx, catalog.Record{Kind: catalog.KindKey, Key: "k", Body: []byte("1")})))
	Check(t, errorOf(afterCrash().GetRecord(ctx, catalog.KindKey, "k")))
}

// waitsForAWriter starts read, and returns once that has ended (false) or is parked
// behind a name's writer or a sync of Pebble's log (true). It asks the runtime,
// because synctest does not count a goroutine that waits for a lock as blocked.
func waitsForAWriter(group *errgroup.Group, read func() error) bool {
	var ended atomic.Bool
	header := make(chan []byte)
	group.Go(func() error {
		defer ended.Store(true)
		own, _, _ := bytes.Cut(debug.Stack(), []byte("["))
		header <- own
		return read()
	})
	parked := regexp.MustCompile(`(?m)^` + string(<-header) + `\[sync\.(RWMutex\.RLock|WaitGroup\.Wait)`)
	for stacks := make([]byte, 4<<20); !ended.Load(); runtime.Gosched() {
		if parked.Match(stacks[:runtime.Stack(stacks, true)]) {
			return true
		}
	}
	return false
}

func TestNothingIsSeenBeforeItsSync(t *testing.T) {
	var holding atomic.Bool
	release := make(chan struct{})
	c := openOn(t, errorfs.Wrap(vfs.NewMem(), errorfs.InjectorFunc(func(op errorfs.Op) error {
		if (op.Kind == errorfs.OpFileSync || op.Kind == errorfs.OpFileSyncData) && holding.Load() {
			<-release
		}
		return nil
	})))
	ctx, v := t.Context(), Object("a", "1")
	holding.Store(true)
	var group errgroup.Group
	group.Go(func() error { return errorOf(c.Commit(ctx, v, catalog.CommitOptions{})) })
	for errorOf(get(c.db, spaceCurrent.key("a"), asText)) != nil {
		runtime.Gosched() // until Pebble shows the unsynced batch
	}
	for name, read := range map[string]func() error{
		"Latest":     func() error { return errorOf(c.Latest(ctx, "a")) },
		"Get":        func() error { return errorOf(c.Get(ctx, "a", 1)) },
		"List":       func() error { return errorOf(c.List(ctx, catalog.ListQuery{Limit: 1})) },
		"Usage":      func() error { return errorOf(c.Usage(ctx, "", Epoch())) },
		"Referenced": func() error { return errorOf(c.Referenced(ctx, v.Contents())) },
	} {
		if !waitsForAWriter(&group, read) {
			t.Errorf("%s answered before the sync", name)
		}
	}
	holding.Store(false)
	close(release)
	Check(t, group.Wait())
}

func TestReadErrorIsNotAbsence(t *testing.T) {
	var failing atomic.Bool
	fs := errorfs.Wrap(vfs.NewMem(), errorfs.InjectorFunc(func(op errorfs.Op) error {
		if op.Kind == errorfs.OpFileReadAt && failing.Load() {
			return errorfs.ErrInjected
		}
		return nil
	}))
	ctx, c := t.Context(), openOn(t, fs)
	v := Commit(t, c, Object("a", "1"))
	Check(t, errorOf(c.PutRecord(ctx, catalog.Record{Kind: catalog.KindKey, Key: "k", Body: []byte("1")})))
	Check(t, c.db.Flush())
	failing.Store(true)
	wantUnavailable(t, c, &v)
	failing.Store(false)
	WantVersions(t, c, "a", v)
	Check(t, c.Close())
	wantUnavailable(t, c, &v)
}

func TestDamageIsNotAbsence(t *testing.T) {
	dir := t.TempDir()
	c, err := Open(dir, nil)
	Check(t, err)
	defer c.Close()
	v := Commit(t, c, Object("a", "1"))
	Check(t, errorOf(c.PutRecord(t.Context(), catalog.Record{Kind: catalog.KindKey, Key: "k", Body: []byte("1")})))
	Check(t, c.db.Flush())
	tables, err := filepath.Glob(filepath.Join(dir, "*.sst"))
	Check(t, err)
	for _, path := range tables {
		data, err := os.ReadFile(path)
		Check(t, err)
		data[20] ^= 1
		Check(t, os.WriteFile(path, data, 0o600))
	}
	wantUnavailable(t, c, &v)
}

// TestFailedLogEndsTheProcess runs itself again, to fail one kind of call there.
func TestFailedLogEndsTheProcess(t *testing.T) {
	const variable = "HEXAD_TEST_FAILING_CALL"
	kinds := map[string]errorfs.OpKind{"sync": errorfs.OpFileSyncData, "create": errorfs.OpCreate}
	if kind, child := kinds[os.Getenv(variable)]; child {
		var failing atomic.Bool
		c, err := OpenOn(errorfs.Wrap(vfs.NewMem(), errorfs.InjectorFunc(func(op errorfs.Op) error {
			if op.Kind == kind && strings.HasSuffix(op.Path, ".log") && failing.Load() {
				return errorfs.ErrInjected
			}
			return nil
		})), "catalog", slog.Default())
		Check(t, err)
		failing.Store(true)
		for range 100 {
			v := Object("a", "x")
			v.Meta = map[string]string{"a": strings.Repeat("x", 8192)}
			Commit(t, c, v)
		}
		return
	}
	for name := range kinds {
		command := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$")
		command.Env = append(os.Environ(), variable+"="+name)
		if output, err := command.CombinedOutput(); err == nil || !strings.Contains(string(output), "disk failed or is full") {
			t.Errorf("after a failed %s: %v\n%s", name, err, output)
		}
	}
}

func wantUnavailable(t *testing.T, c *Catalog, v *catalog.Version) {
	t.Helper()
	ctx := t.Context()
	for call, err := range map[string]error{
		"Latest":      errorOf(c.Latest(ctx, v.Name)),
		"Get":         errorOf(c.Get(ctx, v.Name, 1)),
		"Commit":      errorOf(c.Commit(ctx, Marker(v.Name), catalog.CommitOptions{})),
		"Remove":      c.Remove(ctx, v.Name, 1, ""),
		"List":        errorOf(c.List(ctx, catalog.ListQuery{Limit: 1})),
		"Versions":    errorOf(catalog.Total(c.Versions(ctx, catalog.VersionQuery{}), Epoch())),
		"NewestFirst": errorOf(catalog.Total(c.Versions(ctx, catalog.VersionQuery{NewestFirst: true, AfterName: v.Name, AfterNumber: 2}), Epoch())),
		"Referenced":  errorOf(c.Referenced(ctx, append(v.Contents(), content.Hash{0xff}))),
		"GetRecord":   errorOf(c.GetRecord(ctx, catalog.KindKey, "k")),
		"ClusterID":   errorOf(c.ClusterID(ctx)),
	} {
		if !errors.Is(err, catalog.ErrUnavailable) || errors.Is(err, catalog.ErrNotFound) {
			t.Errorf("%s returned %v, want it unavailable", call, err)
		}
	}
}

func TestOpenRefuses(t *testing.T) {
	dir := t.TempDir()
	c, err := Open(dir, nil)
	Check(t, err)
	if _, err := Open(dir, nil); err == nil {
		t.Error("a catalog was opened twice")
	}
	Check(t, c.Close())
	for _, damage := range []func(*pebble.DB) error{
		func(db *pebble.DB) error { return db.Set([]byte(formatKey), []byte("99"), pebble.Sync) },
		func(db *pebble.DB) error { return db.Delete([]byte(formatKey), pebble.Sync) },
	} {
		fs := vfs.NewMem()
		c := openOn(t, fs)
		Check(t, errors.Join(damage(c.db), c.Close()))
		WantError(t, errorOf(OpenOn(fs, "catalog", nil)), catalog.ErrFormat)
	}
}

// dump lists every key and value, but for the random start of each record.
func dump(t *testing.T, c *Catalog) (lines []string) {
	Check(t, c.scan(t.Context(), nil, nil, func(_ pebble.Reader, it *pebble.Iterator) error {
		for ok := it.First(); ok; ok = it.Next() {
			value := it.Value()
			if space(it.Key()[:1]) == spaceRecords {
				value = value[revisionSize:]
			}
			lines = append(lines, fmt.Sprintf("%+q %x.", it.Key(), value))
		}
		return nil
	}))
	return lines
}

func TestGoldenKeys(t *testing.T) {
	ctx, c := t.Context(), openOn(t, vfs.NewMem())
	c.now = Epoch
	Check(t, c.AdoptClusterID(ctx, "golden"))
	full := Commit(t, c, Full("kept"))
	Commit(t, c, Full("deleted"))
	Commit(t, c, catalog.Version{Name: "deleted", Op: "op-marker", Created: Epoch()})
	Check(t, c.Remove(ctx, "removed", Commit(t, c, Full("removed")).Number, ""))
	Check(t, errorOf(c.PutRecord(ctx, catalog.Record{Kind: catalog.KindPart, Key: "k", Body: []byte("{}"), Contents: full.Contents()})))

	const path = "testdata/format1.txt"
	got := strings.Join(dump(t, c), "\n") + "\n"
	if *update {
		Check(t, os.WriteFile(path, []byte(got), 0o644))
	}
	want, err := os.ReadFile(path)
	Check(t, err)
	Equal(t, "keys", got, string(want))
}

func TestTidy(t *testing.T) {
	ctx, c := t.Context(), openOn(t, vfs.NewMem())
	marker := Marker("kept")
	marker.Created = time.Unix(1, 0)
	marker = Commit(t, c, marker)
	lasting := len(dump(t, c))
	for _, name := range []string{"kept", "gone"} {
		Check(t, c.Remove(ctx, name, Commit(t, c, Full(name)).Number, ""))
	}
	for age, want := range []int{lasting + 3, lasting} {
		c.now = func() time.Time { return time.Now().Add(time.Duration(23+2*age) * time.Hour) }
		Check(t, c.Tidy(ctx))
		Equal(t, "keys", len(dump(t, c)), want)
	}
	next := Commit(t, c, Object("kept", "3"))
	Equal(t, "number", next.Number, 3)
	WantVersions(t, c, "kept", marker, next)
}

func TestListingSweepsDeletedNames(t *testing.T) {
	c := openOn(t, vfs.NewMem())
	for i := range 2 * sweepAfter {
		Commit(t, c, Marker(Commit(t, c, Object(fmt.Sprint(i), "x")).Name))
	}
	Commit(t, c, Object("z", "x"))
	Check(t, errorOf(c.List(t.Context(), catalog.ListQuery{Limit: 1})))
	c.sweeps.Wait()
	Check(t, c.scan(t.Context(), spaceCurrent.key(""), spaceCurrent.key("\xff"), func(_ pebble.Reader, it *pebble.Iterator) error {
		it.First()
		Equal(t, "steps to the first object", it.Stats().ForwardStepCount[pebble.InternalIterCall], 0)
		return nil
	}))
}
