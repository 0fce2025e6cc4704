package feed

import (
	"container/heap"
	"hash/maphash"

	"hexad/internal/slot"
	"hexad/lib/catalog"
)

// name is what revisions order the changes of.
type name struct {
	kind catalog.Kind
	name string
}

func (it *item) key() name { return name{it.Kind, it.Name} }

// waiting has the items of each name that have not been given.
type waiting map[name]*byRevision

func (w waiting) add(it *item) {
	if items := w[it.key()]; items != nil {
		heap.Push(items, it)
	} else {
		w[it.key()] = &byRevision{it}
	}
}

// earliest returns the item of this one's name that has the lowest revision.
func (w waiting) earliest(it *item) *item {
	if first := (*w[it.key()])[0]; first.revision < it.revision {
		return first
	}
	return it
}

// drop is told of an item that has been given.
func (w waiting) drop(it *item) {
	items := w[it.key()]
	for items.Len() > 0 && (*items)[0].given {
		heap.Pop(items)
	}
	if items.Len() == 0 {
		delete(w, it.key())
	}
}

// byRevision is a heap.
type byRevision []*item

func (b *byRevision) Len() int           { return len(*b) }
func (b *byRevision) Less(i, j int) bool { return (*b)[i].revision < (*b)[j].revision }
func (b *byRevision) Swap(i, j int)      { (*b)[i], (*b)[j] = (*b)[j], (*b)[i] }

func (b *byRevision) Push(pushed any) {
	if it, ok := pushed.(*item); ok {
		*b = append(*b, it)
	}
}

func (b *byRevision) Pop() any {
	last := len(*b) - 1
	it := (*b)[last]
	(*b)[last], *b = nil, (*b)[:last]
	return it
}

// remembered is how many changes a reader surely remembers.
const remembered = 16384

// recent recognises the entry of a repeated request, which has the slot and revision of the first.
// It keeps 64-bit hashes under a seed of its own, so nobody can choose names that collide.
type recent struct {
	seed         maphash.Seed
	newer, older map[uint64]struct{}
}

func newRecent() recent { return recent{seed: maphash.MakeSeed(), newer: map[uint64]struct{}{}} }

// add reports whether the change is new.
func (r *recent) add(key slot.Key, revision slot.Revision) bool {
	sum := maphash.Comparable(r.seed, slot.Change{Key: key, Revision: revision})
	_, inNewer := r.newer[sum]
	_, inOlder := r.older[sum]
	if len(r.newer) >= remembered {
		r.newer, r.older = map[uint64]struct{}{}, r.newer
	}
	r.newer[sum] = struct{}{}
	return !inNewer && !inOlder
}
