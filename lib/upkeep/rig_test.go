package upkeep

import (
	"bytes"
	"context"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"hexad/lib/catalog"
	"hexad/lib/content"
	"hexad/lib/object"
	"hexad/lib/object/objecttest"
	"hexad/lib/shard"
	"hexad/lib/upkeep/internal/pace"
	"hexad/lib/upkeep/report"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	shortGrace = 60 * time.Millisecond
	// largeSize makes shards that are files, and are written in several runs.
	largeSize = (shard.MaxRunStripes + 6) * shard.StripeSize
)

// rig is a store with upkeep that runs only when a test says so.
type rig struct {
	*objecttest.Rig
	t       testing.TB
	grace   time.Duration
	upkeep  *Upkeep
	objects map[string][]byte
}

func newRig(t testing.TB, options objecttest.Options) *rig {
	if options.Grace == 0 {
		options.Grace = time.Hour
	}
	if options.Capacity == 0 {
		options.Capacity = 4 << 30
	}
	r := &rig{Rig: objecttest.New(t, options), t: t, grace: options.Grace, objects: map[string][]byte{}}
	r.upkeep = r.newUpkeep(r.Store, nil)
	return r
}

func (r *rig) newUpkeep(store *object.Store, adjust func(*Config)) *Upkeep {
	config := Config{
		Store: store, Name: "api", Lease: 400 * time.Millisecond, Retry: 50 * time.Millisecond, Grace: r.grace, Share: 100,
		RepairDelay: time.Hour, RepairInterval: time.Hour, RebalanceInterval: time.Hour, ScrubInterval: time.Hour,
		CollectInterval: time.Hour, RetentionInterval: time.Hour, UploadExpiry: time.Hour, MultipartExpiry: time.Hour,
	}
	if adjust != nil {
		adjust(&config)
	}
	return New(config)
}

// second is another API server, whose catalog calls a test can step into.
func (r *rig) second(adjust func(*Config)) (*Upkeep, *hookedCatalog) {
	hooked := &hookedCatalog{}
	hooked.use(r.Catalog)
	return r.newUpkeep(r.NewStore(hooked), adjust), hooked
}

// start runs the schedule until stop is called or the test ends.
func (r *rig) start(u *Upkeep) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var group sync.WaitGroup
	group.Go(func() { u.Run(ctx) })
	stop = func() {
		cancel()
		group.Wait()
	}
	r.t.Cleanup(stop)
	return stop
}

// settle waits until the schedule has run each task once.
func (r *rig) settle(u *Upkeep) {
	r.t.Helper()
	objecttest.Eventually(r.t, "every task has run", func() bool {
		return len(u.history.all()) >= len(u.tasks) && len(u.runner.list()) == 0
	})
}

func (r *rig) must(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) perform(u *Upkeep, task report.Task, request report.Request) (report.Pass, []report.Event) {
	r.t.Helper()
	var events []report.Event
	result, err := u.Perform(r.t.Context(), task, request, func(e report.Event) {
		if e.Progress == nil {
			events = append(events, e)
		}
	})
	r.must(err)
	return result, events
}

// run performs a pass that must end as stated.
func (r *rig) run(task report.Task, request report.Request, want report.Outcome) report.Counts {
	r.t.Helper()
	result, _ := r.perform(r.upkeep, task, request)
	if result.Outcome != want {
		r.t.Fatalf("%s is %s, want %s: %+v %q", task, result.Outcome, want, result.Counts, result.Problems)
	}
	return result.Counts
}

func (r *rig) done(task report.Task) report.Counts {
	r.t.Helper()
	return r.run(task, report.Request{}, report.Done)
}

func (r *rig) put(name string, size int) content.Hash {
	r.t.Helper()
	data := objecttest.Random(uint64(len(r.objects)+1), size)
	r.Put(name, data)
	r.objects[name] = data
	return content.Sum(data)
}

// fill stores many objects at once, so that they share syncs.
func (r *rig) fill(count, size int) {
	r.t.Helper()
	var names []string
	for range count {
		name := fmt.Sprintf("object-%06d", len(r.objects))
		r.objects[name], names = objecttest.Random(uint64(len(r.objects)+1), size), append(names, name)
	}
	r.must(pace.InParallel(r.t.Context(), names, func(ctx context.Context, name string) error {
		_, err := r.Store.Put(ctx, object.Draft{Name: name}, objecttest.Body(r.objects[name]))
		return err
	}))
}

func (r *rig) remove(name string, number int64) {
	r.t.Helper()
	r.must(r.Store.Remove(r.t.Context(), name, number))
	delete(r.objects, name)
}

func (r *rig) reads(name string, want []byte) {
	r.t.Helper()
	if got, err := r.Get(name, 0); err != nil || !bytes.Equal(got, want) {
		r.t.Fatalf("%s reads as %d bytes, want %d: %v", name, len(got), len(want), err)
	}
}

// shards lists, clearing no mark, what the running servers have.
func (r *rig) shards() []shard.Entry {
	var all []shard.Entry
	for _, s := range r.Servers {
		if s.Disk() != nil {
			all = append(all, s.Shards()...)
		}
	}
	return all
}

func (r *rig) marked() int {
	return int(countOf(r.shards(), func(e shard.Entry) bool { return e.Mark != 0 }))
}

func (r *rig) ripen() {
	r.t.Helper()
	objecttest.Eventually(r.t, "the marks are ripe", func() bool {
		return !slices.ContainsFunc(r.shards(), func(e shard.Entry) bool { return e.Mark != 0 && e.MarkAge <= r.grace })
	})
}

// sound checks that there are exactly the six shards of each object, and reads it.
func (r *rig) sound() {
	r.t.Helper()
	if got := len(r.shards()); got != shard.Count*len(r.objects) {
		r.t.Fatalf("there are %d shards for %d objects", got, len(r.objects))
	}
	for name, data := range r.objects {
		if holders := r.Holders(content.Sum(data)); slices.Contains(holders[:], nil) {
			r.t.Fatalf("%s is not on six servers: %v", name, holders)
		}
		r.reads(name, data)
	}
}

func (r *rig) warns(u *Upkeep, code report.Code) bool {
	return slices.ContainsFunc(u.Status(r.t.Context()).Warnings, func(w report.Warning) bool { return w.Code == code })
}

// rot flips a bit in one block of a large content's shard.
func (r *rig) rot(server *objecttest.Server, hash content.Hash, stripe int64) {
	r.t.Helper()
	found := false
	r.must(filepath.WalkDir(filepath.Join(server.Root, "objects"), func(path string, d fs.DirEntry, err error) error {
		if err != nil || !strings.HasPrefix(d.Name(), hash.Hex()[:14]) {
			return err
		}
		data, err := os.ReadFile(path)
		if found = err == nil; found {
			data[stripe*shard.MaxBlockSize+100] ^= 1
			err = os.WriteFile(path, data, 0o600)
		}
		return err
	}))
	if !found {
		r.t.Fatalf("%s has no file for %s", server.Address, hash)
	}
}

// hook runs a test's function at one point in the code under test, once.
type hook struct{ next atomic.Pointer[func()] }

func (h *hook) once(f func()) { h.next.Store(&f) }

func (h *hook) fire() {
	if f := h.next.Swap(nil); f != nil {
		(*f)()
	}
}

// hookedCatalog can be stepped into, cut off, and replaced by another.
type hookedCatalog struct {
	catalog.Catalog
	current                           atomic.Pointer[catalog.Catalog]
	down                              atomic.Bool
	beforeReferenced, afterReferenced hook
	beforeCommit                      hook
}

func (c *hookedCatalog) use(names catalog.Catalog) {
	if c.Catalog == nil {
		c.Catalog = names
	}
	c.current.Store(&names)
}

func (c *hookedCatalog) ClusterID(ctx context.Context) (string, error) {
	if c.down.Load() {
		return "", catalog.ErrUnavailable
	}
	return (*c.current.Load()).ClusterID(ctx)
}

func (c *hookedCatalog) GetRecord(ctx context.Context, kind catalog.Kind, key string) (catalog.Record, error) {
	if c.down.Load() {
		return catalog.Record{}, catalog.ErrUnavailable
	}
	return (*c.current.Load()).GetRecord(ctx, kind, key)
}

func (c *hookedCatalog) Referenced(ctx context.Context, hashes []content.Hash) (map[content.Hash]bool, error) {
	c.beforeReferenced.fire()
	if c.down.Load() {
		return nil, catalog.ErrUnavailable
	}
	defer c.afterReferenced.fire()
	return (*c.current.Load()).Referenced(ctx, hashes)
}

func (c *hookedCatalog) Edit(ctx context.Context, edit catalog.Edit) error {
	return c.Catalog.(catalog.Editor).Edit(ctx, edit)
}

func (c *hookedCatalog) Commit(ctx context.Context, v catalog.Version, options catalog.CommitOptions) (catalog.Version, error) {
	c.beforeCommit.fire()
	return c.Catalog.Commit(ctx, v, options)
}

// watchedStore tells a test of calls before it makes them, and may fail them.
type watchedStore struct {
	shard.Store
	before func(call string, hash content.Hash) error
}

func watch(server *objecttest.Server, before func(call string, hash content.Hash) error) {
	server.Intercept(func(s shard.Store) shard.Store { return watchedStore{s, before} })
}

func (s watchedStore) List(ctx context.Context, after shard.ID, limit int) ([]shard.Entry, error) {
	if err := s.before("List", after.Hash); err != nil {
		return nil, err
	}
	return s.Store.List(ctx, after, limit)
}

func (s watchedStore) Put(ctx context.Context, info shard.Info, blocks []byte) error {
	if err := s.before("Put", info.Hash); err != nil {
		return err
	}
	return s.Store.Put(ctx, info, blocks)
}

func (s watchedStore) Inspect(ctx context.Context, id shard.ID) error {
	if err := s.before("Inspect", id.Hash); err != nil {
		return err
	}
	return s.Store.Inspect(ctx, id)
}

func (s watchedStore) Verify(ctx context.Context, id shard.ID) error {
	if err := s.before("Verify", id.Hash); err != nil {
		return err
	}
	return s.Store.Verify(ctx, id)
}

func (s watchedStore) Purge(ctx context.Context, clusterID string, marked []shard.Marked) ([]shard.ID, error) {
	if err := s.before("Purge", marked[0].Hash); err != nil {
		return nil, err
	}
	return s.Store.Purge(ctx, clusterID, marked)
}

// pauseAt holds back the next count such calls, on any servers, until all have
// been made and f has run.
func (r *rig) pauseAt(call string, count int32, f func()) {
	var arrived atomic.Int32
	released := make(chan struct{})
	for _, server := range r.Servers {
		watch(server, func(called string, _ content.Hash) error {
			if called != call {
				return nil
			}
			if arrived.Add(1) == count {
				for _, server := range r.Servers {
					server.Intercept(nil)
				}
				f()
				close(released)
			}
			<-released
			return nil
		})
	}
}
