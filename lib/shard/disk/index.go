package disk

import (
	"encoding/binary"
	"fmt"
	"slices"

	"hexad/lib/content"
)

// key is the first seven bytes of a hash, followed by a zero byte. Keys sort as
// their hashes do, and different hashes may share one.
type key uint64

func keyOf(hash content.Hash) key { return key(binary.BigEndian.Uint64(hash[:]) &^ 0xff) }

func (k key) String() string { return fmt.Sprintf("%014x", uint64(k)>>8) }

// An index entry is eight bytes: the 46 bits of a key that its bucket does not
// imply, then the number of a shelf.
const (
	bucketBits = 10
	shelfBits  = 18
	shelfMask  = 1<<shelfBits - 1
)

// index says which shelves hold something under each key, in key order. Buckets
// are sorted slices, which cost little more than their entries and, since hashes
// are uniform, stay short enough to insert into.
type index struct {
	buckets [1 << bucketBits][]uint64
	count   int64
	shelves []shelf // by number; nil where a number is free
	sizes   []int   // entries on each shelf
	numbers map[shelf]uint64
}

func split(k key) (bucket int, entry uint64) {
	return int(k >> (64 - bucketBits)), uint64(k) << bucketBits
}

// number returns a shelf's number, giving it one if need be.
func (x *index) number(sh shelf) uint64 {
	n, known := x.numbers[sh]
	if known {
		return n
	}
	free := slices.Index(x.shelves, nil)
	if free < 0 {
		// Disks share out the numbers, and limit their volumes to suit.
		free = len(x.shelves)
		x.shelves, x.sizes = append(x.shelves, nil), append(x.sizes, 0)
	}
	if x.numbers == nil {
		x.numbers = make(map[shelf]uint64)
	}
	x.shelves[free], x.numbers[sh] = sh, uint64(free)
	return uint64(free)
}

// lookup appends the shelves of a key to into.
func (x *index) lookup(k key, into []shelf) []shelf {
	b, first := split(k)
	bucket := x.buckets[b]
	i, _ := slices.BinarySearch(bucket, first)
	for ; i < len(bucket) && bucket[i]&^shelfMask == first; i++ {
		into = append(into, x.shelves[bucket[i]&shelfMask])
	}
	return into
}

// next returns the first key that is at least k.
func (x *index) next(k key) (key, bool) {
	for b, first := split(k); b < len(x.buckets); b, first = b+1, 0 {
		if i, _ := slices.BinarySearch(x.buckets[b], first); i < len(x.buckets[b]) {
			return key(uint64(b)<<(64-bucketBits) | x.buckets[b][i]&^shelfMask>>bucketBits), true
		}
	}
	return 0, false
}

func (x *index) add(p place) {
	b, entry := split(p.key)
	n := x.number(p.shelf)
	entry |= n
	bucket := x.buckets[b]
	i, present := slices.BinarySearch(bucket, entry)
	if present {
		return
	}
	if len(bucket) == cap(bucket) {
		bucket = refit(bucket)
	}
	x.buckets[b] = slices.Insert(bucket, i, entry)
	x.count++
	x.sizes[n]++
}

// remove reports whether the entry was there.
func (x *index) remove(p place) bool {
	n, known := x.numbers[p.shelf]
	b, entry := split(p.key)
	i, present := slices.BinarySearch(x.buckets[b], entry|n)
	if !known || !present {
		return false
	}
	x.buckets[b] = trim(slices.Delete(x.buckets[b], i, i+1))
	x.count--
	x.sizes[n]--
	return true
}

// addAll is add for everything on a disk that was just loaded.
func (x *index) addAll(contents map[shelf][]key) {
	var extra [len(x.buckets)]int
	for _, keys := range contents {
		for _, k := range keys {
			b, _ := split(k)
			extra[b]++
		}
		x.count += int64(len(keys))
	}
	for b, n := range extra {
		x.buckets[b] = slices.Grow(x.buckets[b], n)
	}
	for sh, keys := range contents {
		n := x.number(sh)
		x.sizes[n] += len(keys)
		for _, k := range keys {
			b, entry := split(k)
			x.buckets[b] = append(x.buckets[b], entry|n)
		}
	}
	for _, bucket := range x.buckets {
		slices.Sort(bucket)
	}
}

// removeShelves forgets the shelves that gone picks, and all their entries.
func (x *index) removeShelves(gone func(shelf) bool) {
	for sh, n := range x.numbers {
		if gone(sh) {
			x.shelves[n], x.sizes[n] = nil, 0
			delete(x.numbers, sh)
		}
	}
	for b, bucket := range x.buckets {
		kept := slices.DeleteFunc(bucket, func(entry uint64) bool { return x.shelves[entry&shelfMask] == nil })
		x.count -= int64(len(bucket) - len(kept))
		x.buckets[b] = trim(kept)
	}
}

// release frees the number of a shelf that has no entries.
func (x *index) release(sh shelf) {
	if n, known := x.numbers[sh]; known && x.sizes[n] == 0 {
		x.shelves[n] = nil
		delete(x.numbers, sh)
	}
}

// refit leaves little to spare, where append would double.
func refit(bucket []uint64) []uint64 {
	return append(slices.Grow([]uint64(nil), len(bucket)+len(bucket)/32+1), bucket...)
}

func trim(bucket []uint64) []uint64 {
	if cap(bucket) > len(bucket)+len(bucket)/3+4 {
		return refit(bucket)
	}
	return bucket
}
