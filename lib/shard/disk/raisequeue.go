package disk

import (
	"context"
	"sync"

	"golang.org/x/sync/semaphore"

	"hexad/internal/tails"
)

// raiseQueue lets the callers that wait to raise the ledger share one write. Their ledgers
// stay out of the server's record until then, because loading a disk shows the record's.
type raiseQueue struct {
	recorder *recorder

	turn   *semaphore.Weighted // lets all callers but one give up waiting for a slow disk
	served int64               // the last ticket that a successful write covered; guarded by turn

	mu      sync.Mutex
	wanted  tails.Ledger // merged from all callers so far
	tickets int64        // how many those are
}

// write succeeds once a write that began after the call has made the ledger durable.
func (q *raiseQueue) write(ctx context.Context, ledger tails.Ledger) error {
	ticket := q.add(ledger)
	if err := q.turn.Acquire(ctx, 1); err != nil {
		return context.Cause(ctx)
	}
	defer q.turn.Release(1)
	if ticket <= q.served {
		return nil
	}
	wanted, last := q.all()
	if err := q.recorder.mergeLedger(wanted); err != nil {
		return err
	}
	q.served = last
	return nil
}

func (q *raiseQueue) add(ledger tails.Ledger) (ticket int64) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.wanted = q.wanted.Merge(ledger)
	q.tickets++
	return q.tickets
}

func (q *raiseQueue) all() (wanted tails.Ledger, lastTicket int64) {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.wanted, q.tickets
}
