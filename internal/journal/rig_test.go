package journal_test

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"hexad/internal/journal"
	"hexad/internal/slot"
	"hexad/internal/tails"
	"hexad/lib/backup"
	"hexad/lib/catalog"
	. "hexad/lib/catalog/catalogtest"
	"hexad/lib/object"
	"hexad/lib/object/objecttest"
	"hexad/lib/shard"
	"hexad/lib/shard/disk"
)

// world is a store with a journal, whose upkeep the test runs.
type world struct {
	testing.TB
	*objecttest.Rig
	ahead  atomic.Int64 // how far the clock has been put forward
	cursor atomic.Int64 // the epoch that readers need
	// newCatalog returns an empty one.
	newCatalog func() catalog.Catalog
	hook       slot.Journal // the latest catalog's, in a cluster
}

func newWorld(t *testing.T, options objecttest.Options) *world {
	t.Parallel()
	w := &world{TB: t, newCatalog: func() catalog.Catalog { return objecttest.NewCatalog(t) }}
	return w.start(options)
}

func (w *world) start(options objecttest.Options) *world {
	options.Journal, options.Catalog = true, w.newCatalog()
	options.Now = func() time.Time { return time.Now().Add(time.Duration(w.ahead.Load())) }
	tune := options.Tune
	options.Tune = func(c *journal.Config) {
		c.Interval = time.Millisecond
		c.Readers = func(context.Context) (tails.Epoch, error) { return tails.Epoch(w.cursor.Load()), nil }
		if tune != nil {
			tune(c)
		}
	}
	w.Rig = objecttest.New(w.TB, options)
	return w
}

// sealingAll makes every tail due as soon as it has an entry.
func sealingAll() objecttest.Options {
	return objecttest.Options{Tune: func(c *journal.Config) { c.SealSize = 1 }}
}

func (w *world) keeper() *backup.Keeper {
	return backup.New(backup.Config{Store: w.Store, Keep: 2, FirstAfter: time.Hour, Log: slog.New(slog.DiscardHandler)})
}

func (w *world) put(name string) catalog.Version {
	w.Helper()
	return w.Put(name, []byte("the content of "+name))
}

func (w *world) tryPut(name string) error {
	_, err := w.Store.Put(w.Context(), object.Draft{Name: name}, objecttest.Body([]byte("the content of "+name)))
	return err
}

// work makes one change of each kind to names under a collection.
func (w *world) work(collection string) {
	w.Helper()
	ctx, name := w.Context(), collection+"/name"
	for _, c := range []string{collection, collection + "-gone"} {
		_, err := w.Store.SetCollection(ctx, c, func(r *object.Rules, _ bool) error { r.Keep = 7; return nil })
		Check(w, err)
	}
	Check(w, w.Store.DeleteCollection(ctx, collection+"-gone", false))
	w.put(name)
	w.put(name)
	_, err := w.Store.SetTags(ctx, name, 1, map[string]string{"of": collection}, nil)
	Check(w, err)
	_, err = w.Store.Delete(ctx, object.Draft{Name: name})
	Check(w, err)
	Check(w, w.Store.Remove(ctx, name, 2))
}

func (w *world) maintain() {
	w.Helper()
	Check(w, w.Store.Cluster().Refresh(w.Context()))
	Check(w, w.Store.Journal().Maintain(w.Context(), journal.Maintenance{Contents: w.storeSegment, Thorough: true}))
}

func (w *world) storeSegment(ctx context.Context, data []byte, refer func(context.Context, catalog.Part) error) error {
	held, err := w.Store.Write(ctx, object.Body{Reader: bytes.NewReader(data), Size: int64(len(data))})
	if err != nil {
		return err
	}
	return refer(ctx, held.Parts[0])
}

func (w *world) save() {
	w.Helper()
	_, err := w.keeper().Save(w.Context())
	Check(w, err)
}

// contents is all that a catalog has to bring back.
type contents struct {
	Versions []catalog.Version
	Records  []catalog.Record
}

func (w *world) contents() (all contents) {
	w.Helper()
	names := w.Store.Catalog()
	all.Versions = Collect(w, names.Versions(w.Context(), catalog.VersionQuery{}))
	for _, kind := range catalog.Kinds(catalog.Kind.Journaled) {
		for _, r := range Collect(w, names.ScanRecords(w.Context(), kind, "", "")) {
			r.Revision = ""
			all.Records = append(all.Records, r)
		}
	}
	return all
}

// restore runs one on the store's present catalog, and returns its warnings.
func (w *world) restore(request backup.Request) (restored backup.Restored, warnings []string, err error) {
	var mu sync.Mutex
	restored, err = w.keeper().Restore(w.Context(), request, func(e backup.Event) {
		mu.Lock()
		defer mu.Unlock()
		if e.Warning != "" {
			warnings = append(warnings, e.Warning)
		}
	})
	return restored, warnings, err
}

func (w *world) loseCatalog() { w.Store = w.NewStore(w.newCatalog()) }

// wantRebuilt restores the catalog, and requires that it is exactly as wanted.
func (w *world) wantRebuilt(want contents) {
	w.Helper()
	restored, warnings, err := w.restore(backup.Request{})
	Check(w, err)
	Equal(w, "warnings", warnings, nil)
	Equal(w, "whether the restore was exact", restored.Journal != nil && restored.Journal.Exact, true)
	Equal(w, "the catalog", w.contents(), want)
}

// wantSurvives loses the catalog and wipes some disks.
func (w *world) wantSurvives(wiped ...*objecttest.Server) {
	w.Helper()
	want := w.contents()
	w.loseCatalog()
	for _, server := range wiped {
		server.Stop()
		Check(w, os.RemoveAll(server.Root))
	}
	w.wantRebuilt(want)
}

func (w *world) listing(server *objecttest.Server) tails.Listing {
	w.Helper()
	listing, err := server.Disk().ListJournal(w.Context(), 0)
	Check(w, err)
	return listing
}

// holders returns the running servers that have a tail.
func (w *world) holders() []*objecttest.Server {
	return slices.DeleteFunc(slices.Clone(w.Servers), func(s *objecttest.Server) bool { return s.Disk() == nil || len(w.listing(s).Tails) == 0 })
}

func (w *world) segments() int { return len(w.listing(w.Servers[0]).Segments) }

// shown lists the changes that a reader would get.
func (w *world) shown() (entries []journal.Entry) {
	w.Helper()
	v, err := w.Store.Journal().View(w.Context(), 0)
	Check(w, err)
	for _, p := range v.Pieces {
		some, err := v.Read(w.Context(), p)
		Check(w, err)
		entries = append(entries, slices.DeleteFunc(some, func(e journal.Entry) bool { return e.Hidden || e.Doubtful })...)
	}
	return entries
}

// rot changes the first byte of some text in a server's tails.
func (w *world) rot(server *objecttest.Server, text string) {
	w.Helper()
	files, err := filepath.Glob(filepath.Join(server.Root, "journal", "*.tail"))
	Check(w, err)
	for _, name := range files {
		data, err := os.ReadFile(name)
		Check(w, err)
		if at := bytes.Index(data, []byte(text)); at >= 0 {
			data[at] ^= 1
			Check(w, os.WriteFile(name, data, 0o600))
			return
		}
	}
	w.Fatalf("no tail of %s has %q", server.Address, text)
}

var errBroken = errors.New("the test broke it")

// appending is a data server whose appends a test decides.
type appending struct {
	*disk.Store
	decide func(write func() error) error
}

func (a appending) AppendTail(ctx context.Context, clusterID string, data tails.Append) error {
	return a.decide(func() error { return a.Store.AppendTail(ctx, clusterID, data) })
}

func onAppend(decide func(write func() error) error, servers ...*objecttest.Server) (undo func()) {
	for _, server := range servers {
		server.Intercept(func(shard.Store) shard.Store { return appending{server.Disk(), decide} })
	}
	return func() {
		for _, server := range servers {
			server.Intercept(nil)
		}
	}
}

func refuse(func() error) error { return errBroken }

func loseAnswer(write func() error) error { return errors.Join(write(), errBroken) }

func (w *world) others(than ...*objecttest.Server) []*objecttest.Server {
	return slices.DeleteFunc(slices.Clone(w.Servers), func(s *objecttest.Server) bool { return slices.Contains(than, s) })
}
