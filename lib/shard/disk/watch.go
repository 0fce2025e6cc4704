package disk

import (
	"sync"
	"sync/atomic"
)

// writeWatch notices writes of the journal and of disk.json that hang. Unlike space,
// which does that for shards, it takes no lock.
type writeWatch struct {
	underWay, stalled atomic.Int64

	hung   chan struct{} // closed after the disk has failed
	giveUp func()        // closes hung, and may be repeated
}

func newWriteWatch() *writeWatch {
	w := &writeWatch{hung: make(chan struct{})}
	w.giveUp = sync.OnceFunc(func() { close(w.hung) })
	return w
}

func (w *writeWatch) begin() *writeWatch {
	w.underWay.Add(1)
	return w
}

func (w *writeWatch) end() {
	w.underWay.Add(-1)
	w.stalled.Store(0)
}

// countStall is like that of space.
func (w *writeWatch) countStall() int {
	if w.underWay.Load() == 0 {
		return 0
	}
	return int(w.stalled.Add(1))
}

// unlessHung runs work on a disk, for a caller that holds a lock which the other disks need
// too. If the disk is failed for hanging, it returns and leaves work running; so the caller
// may use what work sets only after a success.
func unlessHung(d *disk, work func() error) error {
	done := make(chan error, 1)
	d.writes.begin()
	go func() {
		err := work()
		d.writes.end()
		done <- err
	}()
	select {
	case err := <-done:
		return err
	case <-d.writes.hung:
		return d.problem()
	}
}
