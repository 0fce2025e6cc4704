package disk

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"hexad/internal/tails"
	"hexad/lib/vfs"
)

// maxOpenTails bounds the files that are kept open between appends.
const maxOpenTails = 256

// tail is this server's copy of one tail.
type tail struct {
	id      tails.ID
	created time.Time

	// Guarded by tailTable.mu.
	busy     chan struct{} // closed when the append under way ends; nil if there is none
	disk     *disk         // nil until it has a file
	size     int64         // synced
	closed   bool          // to appends that have not begun
	void     bool          // so is the one under way: it must not be acknowledged
	gone     bool          // with its disk, which has also closed busy
	lastUsed int64         // in tailTable.appends

	file tailFile // belongs to the append under way, and otherwise to tailTable.mu
}

// tailTable is what the server knows of its tails and its ledger. It does no I/O under mu.
type tailTable struct {
	mu      sync.Mutex
	byID    map[tails.ID]*tail
	open    map[*tail]bool // those whose files were left open
	appends int64
	// floor refuses appends. The ledger shows it only when it is durable and the
	// appends that came before it have ended.
	floor  tails.Epoch
	ledger tails.Ledger
}

func newTailTable() *tailTable {
	return &tailTable{byID: make(map[tails.ID]*tail), open: make(map[*tail]bool)}
}

// await waits for an append to end. Nil stands for none.
func await(ctx context.Context, busy <-chan struct{}) error {
	if busy == nil {
		return nil
	}
	select {
	case <-busy:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// begin admits an append. The caller then has the tail's file, and calls end.
func (tt *tailTable) begin(ctx context.Context, a tails.Append) (*tail, error) {
	for {
		t, busy, err := tt.tryBegin(a)
		if busy == nil {
			return t, err
		}
		if err := await(ctx, busy); err != nil {
			return nil, err
		}
	}
}

func (tt *tailTable) tryBegin(a tails.Append) (*tail, <-chan struct{}, error) {
	tt.mu.Lock()
	defer tt.mu.Unlock()
	t := tt.byID[a.ID]
	switch {
	case t == nil && a.Offset != 0:
		return nil, nil, fmt.Errorf("%w: this server has no copy of it", tails.ErrClosed)
	case t != nil && t.closed:
		return nil, nil, tails.ErrClosed
	case t != nil && t.busy != nil:
		return nil, t.busy, nil
	case t != nil && t.size != a.Offset:
		return nil, nil, fmt.Errorf("%w: it ends at %d, not at %d", tails.ErrClosed, t.size, a.Offset)
	case a.Oldest < tt.floor:
		return nil, nil, fmt.Errorf("%w: epoch %d is below %d", tails.ErrBelowFloor, a.Oldest, tt.floor)
	case t == nil:
		t = &tail{id: a.ID, created: time.Now()}
		tt.byID[a.ID] = t
	}
	t.busy = make(chan struct{})
	return t, nil, nil
}

// attach gives a new tail its file, unless that disk has failed.
func (tt *tailTable) attach(t *tail, file tailFile) error {
	tt.mu.Lock()
	defer tt.mu.Unlock()
	err := file.disk.problem()
	if err == nil {
		t.disk, t.file = file.disk, file
	}
	return err
}

// end finishes an append that would take the tail to size, and returns its outcome.
func (tt *tailTable) end(t *tail, size int64, err error) error {
	tt.mu.Lock()
	if err == nil {
		err = t.disk.problem()
	}
	if err == nil && t.void {
		err = fmt.Errorf("%w: its segment was recorded meanwhile", tails.ErrClosed)
	}
	if err == nil {
		t.size = size
	} else {
		t.closed = true
	}
	if t.disk == nil {
		delete(tt.byID, t.id)
	}
	if t.file.handle != nil {
		tt.open[t] = true
	}
	tt.appends++
	if !t.gone {
		close(t.busy)
	}
	t.busy, t.lastUsed = nil, tt.appends
	spare := t.closed || len(tt.open) > maxOpenTails
	tt.mu.Unlock()
	if spare {
		tt.closeFiles(maxOpenTails)
	}
	return err
}

// closeFiles closes the files of closed tails, and of the longest idle beyond keep.
func (tt *tailTable) closeFiles(keep int) {
	var files []vfs.File
	tt.mu.Lock()
	for _, t := range slices.SortedFunc(maps.Keys(tt.open), func(a, b *tail) int { return cmp.Compare(a.lastUsed, b.lastUsed) }) {
		if t.busy == nil && (t.closed || len(tt.open) > keep) {
			files, t.file.handle = append(files, t.file.handle), nil
			delete(tt.open, t)
		}
	}
	tt.mu.Unlock()
	for _, file := range files {
		_ = file.Close() // what was acknowledged is synced
	}
}

// close refuses later appends to a tail, and waits for one under way. It returns the
// tail, if it has a file.
func (tt *tailTable) close(ctx context.Context, id tails.ID) (*tail, error) {
	var busy chan struct{}
	tt.mu.Lock()
	t := tt.byID[id]
	if t != nil {
		t.closed, busy = true, t.busy
	}
	tt.mu.Unlock()
	if err := await(ctx, busy); err != nil || t == nil {
		return nil, err
	}
	tt.closeFiles(maxOpenTails)
	if found, _ := tt.find(id); found != t {
		return nil, nil
	}
	return t, nil
}

// void closes a tail whose segment has been recorded, without waiting. It leaves the file to closeFiles.
func (tt *tailTable) void(id tails.ID) {
	tt.mu.Lock()
	defer tt.mu.Unlock()
	if t := tt.byID[id]; t != nil {
		t.closed, t.void = true, true
	}
}

// find returns a tail that has a file, and its size.
func (tt *tailTable) find(id tails.ID) (t *tail, size int64) {
	tt.mu.Lock()
	defer tt.mu.Unlock()
	if t = tt.byID[id]; t == nil || t.disk == nil {
		return nil, 0
	}
	return t, t.size
}

// remove forgets a tail that close has waited for, and reports whether it was there.
func (tt *tailTable) remove(t *tail) bool {
	tt.mu.Lock()
	defer tt.mu.Unlock()
	if tt.byID[t.id] != t {
		return false
	}
	delete(tt.byID, t.id)
	t.disk.space.used.Add(-t.file.length)
	return true
}

// add takes the tails that were found on a disk. Of two copies it keeps the longer.
func (tt *tailTable) add(found []*tail) {
	tt.mu.Lock()
	defer tt.mu.Unlock()
	for _, t := range found {
		if other := tt.byID[t.id]; other == nil || other.closed && other.busy == nil && other.size < t.size {
			tt.byID[t.id] = t
		}
	}
}

// forgetDisk ends the waits for appends that can no longer be acknowledged, and may never
// end. It leaves the tails' files to closeFiles.
func (tt *tailTable) forgetDisk(d *disk) {
	tt.mu.Lock()
	defer tt.mu.Unlock()
	for id, t := range tt.byID {
		if t.disk == d {
			t.closed, t.gone = true, true
			delete(tt.byID, id)
			if t.busy != nil {
				close(t.busy)
			}
		}
	}
}

// list returns the ledger and the tails at one instant.
func (tt *tailTable) list() (listing tails.Listing) {
	tt.mu.Lock()
	listing.Ledger = tt.ledger
	for _, t := range tt.byID {
		if t.disk != nil {
			// It is closed only when its size is final.
			final := t.void || t.closed && t.busy == nil
			listing.Tails = append(listing.Tails, tails.Copy{ID: t.id, Size: t.size, Closed: final, Age: time.Since(t.created)})
		}
	}
	tt.mu.Unlock()
	slices.SortFunc(listing.Tails, func(a, b tails.Copy) int { return a.ID.Compare(b.ID) })
	return listing
}
