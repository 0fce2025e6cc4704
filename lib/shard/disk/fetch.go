package disk

import (
	"fmt"

	"hexad/lib/buffer"
	"hexad/lib/shard"
)

// largestCopied is the largest needle that is always read whole. A larger one that
// is in memory is served like a file, which saves copying it.
const largestCopied = 64 << 10

var _ shard.Fetcher = (*Store)(nil)

// Fetch implements shard.Fetcher, for small needles that the system has in memory
// and for shards that are not in the index. It answers before it returns.
func (s *Store) Fetch(id shard.ID, first, count int64, done func(*buffer.Buffer, error)) bool {
	if first < 0 || count < 0 || count > shard.ShortStripes || !s.running.TryRLock() {
		return false
	}
	blocks, err := s.fetch(id, first, count)
	s.leave()
	if blocks == nil && err == nil {
		return false
	}
	done(blocks, err)
	return true
}

// fetch returns neither blocks nor an error for whatever is Read's to judge.
func (s *Store) fetch(id shard.ID, first, count int64) (*buffer.Buffer, error) {
	if s.lifetime.Err() != nil {
		return nil, nil //nolint:nilerr // Read says why the store has stopped
	}
	shelves := s.shelvesOf(keyOf(id.Hash))
	if len(shelves) == 0 {
		return nil, fmt.Errorf("%w: %s", shard.ErrNotFound, id)
	}
	for _, sh := range shelves {
		if n, ok := sh.(*needles); ok {
			if blocks := n.fetch(id, first, count); blocks != nil {
				return blocks, nil
			}
		}
	}
	return nil, nil
}

func (n *needles) fetch(id shard.ID, first, count int64) *buffer.Buffer {
	b, ok := n.ReadCached(uint64(keyOf(id.Hash)), largestCopied)
	if !ok {
		return nil
	}
	found, err := parse(&memorySource{data: b.B}, int64(len(b.B)))
	if err == nil && found.ID == id && count <= found.end.stripe-first {
		if from, to, err := found.extent(first, count); err == nil {
			b.B = b.B[:copy(b.B, b.B[from:to])]
			return b
		}
	}
	b.Release()
	return nil
}
