package disk

import (
	"math/rand/v2"
	"slices"
	"time"

	"hexad/lib/content"
	"hexad/lib/shard"
)

type mark struct {
	id    shard.ID
	value uint64
	made  time.Time
}

type marks struct {
	byKey map[key][]mark
	last  uint64
}

// newMarks counts from a random point, so that no mark of an earlier run recurs.
func newMarks() marks { return marks{last: rand.Uint64() >> 1} }

func (m *marks) find(id shard.ID) (mark, bool) {
	for _, found := range m.byKey[keyOf(id.Hash)] {
		if found.id == id {
			return found, true
		}
	}
	return mark{}, false
}

func (m *marks) set(id shard.ID) {
	if _, marked := m.find(id); marked {
		return
	}
	if m.byKey == nil {
		m.byKey = make(map[key][]mark)
	}
	m.last++
	k := keyOf(id.Hash)
	m.byKey[k] = append(m.byKey[k], mark{id: id, value: m.last, made: time.Now()})
}

func (m *marks) clear(hash content.Hash) {
	m.drop(keyOf(hash), func(found mark) bool { return found.id.Hash == hash })
}

func (m *marks) drop(k key, which func(mark) bool) {
	if kept := slices.DeleteFunc(m.byKey[k], which); len(kept) > 0 {
		m.byKey[k] = kept
		return
	}
	if delete(m.byKey, k); len(m.byKey) == 0 {
		m.byKey = nil // a map never shrinks by itself
	}
}
