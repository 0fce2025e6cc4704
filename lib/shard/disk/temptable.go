package disk

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/google/uuid"
)

// tempOpenTime is how long an idle temp keeps its file open.
const tempOpenTime = time.Minute

// tempTable holds the temp shards that exist, and removes those that are finished
// or abandoned.
type tempTable struct {
	health  *health
	maxIdle time.Duration // for a temp that is not resumable

	mu   sync.Mutex
	byID map[uuid.UUID]*temp
}

func (tt *tempTable) add(temps ...*temp) {
	tt.mu.Lock()
	defer tt.mu.Unlock()
	for _, t := range temps {
		tt.byID[t.id] = t
	}
}

// get returns nil if there is no such temp.
func (tt *tempTable) get(id uuid.UUID) *temp {
	tt.mu.Lock()
	defer tt.mu.Unlock()
	return tt.byID[id]
}

func (tt *tempTable) count() int {
	tt.mu.Lock()
	defer tt.mu.Unlock()
	return len(tt.byID)
}

func (tt *tempTable) all() []*temp {
	tt.mu.Lock()
	defer tt.mu.Unlock()
	return slices.Collect(maps.Values(tt.byID))
}

// forget ends a locked temp, whatever becomes of its files.
func (tt *tempTable) forget(t *temp) {
	t.closeFile()
	t.gone = true
	tt.mu.Lock()
	defer tt.mu.Unlock()
	if tt.byID[t.id] == t {
		delete(tt.byID, t.id)
	}
}

// discard removes a locked temp. If that fails, it stays, to be removed later.
func (tt *tempTable) discard(t *temp) error {
	if err := t.removeFiles(); err != nil {
		t.broken = err
		tt.health.testAfterError(t.disk, err)
		return fmt.Errorf("removing temp shard %s: %w", t.id, err)
	}
	tt.forget(t)
	return nil
}

// forgetDisk forgets the temps of a failed disk.
func (tt *tempTable) forgetDisk(d *disk) {
	for _, t := range tt.all() {
		if t.disk == d {
			t.mu.Lock()
			tt.forget(t)
			t.mu.Unlock()
		}
	}
}

func (tt *tempTable) tidy() error {
	var errs []error
	for _, t := range tt.all() {
		if !t.mu.TryLock() {
			continue // so not idle
		}
		switch idle := time.Since(t.touched); {
		case t.gone || t.disk.problem() != nil:
		case t.committed || !t.resumable && (idle >= tt.maxIdle || t.broken != nil):
			errs = append(errs, tt.discard(t))
		case idle >= tempOpenTime && t.resumable && t.file != nil && t.loaded && t.broken == nil:
			// A write error that nobody has asked about is forgotten with the descriptor.
			errs = append(errs, t.rollBackOn(t.sync()))
			t.closeFile()
		}
		t.mu.Unlock()
	}
	return errors.Join(errs...)
}

// loadTemps keeps the resumable temps, unread, and clears away everything else
// that an earlier run left in temp/.
func (d *disk) loadTemps() ([]*temp, error) {
	names, err := d.fs.List(d.path(tempDir))
	if err != nil {
		return nil, err
	}
	has := func(name string) bool { _, found := slices.BinarySearch(names, name); return found }
	var temps []*temp
	for _, name := range names {
		base, _, _ := strings.Cut(name, ".")
		id, err := uuid.Parse(base)
		switch {
		case err != nil && base != "probe": // not ours
		case !has(base) || !has(base+resumeSuffix):
			if err := d.fs.Remove(d.path(tempDir, name)); err != nil {
				return nil, err
			}
		case name == id.String():
			info, err := d.fs.Stat(d.path(tempDir, name))
			if err != nil {
				return nil, err
			}
			t := &temp{id: id, disk: d, resumable: true, hasSide: true, touched: time.Now()}
			t.setLength(info.Size())
			temps = append(temps, t)
		}
	}
	return temps, nil
}
