package transfer

import (
	"context"
	"errors"
	"fmt"
	"io"

	"hexad/lib/buffer"
	"hexad/lib/cluster"
	"hexad/lib/content"
	"hexad/lib/shard"
)

const (
	// runSize is how much of a shard is read at once: a little over a mebibyte of
	// content, so that an object of that common size takes one read.
	runSize = 320 << 10
	// runsAhead lets one run be fetched while the one before is decoded.
	runsAhead = 2
)

// ReaderMemory is the buffer space that a Reader of this many stripes holds.
func ReaderMemory(stripes int64) int64 {
	return shard.DataShards * min(stripes*shard.MaxBlockSize, runsAhead*runSize)
}

// source is a place where one shard may be.
type source struct {
	server    *cluster.Server
	id        shard.ID
	guessed   bool  // nobody has seen it there
	notBefore int64 // the first stripe for which it is worth another try
	setbacks  int
	ruined    bool // its last failure was a damaged or missing shard
}

// run is checked blocks, back to back.
type run struct {
	buffer *buffer.Buffer
	rest   []byte
}

// event is a feed's next run, or why it has no more, or both.
type event struct {
	feed *feed
	run  run
	err  error
}

// feed streams one shard from one source. Only credit is shared with its goroutine.
type feed struct {
	source *source
	first  int64
	cancel context.CancelFunc // both nil unless it is pumped
	credit chan struct{}

	runs []run
	next int64 // the stripe of the first block in runs
	err  error // what follows runs
	shut bool
}

// pump reads and checks blocks until stripe end, an error, or ctx's end.
func (f *feed) pump(ctx context.Context, end int64, events chan<- event) {
	growStack(0)
	send := func(e event) bool {
		e.feed = f
		select {
		case events <- e:
			return e.err == nil
		case <-ctx.Done():
			e.run.buffer.Release()
			return false
		}
	}
	id, stripe := f.source.id, f.first
	stream, err := f.source.server.Store.Read(ctx, id, stripe, end-stripe)
	if err != nil {
		send(event{err: err})
		return
	}
	defer stream.Close()

	var carry *buffer.Buffer // the start of a block that the last read cut in two
	defer func() { carry.Release() }()
	for stripe < end {
		select {
		case f.credit <- struct{}{}:
		case <-ctx.Done():
			return
		}
		b := buffer.Get(int(min((end-stripe)*shard.MaxBlockSize, runSize)))
		filled := 0
		if carry != nil {
			filled = copy(b.B, carry.B)
		}
		n, readErr := io.ReadFull(stream, b.B[filled:])
		filled += n

		var good int
		good, stripe, err = checkBlocks(b.B[:filled], id.Number, stripe, end)
		if err == nil && readErr != nil && stripe < end {
			err = fmt.Errorf("the shard stopped at block %d: %w", stripe, readErr)
		}
		if err == nil && stripe < end {
			if carry == nil {
				carry = buffer.Get(shard.MaxBlockSize)
			}
			carry.B = append(carry.B[:0], b.B[good:filled]...)
		}
		if !send(event{run: run{b, b.B[:good]}, err: err}) {
			return
		}
	}
}

// checkBlocks returns the length of the whole, good blocks at the start of data,
// and the stripe that follows them.
func checkBlocks(data []byte, number int, stripe, end int64) (int, int64, error) {
	good := 0
	for ; stripe < end; stripe++ {
		block, err := shard.NextBlock(data[good:])
		if errors.Is(err, io.ErrUnexpectedEOF) {
			break
		}
		if err == nil {
			err = block.Check(number, stripe)
		}
		if err != nil {
			return good, stripe, err
		}
		good += len(block)
	}
	return good, stripe, nil
}

// block returns the feed's block for a stripe, or nil if it has not come. It
// drops the blocks before it.
func (f *feed) block(stripe int64) shard.Block {
	for len(f.runs) > 0 {
		r := &f.runs[0]
		if len(r.rest) == 0 {
			r.buffer.Release()
			f.runs = f.runs[1:]
			if f.credit != nil {
				<-f.credit
			}
			continue
		}
		block := shard.Block(r.rest[:shard.BlockSize(shard.Block(r.rest).EncodedLength())])
		if f.next == stripe {
			return block
		}
		r.rest = r.rest[len(block):]
		f.next++
	}
	return nil
}

func (f *feed) stop() {
	if f.cancel != nil {
		f.cancel()
	}
	f.shut = true
	for _, r := range f.runs {
		r.buffer.Release()
	}
	f.runs = nil
}

func sourceOf(server *cluster.Server, hash content.Hash, edition content.Edition, number int) *source {
	return &source{server: server, id: shard.ID{Hash: hash, Edition: edition, Number: number}}
}
