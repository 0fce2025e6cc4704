package disk

import (
	"reflect"
	"sync"
	"time"
)

// diskSet is the server's disks, one for each root, and the record that they all
// should hold. It does no I/O.
type diskSet struct {
	mu     sync.Mutex // the inventory uses it too
	disks  []*disk
	record record
}

func (set *diskSet) all() []*disk {
	set.mu.Lock()
	defer set.mu.Unlock()
	return append([]*disk(nil), set.disks...)
}

func (set *diskSet) inService() []*disk {
	set.mu.Lock()
	defer set.mu.Unlock()
	return set.inServiceLocked()
}

func (set *diskSet) inServiceLocked() []*disk {
	disks := make([]*disk, 0, len(set.disks))
	for _, d := range set.disks {
		if d.failure.Load() == nil {
			disks = append(disks, d)
		}
	}
	return disks
}

func (set *diskSet) currentRecord() record {
	set.mu.Lock()
	defer set.mu.Unlock()
	return set.record
}

// changeRecord edits the record in memory, under mu. The caller holds recorder.writing.
func (set *diskSet) changeRecord(edit func(*record)) {
	set.mu.Lock()
	defer set.mu.Unlock()
	before := set.record
	if edit(&set.record); !reflect.DeepEqual(before, set.record) {
		set.record.Revision++
	}
}

// put makes d the disk of the root with the given number.
func (set *diskSet) put(i int, d *disk) {
	set.mu.Lock()
	defer set.mu.Unlock()
	set.disks[i] = d
}

// noteReadError returns how many errors a copy has now had, and how many copies on
// its disk have had any.
func (set *diskSet) noteReadError(p place) (errorsHere, unreadable int) {
	d := p.container.disk()
	set.mu.Lock()
	defer set.mu.Unlock()
	d.readErrors[p]++
	return d.readErrors[p], len(d.readErrors)
}

// noteGone records the first time at which a disk was found missing from its root.
func (set *diskSet) noteGone(d *disk) {
	set.mu.Lock()
	defer set.mu.Unlock()
	if d.goneSince.IsZero() {
		d.goneSince = time.Now()
	}
}

func (set *diskSet) goneSince(d *disk) time.Time {
	set.mu.Lock()
	defer set.mu.Unlock()
	return d.goneSince
}

func idsOf(disks []*disk) []string {
	ids := make([]string, len(disks))
	for i, d := range disks {
		ids[i] = d.id
	}
	return ids
}
