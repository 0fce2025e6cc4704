package transfer

// A short read goes through shard.Fetcher where it can. It then costs no goroutine
// for each shard, and its own is woken once.

import (
	"errors"
	"fmt"
	"io"
	"sync"

	"hexad/lib/buffer"
	"hexad/lib/shard"
)

// fetched is the unchecked answer to a feed's Fetch.
type fetched struct {
	feed   *feed
	blocks *buffer.Buffer
	err    error
}

// inbox holds answers until they are worth waking the Reader for.
type inbox struct {
	ready chan struct{}

	mu      sync.Mutex
	answers []fetched
	heard   int // feeds that have answered, or that will wake the Reader themselves
}

func (in *inbox) post(answer fetched) {
	in.mu.Lock()
	in.answers = append(in.answers, answer)
	if answer.err == nil {
		in.heard++
	}
	wake := answer.err != nil || in.heard >= shard.DataShards
	in.mu.Unlock()
	if wake {
		select {
		case in.ready <- struct{}{}:
		default:
		}
	}
}

// excuse stops the inbox from waiting for a feed that is pumped.
func (in *inbox) excuse() {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.heard++
}

func (in *inbox) take() []fetched {
	in.mu.Lock()
	defer in.mu.Unlock()
	answers := in.answers
	in.answers = answers[len(answers):]
	return answers
}

// fetch starts a feed by the shortcut, if its store has one and will take it.
func (r *Reader) fetch(f *feed) bool {
	store, ok := f.source.server.Store.(shard.Fetcher)
	if !ok || r.Count > shard.ShortStripes {
		return false
	}
	if r.inbox.ready == nil {
		r.inbox.ready, r.inbox.answers = make(chan struct{}, 1), make([]fetched, 0, shard.DataShards)
	}
	return store.Fetch(f.source.id, f.first, r.First+r.Count-f.first, func(blocks *buffer.Buffer, err error) {
		r.inbox.post(fetched{f, blocks, err})
	})
}

// takeFetched checks the answers that have come, and reports whether there were any.
func (r *Reader) takeFetched() bool {
	answers := r.inbox.take()
	for _, a := range answers {
		switch f, end := a.feed, r.First+r.Count; {
		case f.shut:
			a.blocks.Release()
		case errors.Is(a.err, shard.ErrNotFound), errors.Is(a.err, shard.ErrDamaged):
			f.err = a.err
		case a.err != nil:
			r.pump(f)
		default:
			good, next, err := checkBlocks(a.blocks.B, f.source.id.Number, f.first, end)
			if err == nil && next < end {
				err = fmt.Errorf("the shard stopped at block %d: %w", next, io.ErrUnexpectedEOF)
			}
			r.receive(event{feed: f, run: run{a.blocks, a.blocks.B[:good]}, err: err})
		}
	}
	return len(answers) > 0
}
