package backup

import (
	"bytes"
	"context"
	"errors"
	"iter"
	"log/slog"
	"slices"
	"sync"
	"testing"
	"time"

	"hexad/lib/catalog"
	"hexad/lib/content"
	"hexad/lib/object"
	"hexad/lib/object/objecttest"
	"hexad/lib/shard"
)

func newKeeper(store *object.Store) *Keeper {
	return New(Config{Store: store, Keep: 2, FirstAfter: 20 * time.Millisecond, Log: slog.New(slog.DiscardHandler)})
}

// lose returns an API server whose catalog is a new and empty one.
func lose(t *testing.T, rig *objecttest.Rig) *Keeper {
	return newKeeper(rig.NewStore(objecttest.NewCatalog(t)))
}

func save(t *testing.T, k *Keeper, want Outcome) content.Hash {
	t.Helper()
	saved := must(k.Save(t.Context()))(t)
	if saved.Outcome != want {
		t.Fatalf("the save was %s, want %s", saved.Outcome, want)
	}
	if saved.Backup == nil {
		return content.Hash{}
	}
	return saved.Backup.Hash
}

func put(t *testing.T, k *Keeper, name, text string) catalog.Version {
	t.Helper()
	return must(k.store.Put(t.Context(), object.Draft{Name: name}, objecttest.Body([]byte(text))))(t)
}

func export(t *testing.T, k *Keeper) ([]byte, Summary) {
	t.Helper()
	var out bytes.Buffer
	summary := must(k.Write(t.Context(), &out))(t)
	return out.Bytes(), summary
}

func wantListed(t *testing.T, rig *objecttest.Rig, want ...content.Hash) {
	t.Helper()
	for _, server := range rig.Servers {
		if got := (&disks{backups: must(server.Disk().Status(t.Context()))(t).Backups}).hashes(); !slices.Equal(got, want) {
			t.Fatalf("%s lists %v, want %v", server.Address, got, want)
		}
	}
}

// destroy purges content from some servers, even a listed backup.
func destroy(t *testing.T, servers []*objecttest.Server, hash content.Hash) {
	t.Helper()
	ctx := t.Context()
	for _, server := range servers {
		disk := server.Disk()
		status := must(disk.Status(ctx))(t)
		check(t, disk.SetBackups(ctx, status.ClusterID, nil))
		objecttest.Eventually(t, "the shard is purged", func() bool {
			entries := server.Shards()
			i := slices.IndexFunc(entries, func(e shard.Entry) bool { return e.Hash == hash })
			if i >= 0 {
				check(t, disk.Mark(ctx, []shard.ID{entries[i].ID}))
				must(disk.Purge(ctx, status.ClusterID, []shard.Marked{{ID: entries[i].ID, Mark: entries[i].Mark, Surplus: true}}))(t)
			}
			return i < 0
		})
		check(t, disk.SetBackups(ctx, status.ClusterID, status.Backups))
	}
}

// eventLog collects events.
type eventLog struct {
	mu       sync.Mutex
	warnings []string
	strays   map[content.Hash]Stray
	missing  map[string]Missing
}

func newEventLog() *eventLog {
	return &eventLog{strays: map[content.Hash]Stray{}, missing: map[string]Missing{}}
}

func (j *eventLog) add(e Event) {
	j.mu.Lock()
	defer j.mu.Unlock()
	switch {
	case e.Warning != "":
		j.warnings = append(j.warnings, e.Warning)
	case e.Stray != nil:
		j.strays[e.Stray.Hash] = *e.Stray
	case e.Missing != nil:
		j.missing[e.Missing.Name] = *e.Missing
	}
}

func ignore(Event) {}

var errCrash = errors.New("crashed")

// hooked calls before ahead of each write and each scan of records, and fails the
// call with its error.
type hooked struct {
	catalog.Catalog
	before func(call string) error
}

func (h *hooked) Restore(ctx context.Context, versions []catalog.Version) error {
	if err := h.before("Restore"); err != nil {
		return errors.Join(err, h.Catalog.Restore(ctx, versions[:len(versions)/2]))
	}
	return h.Catalog.Restore(ctx, versions)
}

func (h *hooked) PutRecord(ctx context.Context, r catalog.Record) (catalog.Revision, error) {
	if err := h.before("PutRecord"); err != nil {
		return "", err
	}
	return h.Catalog.PutRecord(ctx, r)
}

func (h *hooked) AdoptClusterID(ctx context.Context, id string) error {
	if err := h.before("AdoptClusterID"); err != nil {
		return err
	}
	return h.Catalog.AdoptClusterID(ctx, id)
}

func (h *hooked) ScanRecords(ctx context.Context, kind catalog.Kind, prefix, after string) iter.Seq2[catalog.Record, error] {
	if err := h.before("ScanRecords"); err != nil {
		return func(yield func(catalog.Record, error) bool) { yield(catalog.Record{}, err) }
	}
	return h.Catalog.ScanRecords(ctx, kind, prefix, after)
}
