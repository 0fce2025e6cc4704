package embedded

import (
	"encoding/binary"
	"strings"

	"hexad/lib/catalog"
	"hexad/lib/content"
)

// The first byte of a key names its space. A slot is a name, a NUL and a
// big-endian number of 8 bytes; versions are as catalog.EncodeVersionAt writes
// them, with Issued set on the latest alone.
//
//	m "format", m "cluster"    the format level, and the cluster id
//	m "counter"                the journal's counter, once that has begun
//	v slot                     every version
//	c name                     the latest again, unless it is a delete marker
//	d name                     the latest again, if it is; number 0 if there is none
//	e slot                     nothing: the version has a time to live
//	r hash v slot              nothing: the version refers to this content
//	r hash k kind NUL key      nothing: the record does
//	t slot                     a removed version's Op, and as Created when it went
//	k kind NUL key             a record
const (
	formatKey  = "mformat"
	clusterKey = "mcluster"
	counterKey = "mcounter"

	spaceVersions   space = "v"
	spaceCurrent    space = "c"
	spaceDeleted    space = "d"
	spaceExpiring   space = "e"
	spaceReferences space = "r"
	spaceTombstones space = "t"
	spaceRecords    space = "k"

	slotSuffix = 1 + 8
)

// space is a prefix of keys.
type space string

func (s space) key(rest string) []byte {
	return append(append(make([]byte, 0, len(s)+len(rest)+slotSuffix), s...), rest...)
}

func (s space) slot(name string, number int64) []byte {
	return binary.BigEndian.AppendUint64(append(s.key(name), 0), uint64(number))
}

// nameOf returns the name in one of the space's slots.
func (s space) nameOf(slot []byte) []byte { return slot[len(s) : len(slot)-slotSuffix] }

// bound returns a key that follows exactly the slots of the names before text.
func (s space) bound(text string) []byte {
	if name, _, cut := strings.Cut(text, "\x00"); cut {
		return append(s.key(name), 1)
	}
	return s.key(text)
}

func referencesTo(hash content.Hash) space { return spaceReferences + space(hash[:]) }

func recordsOf(kind catalog.Kind) space { return spaceRecords + space(kind) + "\x00" }
