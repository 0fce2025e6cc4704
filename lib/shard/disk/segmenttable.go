package disk

import (
	"encoding/binary"
	"maps"
	"slices"
	"sync"

	"hexad/internal/tails"
	"hexad/lib/content"
)

// storedSegment is a synced record. It never changes.
type storedSegment struct {
	tails.Segment
	disk *disk
}

// digest covers what Supersedes compares, so servers that would exchange nothing agree.
func (s *storedSegment) digest() uint64 {
	raw := append(make([]byte, 0, 72), s.Hash[:]...)
	for _, n := range []uint64{s.ID.Stream, uint64(s.ID.Epoch), uint64(s.ID.Index), uint64(s.Edition), uint64(s.Size)} {
		raw = binary.BigEndian.AppendUint64(raw, n)
	}
	sum := content.Sum(raw)
	return binary.BigEndian.Uint64(sum[:])
}

// segmentTable holds the records of the disks in service. It does no I/O.
type segmentTable struct {
	mu      sync.Mutex
	byID    map[tails.ID]*storedSegment
	pins    map[content.Hash]int
	bytes   int64
	digest  uint64
	changes int64
	sorted  []*storedSegment // never changed; nil when it is out of date
}

func newSegmentTable() *segmentTable {
	return &segmentTable{byID: make(map[tails.ID]*storedSegment), pins: make(map[content.Hash]int)}
}

// count adds a record to the totals, or with a sign of -1 takes it away. The caller holds mu.
func (st *segmentTable) count(s *storedSegment, sign int64) {
	if !s.Hash.IsZero() {
		if st.pins[s.Hash] += int(sign); st.pins[s.Hash] == 0 {
			delete(st.pins, s.Hash)
		}
	}
	s.disk.space.used.Add(sign * segmentSize)
	st.bytes += sign * s.Size
	st.digest ^= s.digest()
	st.changes++
	st.sorted = nil
}

// add takes a record, unless its disk has failed or it supersedes nothing. It returns the
// one that it replaced.
func (st *segmentTable) add(s *storedSegment) (replaced *storedSegment, err error) {
	st.mu.Lock()
	defer st.mu.Unlock()
	if err := s.disk.problem(); err != nil {
		return nil, err
	}
	if replaced = st.byID[s.ID]; replaced != nil {
		if !s.Supersedes(&replaced.Segment) {
			return nil, nil
		}
		st.count(replaced, -1)
	}
	st.byID[s.ID] = s
	st.count(s, 1)
	return replaced, nil
}

func (st *segmentTable) remove(s *storedSegment) {
	st.mu.Lock()
	defer st.mu.Unlock()
	if st.byID[s.ID] == s {
		delete(st.byID, s.ID)
		st.count(s, -1)
	}
}

func (st *segmentTable) forgetDisk(d *disk) {
	st.mu.Lock()
	defer st.mu.Unlock()
	for id, s := range st.byID {
		if s.disk == d {
			delete(st.byID, id)
			st.count(s, -1)
		}
	}
}

func (st *segmentTable) find(id tails.ID) *storedSegment {
	st.mu.Lock()
	defer st.mu.Unlock()
	return st.byID[id]
}

func (st *segmentTable) pinned(hash content.Hash) bool {
	st.mu.Lock()
	defer st.mu.Unlock()
	return st.pins[hash] > 0
}

// all returns the records in ID order. It sorts them without the lock.
func (st *segmentTable) all() []*storedSegment {
	st.mu.Lock()
	if sorted := st.sorted; sorted != nil {
		st.mu.Unlock()
		return sorted
	}
	all, changes := slices.AppendSeq(make([]*storedSegment, 0, len(st.byID)), maps.Values(st.byID)), st.changes
	st.mu.Unlock()
	slices.SortFunc(all, func(a, b *storedSegment) int { return a.ID.Compare(b.ID) })
	st.mu.Lock()
	defer st.mu.Unlock()
	if st.changes == changes {
		st.sorted = all
	}
	return all
}

func (st *segmentTable) summarize(summary *tails.Summary) {
	st.mu.Lock()
	defer st.mu.Unlock()
	summary.Segments, summary.SegmentBytes, summary.Digest = int64(len(st.byID)), st.bytes, st.digest
}
