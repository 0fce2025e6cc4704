package journal_test

import (
	"context"
	"sync"
	"testing"

	"hexad/internal/tails"
	"hexad/lib/object/objecttest"
	"hexad/lib/shard"
	"hexad/lib/shard/disk"
)

// racing is a data server on which an append comes between the listing of a tail and its reading.
type racing struct {
	*disk.Store
	append func()
	shown  int64 // bytes of the tail
}

func (r racing) ReadTail(ctx context.Context, id tails.ID, offset int64) ([]byte, error) {
	r.append()
	data, err := r.Store.ReadTail(ctx, id, offset)
	return data[:min(int64(len(data)), r.shown-offset)], err
}

func TestAViewCanBeReadThoughItMetAnAppendUnderWay(t *testing.T) {
	w := newWorld(t, objecttest.Options{})
	w.put("listed")
	once := sync.OnceFunc(func() {
		if err := w.tryPut("under way"); err != nil {
			t.Error(err)
		}
	})
	for i, server := range w.holders() {
		shown := w.listing(server).Tails[0].Size
		if i == 0 {
			shown = tails.MaxSize
		}
		server.Intercept(func(shard.Store) shard.Store { return racing{server.Disk(), once, shown} })
	}
	if entries := w.shown(); len(entries) != 1 || entries[0].Version.Name != "listed" {
		t.Errorf("a reader gets %+v", entries)
	}
}
