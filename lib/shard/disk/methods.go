package disk

import (
	"cmp"
	"context"
	"io"
	"slices"

	"github.com/google/uuid"

	"hexad/internal/formats"
	"hexad/lib/buffer"
	"hexad/lib/content"
	"hexad/lib/shard"
	"hexad/lib/volume"
)

// Join implements shard.Keeper.
func (s *Store) Join(ctx context.Context, clusterID string) error {
	return s.recorder.Join(ctx, clusterID)
}

// SetDraining implements shard.Keeper.
func (s *Store) SetDraining(ctx context.Context, draining bool) error {
	return s.recorder.SetDraining(ctx, draining)
}

// SetBackups implements shard.Keeper.
func (s *Store) SetBackups(ctx context.Context, clusterID string, backups []shard.Backup) error {
	return s.recorder.SetBackups(ctx, clusterID, backups)
}

// RaiseLevel implements shard.Leveled.
func (s *Store) RaiseLevel(ctx context.Context, clusterID string, to formats.Level) error {
	return s.recorder.RaiseLevel(ctx, clusterID, to)
}

// Locate implements shard.Reader. A hash that is not in the index costs no I/O.
func (s *Store) Locate(ctx context.Context, hashes []content.Hash) ([]shard.Info, error) {
	return s.reader.Locate(ctx, hashes)
}

// Read implements shard.Reader. The stream also has WriteTo, which uses sendfile
// for a file, and Len.
func (s *Store) Read(ctx context.Context, id shard.ID, first, count int64) (io.ReadCloser, error) {
	return s.reader.Read(ctx, id, first, count)
}

// Verify implements shard.Keeper. It succeeds if the shard has a sound copy and
// no damaged one is left.
func (s *Store) Verify(ctx context.Context, id shard.ID) error {
	return s.reader.Verify(ctx, id)
}

// Inspect implements shard.Keeper.
func (s *Store) Inspect(ctx context.Context, id shard.ID) error {
	return s.reader.Inspect(ctx, id)
}

// List implements shard.Keeper. It reads one footer for each shard listed.
func (s *Store) List(ctx context.Context, after shard.ID, limit int) ([]shard.Entry, error) {
	return s.reader.List(ctx, after, limit)
}

// Fetch implements shard.Fetcher, for small needles that the system has in memory
// and for shards that are not in the index. It answers before it returns.
func (s *Store) Fetch(id shard.ID, first, count int64, done func(*buffer.Buffer, error)) bool {
	return s.reader.Fetch(id, first, count, done)
}

// Put implements shard.Writer. The shard becomes a needle, unless a needle of
// another shard has its key.
func (s *Store) Put(ctx context.Context, info shard.Info, blocks []byte) error {
	return s.writer.Put(ctx, info, blocks)
}

// Offer implements shard.Writer.
func (s *Store) Offer(ctx context.Context, info shard.Info, blocks []byte) error {
	return s.writer.Offer(ctx, info, blocks)
}

// Create implements shard.Writer.
func (s *Store) Create(ctx context.Context, spec shard.TempSpec) (uuid.UUID, error) {
	return s.tempWriter.Create(ctx, spec)
}

// Append implements shard.Writer. A call that is refused changes nothing.
func (s *Store) Append(ctx context.Context, id uuid.UUID, at shard.Position, blocks []byte, sync bool) error {
	return s.tempWriter.Append(ctx, id, at, blocks, sync)
}

// Abort implements shard.Writer.
func (s *Store) Abort(ctx context.Context, id uuid.UUID) error {
	return s.tempWriter.Abort(ctx, id)
}

// StatTemp implements shard.Writer.
func (s *Store) StatTemp(ctx context.Context, id uuid.UUID) (shard.Temp, error) {
	return s.tempWriter.StatTemp(ctx, id)
}

// ReadTemp implements shard.Writer.
func (s *Store) ReadTemp(ctx context.Context, id uuid.UUID) (io.ReadCloser, error) {
	return s.tempWriter.ReadTemp(ctx, id)
}

// Temps implements shard.Keeper. One that cannot be read is listed as empty, so
// that it can still be aborted.
func (s *Store) Temps(ctx context.Context) ([]shard.Temp, error) {
	return s.tempWriter.Temps(ctx)
}

// Commit implements shard.Writer.
func (s *Store) Commit(ctx context.Context, id uuid.UUID, end shard.Position, info shard.Info) error {
	return s.tempWriter.Commit(ctx, id, end, info)
}

// Mark implements shard.Keeper.
func (s *Store) Mark(ctx context.Context, ids []shard.ID) error {
	return s.collector.Mark(ctx, ids)
}

// Purge implements shard.Keeper. With an error it still returns those removed.
func (s *Store) Purge(ctx context.Context, clusterID string, marked []shard.Marked) ([]shard.ID, error) {
	return s.collector.Purge(ctx, clusterID, marked)
}

// Tidy implements shard.Keeper. It also checks the roots, and at once puts one
// that was wiped or replaced back to use.
func (s *Store) Tidy(ctx context.Context) error {
	return s.tidier.Tidy(ctx)
}

// Status implements shard.Keeper. It does no I/O, so a hung disk cannot stop the
// heartbeat; what it says of the disks is at most a second old.
func (s *Store) Status(ctx context.Context) (shard.Status, error) {
	if err := s.life.interrupted(ctx); err != nil {
		return shard.Status{}, err
	}
	return s.inventory.status(s.grace), nil
}

// Volumes returns the open volumes that hold shards, by id, for their statistics.
// The store may close any of them at any time.
func (s *Store) Volumes() []*volume.Volume {
	var all []*volume.Volume
	for _, d := range s.set.inService() {
		for _, n := range d.volumes.list() {
			all = append(all, n.Volume)
		}
	}
	slices.SortFunc(all, func(a, b *volume.Volume) int { return cmp.Compare(a.ID(), b.ID()) })
	return all
}
