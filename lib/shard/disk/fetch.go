package disk

import (
	"fmt"

	"hexad/lib/buffer"
	"hexad/lib/shard"
)

// largestCopied is the largest needle that is always read whole. A larger one that
// is in memory is served like a file, which saves copying it.
const largestCopied = 64 << 10

func (r *reader) Fetch(id shard.ID, first, count int64, done func(*buffer.Buffer, error)) bool {
	if first < 0 || count < 0 || count > shard.ShortStripes || !r.life.running.TryRLock() {
		return false
	}
	blocks, err := r.fetch(id, first, count)
	r.life.leave()
	if blocks == nil && err == nil {
		return false
	}
	done(blocks, err)
	return true
}

// fetch returns neither blocks nor an error if the call must be left to Read.
func (r *reader) fetch(id shard.ID, first, count int64) (*buffer.Buffer, error) {
	if r.life.ctx.Err() != nil {
		return nil, nil //nolint:nilerr // Read says why the store has stopped
	}
	containers := r.inventory.lookup(keyOf(id.Hash))
	if len(containers) == 0 {
		return nil, fmt.Errorf("%w: %s", shard.ErrNotFound, id)
	}
	for _, cont := range containers {
		if n, ok := cont.(*shardVolume); ok {
			if blocks := n.fetch(id, first, count); blocks != nil {
				return blocks, nil
			}
		}
	}
	return nil, nil
}

func (n *shardVolume) fetch(id shard.ID, first, count int64) *buffer.Buffer {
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
