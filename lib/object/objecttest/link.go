package objecttest

import (
	"context"
	"io"

	"github.com/google/uuid"

	"hexad/internal/formats"
	"hexad/internal/tails"
	"hexad/lib/buffer"
	"hexad/lib/content"
	"hexad/lib/shard"
)

// link stands in for the network: it reaches whatever runs at an address now.
type link struct{ server *Server }

var _ tails.Store = link{}

func ask[T any](l link, call func(shard.Store) (T, error)) (T, error) {
	store := l.server.current.Load()
	if store == nil {
		var none T
		return none, ErrStopped
	}
	return call(*store)
}

func (l link) tell(call func(shard.Store) error) error {
	_, err := ask(l, func(s shard.Store) (struct{}, error) { return struct{}{}, call(s) })
	return err
}

func (l link) Locate(ctx context.Context, hashes []content.Hash) ([]shard.Info, error) {
	return ask(l, func(s shard.Store) ([]shard.Info, error) { return s.Locate(ctx, hashes) })
}

func (l link) Read(ctx context.Context, id shard.ID, first, count int64) (io.ReadCloser, error) {
	return ask(l, func(s shard.Store) (io.ReadCloser, error) { return s.Read(ctx, id, first, count) })
}

func (l link) Put(ctx context.Context, info shard.Info, blocks []byte) error {
	return l.tell(func(s shard.Store) error { return s.Put(ctx, info, blocks) })
}

func (l link) Offer(ctx context.Context, info shard.Info, blocks []byte) error {
	return l.tell(func(s shard.Store) error { return s.Offer(ctx, info, blocks) })
}

// Fetch declines while a test intercepts the store, so that every read is a Read.
func (l link) Fetch(id shard.ID, first, count int64, done func(*buffer.Buffer, error)) bool {
	started, _ := ask(l, func(s shard.Store) (bool, error) {
		fetcher, ok := s.(shard.Fetcher)
		return ok && fetcher.Fetch(id, first, count, done), nil
	})
	return started
}

func (l link) Create(ctx context.Context, spec shard.TempSpec) (uuid.UUID, error) {
	return ask(l, func(s shard.Store) (uuid.UUID, error) { return s.Create(ctx, spec) })
}

func (l link) Append(ctx context.Context, temp uuid.UUID, at shard.Position, blocks []byte, sync bool) error {
	return l.tell(func(s shard.Store) error { return s.Append(ctx, temp, at, blocks, sync) })
}

func (l link) Commit(ctx context.Context, temp uuid.UUID, end shard.Position, info shard.Info) error {
	return l.tell(func(s shard.Store) error { return s.Commit(ctx, temp, end, info) })
}

func (l link) Abort(ctx context.Context, temp uuid.UUID) error {
	return l.tell(func(s shard.Store) error { return s.Abort(ctx, temp) })
}

func (l link) StatTemp(ctx context.Context, temp uuid.UUID) (shard.Temp, error) {
	return ask(l, func(s shard.Store) (shard.Temp, error) { return s.StatTemp(ctx, temp) })
}

func (l link) ReadTemp(ctx context.Context, temp uuid.UUID) (io.ReadCloser, error) {
	return ask(l, func(s shard.Store) (io.ReadCloser, error) { return s.ReadTemp(ctx, temp) })
}

func (l link) Status(ctx context.Context) (shard.Status, error) {
	return ask(l, func(s shard.Store) (shard.Status, error) { return s.Status(ctx) })
}

func (l link) Join(ctx context.Context, clusterID string) error {
	return l.tell(func(s shard.Store) error { return s.Join(ctx, clusterID) })
}

func (l link) List(ctx context.Context, after shard.ID, limit int) ([]shard.Entry, error) {
	return ask(l, func(s shard.Store) ([]shard.Entry, error) { return s.List(ctx, after, limit) })
}

func (l link) Mark(ctx context.Context, ids []shard.ID) error {
	return l.tell(func(s shard.Store) error { return s.Mark(ctx, ids) })
}

func (l link) Purge(ctx context.Context, clusterID string, marked []shard.Marked) ([]shard.ID, error) {
	return ask(l, func(s shard.Store) ([]shard.ID, error) { return s.Purge(ctx, clusterID, marked) })
}

func (l link) Inspect(ctx context.Context, id shard.ID) error {
	return l.tell(func(s shard.Store) error { return s.Inspect(ctx, id) })
}

func (l link) Verify(ctx context.Context, id shard.ID) error {
	return l.tell(func(s shard.Store) error { return s.Verify(ctx, id) })
}

func (l link) Temps(ctx context.Context) ([]shard.Temp, error) {
	return ask(l, func(s shard.Store) ([]shard.Temp, error) { return s.Temps(ctx) })
}

func (l link) Tidy(ctx context.Context) error {
	return l.tell(func(s shard.Store) error { return s.Tidy(ctx) })
}

func (l link) SetDraining(ctx context.Context, draining bool) error {
	return l.tell(func(s shard.Store) error { return s.SetDraining(ctx, draining) })
}

func (l link) SetBackups(ctx context.Context, clusterID string, backups []shard.Backup) error {
	return l.tell(func(s shard.Store) error { return s.SetBackups(ctx, clusterID, backups) })
}

// reach calls a part of a server that is not in shard.Store: on the test's wrapper if that has
// the part, and otherwise on the disk.
func reach[Part, T any](l link, call func(Part) (T, error)) (T, error) {
	return ask(l, func(s shard.Store) (T, error) {
		part, ok := s.(Part)
		if !ok {
			part, _ = shard.Store(l.server.beneath.Load()).(Part)
		}
		return call(part)
	})
}

func order[Part any](l link, call func(Part) error) error {
	_, err := reach(l, func(part Part) (struct{}, error) { return struct{}{}, call(part) })
	return err
}

func (l link) RaiseLevel(ctx context.Context, clusterID string, to formats.Level) error {
	return order(l, func(s shard.Leveled) error { return s.RaiseLevel(ctx, clusterID, to) })
}

func (l link) AppendTail(ctx context.Context, clusterID string, a tails.Append) error {
	return order(l, func(s tails.Store) error { return s.AppendTail(ctx, clusterID, a) })
}

func (l link) ReadTail(ctx context.Context, id tails.ID, offset int64) ([]byte, error) {
	return reach(l, func(s tails.Store) ([]byte, error) { return s.ReadTail(ctx, id, offset) })
}

func (l link) CloseTail(ctx context.Context, id tails.ID) error {
	return order(l, func(s tails.Store) error { return s.CloseTail(ctx, id) })
}

func (l link) DropTail(ctx context.Context, clusterID string, id tails.ID) error {
	return order(l, func(s tails.Store) error { return s.DropTail(ctx, clusterID, id) })
}

func (l link) ListJournal(ctx context.Context, since tails.Epoch) (tails.Listing, error) {
	return reach(l, func(s tails.Store) (tails.Listing, error) { return s.ListJournal(ctx, since) })
}

func (l link) RecordJournal(ctx context.Context, clusterID string, ledger tails.Ledger, segments []tails.Segment) error {
	return order(l, func(s tails.Store) error { return s.RecordJournal(ctx, clusterID, ledger, segments) })
}

func (l link) Pinned(ctx context.Context, hashes []content.Hash) ([]content.Hash, error) {
	return reach(l, func(s tails.Store) ([]content.Hash, error) { return s.Pinned(ctx, hashes) })
}
