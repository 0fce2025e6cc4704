package disk

import (
	"log/slog"
	"slices"
	"sync"
	"time"

	"hexad/internal/formats"
	"hexad/lib/content"
	"hexad/lib/shard"
)

// inventory is what the server knows of its shards in memory: where each copy is,
// which shards are marked for collection, and how many were lost. Each method is
// one atomic step, and none does I/O.
//
// Marks and the index share one lock, and that is what makes collection safe.
// Locate clears a hash's marks in the same step as it looks the hash up; Purge
// takes a shard out of the index in the same step as it finds the mark intact.
// Writers, Mark and Purge also hold the key's lock throughout, so a purge never
// removes from the disk what a writer has just found or put there.
type inventory struct {
	set *diskSet
	log *slog.Logger

	// mu is the disk set's lock. Sharing it lets a purge check the record's list of
	// backups, and a disk leave service and the index, in one step.
	mu     *sync.Mutex
	index  index
	marks  marks
	losses int64

	journal journalTables // has locks of its own, which may be taken under mu
}

func newInventory(set *diskSet, log *slog.Logger) *inventory {
	return &inventory{set: set, log: log, mu: &set.mu, marks: newMarks(), journal: journalTables{newTailTable(), newSegmentTable()}}
}

// addDisk adds the shards of a disk that was just loaded, and counts those it had lost.
func (inv *inventory) addDisk(shards map[container][]key, losses int64) {
	inv.mu.Lock()
	defer inv.mu.Unlock()
	inv.index.addAll(shards)
	inv.losses += losses
}

// remove takes a copy out of the index, and reports whether it was there.
func (inv *inventory) remove(p place) bool {
	inv.mu.Lock()
	defer inv.mu.Unlock()
	return inv.index.remove(p)
}

// release forgets a container, if the index has no entries for it.
func (inv *inventory) release(cont container) {
	inv.mu.Lock()
	defer inv.mu.Unlock()
	inv.index.release(cont)
}

func (inv *inventory) mark(id shard.ID) {
	inv.mu.Lock()
	defer inv.mu.Unlock()
	inv.marks.set(id)
}

func (inv *inventory) lookup(k key) []container {
	inv.mu.Lock()
	defer inv.mu.Unlock()
	return inv.index.lookup(k, nil)
}

// unmarkAndLookup clears a hash's marks and looks it up, in one step.
func (inv *inventory) unmarkAndLookup(hash content.Hash) []container {
	inv.mu.Lock()
	defer inv.mu.Unlock()
	inv.marks.clear(hash)
	return inv.index.lookup(keyOf(hash), nil)
}

func (inv *inventory) nextKey(from key) (key, []container) {
	inv.mu.Lock()
	defer inv.mu.Unlock()
	k, found := inv.index.next(from)
	if !found {
		return 0, nil
	}
	return k, inv.index.lookup(k, nil)
}

func (inv *inventory) entryFor(c storedCopy) shard.Entry {
	entry := shard.Entry{Info: c.Info, Stored: c.storedSize()}
	inv.mu.Lock()
	defer inv.mu.Unlock()
	if m, marked := inv.marks.find(c.ID); marked {
		entry.Mark, entry.MarkAge = m.value, time.Since(m.made)
	}
	return entry
}

// publish adds a synced copy to the index, unless its disk has failed.
func (inv *inventory) publish(p place) error {
	inv.mu.Lock()
	defer inv.mu.Unlock()
	if err := p.container.disk().problem(); err != nil {
		return err
	}
	inv.index.add(p)
	return nil
}

// lose takes a copy out of the index, and reports whether it was there.
func (inv *inventory) lose(p place, why error) bool {
	inv.mu.Lock()
	present := inv.index.remove(p)
	if present {
		inv.losses++
		inv.dropOrphanedMarks(p.key)
	}
	inv.mu.Unlock()
	if present {
		p.container.disk().files.markStale(p.key)
		inv.log.Error("a shard is lost", "root", p.container.disk().root, "key", p.key, "error", why)
	}
	return present
}

// loseTail counts a tail whose file has gone.
func (inv *inventory) loseTail(t *tail, why error) {
	inv.mu.Lock()
	inv.losses++
	inv.mu.Unlock()
	inv.log.Error("a copy of a journal's tail is lost", "root", t.file.disk.root, "tail", t.id, "error", why)
}

// removeIfMarked takes a shard's copies out of the index if its mark is still the
// given one. Unless the shard is surplus, the mark must also be older than grace,
// and the content must not be a backup or a segment.
func (inv *inventory) removeIfMarked(m shard.Marked, copies []storedCopy, grace time.Duration) bool {
	inv.mu.Lock()
	defer inv.mu.Unlock()
	current, marked := inv.marks.find(m.ID)
	kept := slices.ContainsFunc(inv.set.record.Backups, func(b shard.Backup) bool { return b.Hash == m.Hash }) || inv.journal.segments.pinned(m.Hash)
	if !marked || current.value != m.Mark || !m.Surplus && (time.Since(current.made) <= grace || kept) {
		return false
	}
	inv.marks.drop(keyOf(m.Hash), func(found mark) bool { return found.id == m.ID })
	for _, c := range copies {
		inv.index.remove(c.place)
	}
	return true
}

// failDisk takes a disk out of service. Nothing on it is changed.
func (inv *inventory) failDisk(d *disk, why error) {
	inv.mu.Lock()
	defer inv.mu.Unlock()
	if !d.failure.CompareAndSwap(nil, &why) {
		return
	}
	inv.losses++
	inv.index.removeContainers(func(cont container) bool { return cont.disk() == d })
	inv.journal.forgetDisk(d)
	for k := range inv.marks.byKey {
		inv.dropOrphanedMarks(k)
	}
	inv.log.Error("a disk is out of service", "root", d.root, "error", why)
}

// dropOrphanedMarks forgets the marks of a key that has nothing left under it.
// The caller holds mu.
func (inv *inventory) dropOrphanedMarks(k key) {
	if len(inv.index.lookup(k, nil)) == 0 {
		inv.marks.drop(k, func(mark) bool { return true })
	}
}

// status describes the shards, the disks and the record at one instant.
func (inv *inventory) status(grace time.Duration) shard.Status {
	inv.mu.Lock()
	defer inv.mu.Unlock()
	status := shard.Status{
		ID:        inv.set.record.Server,
		ClusterID: inv.set.record.Cluster,
		Grace:     grace,
		Draining:  inv.set.record.Draining,
		Shards:    inv.index.count,
		Losses:    inv.losses,
		Backups:   slices.Clone(inv.set.record.Backups),
		Level:     inv.set.record.Format,
		MaxLevel:  formats.Latest,
		Journal:   inv.journal.summary(),
	}
	for _, d := range inv.set.disks {
		report := d.report()
		status.Disks = append(status.Disks, report)
		if report.State != shard.DiskFailed {
			status.Capacity += report.Capacity
			status.Free += report.Free
			status.Stored += d.space.stored.Load()
		}
	}
	return status
}
