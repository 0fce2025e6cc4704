package journal

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	lru "github.com/hashicorp/golang-lru/v2"

	"hexad/internal/tails"
	"hexad/lib/cluster"
	"hexad/lib/shard"
)

const (
	// cachedTails bounds the tails that are kept in memory. There is usually one for each API server.
	cachedTails = 16
	// summarisedTails bounds those that are read only when they have grown. Many wait while disks are full.
	summarisedTails = 1 << 14
)

// errMoved says that a tail has been sealed and dropped since it was listed.
var errMoved = errors.New("the tail has been sealed meanwhile")

// held is one server's copy of a tail.
type held struct {
	server *cluster.Server
	tails.Copy
}

// reading is what the copies of a tail say together. It is never changed.
type reading struct {
	frames []frame
	// The first sure frames are known to have reached every copy, and end at this offset.
	sure   int
	offset int64
	// damaged says that no copy that was read has some frame before the last.
	damaged bool
	read    int // copies
}

// summary is what a view needs to know of a tail.
type summary struct {
	tails.Span
	end      int64 // of the frames that have reached every copy
	doubtful bool  // whether another follows
	damaged  bool
	read     int    // copies
	of       []held // as they were listed
}

// tailReader reads tails, and remembers what it has read of them.
type tailReader struct {
	cache     *lru.Cache[tails.ID, reading]
	summaries *lru.Cache[tails.ID, summary]
}

func newTailReader() *tailReader {
	// These fail only for a size below 1.
	cache, _ := lru.New[tails.ID, reading](cachedTails)
	summaries, _ := lru.New[tails.ID, summary](summarisedTails)
	return &tailReader{cache: cache, summaries: summaries}
}

func (r *tailReader) forget(id tails.ID) {
	r.cache.Remove(id)
	r.summaries.Remove(id)
}

func (r *tailReader) summarise(ctx context.Context, id tails.ID, from []held) (summary, error) {
	same := func(a, b held) bool { return a.server == b.server && a.Size == b.Size }
	if s, ok := r.summaries.Get(id); ok && slices.EqualFunc(s.of, from, same) {
		return s, nil
	}
	got, err := r.read(ctx, id, from)
	if err != nil {
		return summary{}, err
	}
	s := summary{Span: spanOf(id, got.frames), end: got.offset, doubtful: got.sure < len(got.frames), damaged: got.damaged, read: got.read, of: from}
	if !s.damaged && s.read >= len(from) {
		r.summaries.Add(id, s)
	}
	return s, nil
}

// read merges the copies of a tail. Any one has all that was acknowledged, unless it has rotted.
func (r *tailReader) read(ctx context.Context, id tails.ID, from []held) (reading, error) {
	known, _ := r.cache.Get(id)
	known.frames = slices.Clip(known.frames[:known.sure])
	if known.read > 0 && !slices.ContainsFunc(from, func(h held) bool { return h.Size > known.offset }) {
		return known, nil
	}
	from = slices.DeleteFunc(slices.Clone(from), func(h held) bool { return h.Size < known.offset })
	data := make([][]byte, len(from))
	errs := ask(ctx, holders(from), func(ctx context.Context, i int, store tails.Store) (err error) {
		data[i], err = store.ReadTail(ctx, id, known.offset)
		return err
	})
	if !slices.Contains(errs, nil) {
		if errors.Is(errors.Join(errs...), shard.ErrNotFound) {
			return reading{}, errMoved
		}
		return reading{}, fmt.Errorf("%w: no copy of the tail %s can be read: %s", ErrIncomplete, id, cmp.Or(errs...).Error())
	}
	known.read = len(errs) - len(slices.DeleteFunc(errs, func(err error) bool { return err == nil }))
	merged := known.extend(id, data)
	if !merged.damaged {
		r.cache.Add(id, merged)
	}
	return merged, nil
}

// extend adds the frames in the copies' bytes from the reading's offset on. Copies have the same
// frames at the same places, so each is taken from any that has it sound.
func (r reading) extend(id tails.ID, data [][]byte) reading {
	for start, at := r.offset, 0; ; {
		var found frame
		sound := 0
		for _, d := range data {
			if f, ok := parseFrame(id, d[min(at, len(d)):]); ok {
				found, sound = f, sound+1
			}
		}
		if sound == 0 {
			if at = nextFrame(id, data, at); at < 0 {
				return r
			}
			r.damaged = true
			continue
		}
		// A frame is written only once the one before it is on every copy.
		r.sure, r.offset = len(r.frames), start+int64(at)
		found.bytes = bytes.Clone(found.bytes)
		r.frames, at = append(r.frames, found), at+len(found.bytes)
		if sound >= copies {
			r.sure, r.offset = len(r.frames), start+int64(at)
		}
	}
}

// nextFrame returns the first place beyond this one at which any copy has a sound frame, or -1.
func nextFrame(id tails.ID, data [][]byte, after int) int {
	first := -1
	for _, d := range data {
		for at := after + 1; at < len(d); at++ {
			skip := bytes.Index(d[at:], []byte(magic))
			if skip < 0 {
				break
			}
			if _, ok := parseFrame(id, d[at+skip:]); ok {
				if first < 0 || at+skip < first {
					first = at + skip
				}
				break
			}
			at += skip
		}
	}
	return first
}
