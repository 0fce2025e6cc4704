package remote_test

import (
	"crypto/tls"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"hexad/internal/httpserver"
	"hexad/internal/tails/tailstest"
	"hexad/lib/content"
	"hexad/lib/daemon/daemontest"
	"hexad/lib/shard"
	"hexad/lib/shard/disk"
	"hexad/lib/shard/remote"
	"hexad/lib/shard/shardtest"
	"hexad/lib/shard/wire"
	"hexad/lib/vfs/faultfs"
)

func openDisk(t *testing.T, config disk.Config) *disk.Store {
	config.Roots, config.Capacity = []string{t.TempDir()}, 1<<30
	store, err := disk.Open(config)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { store.Close() })
	return store
}

func certify(t *testing.T) (server, client *tls.Config) {
	files := daemontest.Certificate(t, t.TempDir())
	server, serverErr := files.Server()
	client, clientErr := files.Client()
	if err := errors.Join(serverErr, clientErr); err != nil {
		t.Fatal(err)
	}
	return server, client
}

func TestContract(t *testing.T) {
	shardtest.Run(t, func(t *testing.T, grace time.Duration) shard.Store {
		return across(t, openDisk(t, disk.Config{Grace: grace}))
	})
}

func TestJournalContract(t *testing.T) {
	tailstest.Run(t, func(t *testing.T) shard.Store { return across(t, openDisk(t, disk.Config{Grace: time.Nanosecond})) })
}

func TestNoCallFailsAfterARestart(t *testing.T) {
	serverTLS, clientTLS := certify(t)
	for name, c := range map[string]struct{ server, client *tls.Config }{"plain": {}, "TLS": {serverTLS, clientTLS}} {
		t.Run(name, func(t *testing.T) {
			local := openDisk(t, disk.Config{})
			address, stop := serve(t, "127.0.0.1:0", local, httpserver.Serving{TLS: c.server})
			store := connect(t, address, remote.Config{TLS: c.client})
			for seed := range uint64(3) {
				small, large := shardtest.New(seed, 0, 4096), shardtest.New(seed+10, 1, 3<<20)
				temp, err := store.Create(t.Context(), large.Spec(false))
				stop()
				_, stop = serve(t, address, local, httpserver.Serving{TLS: c.server})
				if err := errors.Join(err,
					large.Send(t.Context(), store, temp, 0, 0, large.Stripes(), false), store.Commit(t.Context(), temp, large.End(0), large.Info),
					large.Compare(t.Context(), store, 0, large.Stripes()), small.Write(t.Context(), store), small.Compare(t.Context(), store, 0, 1),
				); err != nil {
					t.Fatal(err)
				}
			}
		})
	}
}

func TestAnUnknownCertificateIsRefused(t *testing.T) {
	serverTLS, _ := certify(t)
	_, otherTrust := certify(t)
	address, _ := serve(t, "127.0.0.1:0", script{}, httpserver.Serving{TLS: serverTLS})
	if err := connect(t, address, remote.Config{TLS: otherTrust}).Put(t.Context(), shard.Info{}, nil); err == nil || !strings.Contains(err.Error(), "TLS_CA") {
		t.Errorf("got %v", err)
	}
}

func TestListsLongerThanOneCall(t *testing.T) {
	const count = wire.MaxItems + 10
	ctx, local := t.Context(), openDisk(t, disk.Config{Grace: time.Nanosecond, FS: faultfs.NewMemory()})
	var hashes []content.Hash
	var ids []shard.ID
	for seed := range uint64(count) {
		s := shardtest.New(seed, 0, 10)
		if err := s.Write(ctx, local); err != nil {
			t.Fatal(err)
		}
		hashes, ids = append(hashes, s.Hash), append(ids, s.ID)
	}
	store := across(t, local)
	if infos, err := store.Locate(ctx, append(hashes, hashes[0])); err != nil || len(infos) != count {
		t.Fatalf("located %d: %v", len(infos), err)
	}
	if err := errors.Join(store.Join(ctx, "c"), store.Mark(ctx, ids)); err != nil {
		t.Fatal(err)
	}
	entries, err := store.List(ctx, shard.ID{}, 3*count)
	if err != nil {
		t.Fatal(err)
	}
	var marked []shard.Marked
	for _, entry := range entries {
		marked = append(marked, shard.Marked{ID: entry.ID, Mark: entry.Mark})
	}
	purged, err := store.Purge(ctx, "c", marked)
	slices.SortFunc(purged, shard.ID.Compare)
	if slices.SortFunc(ids, shard.ID.Compare); err != nil || !slices.Equal(purged, ids) {
		t.Fatalf("listed %d and purged %d of %d: %v", len(entries), len(purged), count, err)
	}
}
