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
// imply, then the number of a container.
const (
	bucketBits    = 10
	containerBits = 18
	containerMask = 1<<containerBits - 1
)

// index says which containers hold something under each key, in key order. Buckets
// are sorted slices, which cost little more than their entries and, since hashes
// are uniform, stay short enough to insert into.
type index struct {
	buckets    [1 << bucketBits][]uint64
	count      int64
	containers []container // by number; nil where a number is free
	sizes      []int       // entries on each container
	numbers    map[container]uint64
}

func split(k key) (bucket int, entry uint64) {
	return int(k >> (64 - bucketBits)), uint64(k) << bucketBits
}

// number returns a container's number, giving it one if need be.
func (x *index) number(cont container) uint64 {
	n, known := x.numbers[cont]
	if known {
		return n
	}
	free := slices.Index(x.containers, nil)
	if free < 0 {
		// Disks share out the numbers, and limit their volumes to suit.
		free = len(x.containers)
		x.containers, x.sizes = append(x.containers, nil), append(x.sizes, 0)
	}
	if x.numbers == nil {
		x.numbers = make(map[container]uint64)
	}
	x.containers[free], x.numbers[cont] = cont, uint64(free)
	return uint64(free)
}

// lookup appends the containers of a key to into.
func (x *index) lookup(k key, into []container) []container {
	b, first := split(k)
	bucket := x.buckets[b]
	i, _ := slices.BinarySearch(bucket, first)
	for ; i < len(bucket) && bucket[i]&^containerMask == first; i++ {
		into = append(into, x.containers[bucket[i]&containerMask])
	}
	return into
}

// next returns the first key that is at least k.
func (x *index) next(k key) (key, bool) {
	for b, first := split(k); b < len(x.buckets); b, first = b+1, 0 {
		if i, _ := slices.BinarySearch(x.buckets[b], first); i < len(x.buckets[b]) {
			return key(uint64(b)<<(64-bucketBits) | x.buckets[b][i]&^containerMask>>bucketBits), true
		}
	}
	return 0, false
}

func (x *index) add(p place) {
	b, entry := split(p.key)
	n := x.number(p.container)
	entry |= n
	bucket := x.buckets[b]
	i, present := slices.BinarySearch(bucket, entry)
	if present {
		return
	}
	if len(bucket) == cap(bucket) {
		bucket = resize(bucket)
	}
	x.buckets[b] = slices.Insert(bucket, i, entry)
	x.count++
	x.sizes[n]++
}

// remove reports whether the entry was there.
func (x *index) remove(p place) bool {
	n, known := x.numbers[p.container]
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
func (x *index) addAll(contents map[container][]key) {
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
	for cont, keys := range contents {
		n := x.number(cont)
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

// removeContainers forgets the containers that gone picks, and all their entries.
func (x *index) removeContainers(gone func(container) bool) {
	for cont, n := range x.numbers {
		if gone(cont) {
			x.containers[n], x.sizes[n] = nil, 0
			delete(x.numbers, cont)
		}
	}
	for b, bucket := range x.buckets {
		kept := slices.DeleteFunc(bucket, func(entry uint64) bool { return x.containers[entry&containerMask] == nil })
		x.count -= int64(len(bucket) - len(kept))
		x.buckets[b] = trim(kept)
	}
}

// release frees the number of a container that has no entries.
func (x *index) release(cont container) {
	if n, known := x.numbers[cont]; known && x.sizes[n] == 0 {
		x.containers[n] = nil
		delete(x.numbers, cont)
	}
}

// resize leaves little to spare, where append would double.
func resize(bucket []uint64) []uint64 {
	return append(slices.Grow([]uint64(nil), len(bucket)+len(bucket)/32+1), bucket...)
}

func trim(bucket []uint64) []uint64 {
	if cap(bucket) > len(bucket)+len(bucket)/3+4 {
		return resize(bucket)
	}
	return bucket
}
