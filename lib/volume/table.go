package volume

import (
	"math/bits"
	"slices"
)

const (
	// A page is small enough to shift on every insertion, and grows in steps
	// small enough that little of it is spare.
	pageEntries = 256
	pageStep    = 16

	// keysPerWord is the fullest that the filter gets: about 1 false hit in 60.
	keysPerWord = 5
)

// table is the index in memory: the newest entry of each key, deletions too, in
// key order. It takes about 20 bytes for each and holds no pointers to scan but
// one to each page.
type table struct {
	pages  [][]entry
	firsts []uint64 // the lowest key that belongs on each page
	// filter is a Bloom filter with all of a key's bits in one word, so that
	// asking every volume on a disk costs one cache miss for each.
	filter []uint64

	keys      int
	live      int64
	liveBytes int64
}

func (t *table) get(key uint64) (entry, bool) {
	if t.keys == 0 {
		return entry{}, false
	}
	if word, mask := t.filterBits(key); *word&mask != mask {
		return entry{}, false
	}
	p, i, found := t.find(key)
	if !found {
		return entry{}, false
	}
	return t.pages[p][i], true
}

// find returns the page and position where key is or would go.
func (t *table) find(key uint64) (p, i int, found bool) {
	p, exact := slices.BinarySearch(t.firsts, key)
	if !exact {
		p--
	}
	page := t.pages[p]
	for end := len(page); i < end; {
		if middle := (i + end) / 2; page[middle].key < key {
			i = middle + 1
		} else {
			end = middle
		}
	}
	return p, i, i < len(page) && page[i].key == key
}

func (t *table) put(e entry) {
	if t.pages == nil {
		t.pages, t.firsts = [][]entry{nil}, []uint64{0}
	}
	t.count(e, 1)
	p, i, found := t.find(e.key)
	page := t.pages[p]
	if found {
		t.count(page[i], -1)
		page[i] = e
		return
	}
	if len(page) == cap(page) {
		page = withRoom(page)
	}
	page = slices.Insert(page, i, e)
	t.pages[p] = page
	if len(page) == pageEntries {
		left, right := page[:pageEntries/2], page[pageEntries/2:]
		t.pages[p] = withRoom(left)
		t.pages = slices.Insert(t.pages, p+1, withRoom(right))
		t.firsts = slices.Insert(t.firsts, p+1, right[0].key)
	}
	if t.keys++; t.keys > len(t.filter)*keysPerWord {
		t.growFilter()
	}
	word, mask := t.filterBits(e.key)
	*word |= mask
}

func withRoom(page []entry) []entry {
	return append(slices.Grow([]entry(nil), len(page)+pageStep), page...)
}

func (t *table) count(e entry, sign int64) {
	if !e.deleted() {
		t.live += sign
		t.liveBytes += sign * e.footprint()
	}
}

func (t *table) filterBits(key uint64) (word *uint64, mask uint64) {
	high, low := bits.Mul64(key^0xA0761D6478BD642F, 0x9E3779B97F4A7C15)
	hash := (high ^ low) * 0xE7037ED1A0B428DB
	i, rest := bits.Mul64(hash, uint64(len(t.filter)))
	return &t.filter[i], 1<<(rest>>58) | 1<<(rest>>52&63) | 1<<(rest>>46&63) | 1<<(rest>>40&63)
}

func (t *table) growFilter() {
	t.filter = make([]uint64, max(2*len(t.filter), 8))
	for _, page := range t.pages {
		for _, e := range page {
			word, mask := t.filterBits(e.key)
			*word |= mask
		}
	}
}

// appendLive fills the spare capacity of to with live entries, from key from up.
func (t *table) appendLive(to []entry, from uint64) []entry {
	if t.keys == 0 {
		return to
	}
	for p, i, _ := t.find(from); p < len(t.pages); p, i = p+1, 0 {
		for _, e := range t.pages[p][i:] {
			if len(to) == cap(to) {
				return to
			}
			if !e.deleted() {
				to = append(to, e)
			}
		}
	}
	return to
}
