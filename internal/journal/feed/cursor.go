package feed

import (
	"encoding/base64"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"math"

	"hexad/internal/tails"
)

// A cursor's text is these bytes in URL-safe base64. n is an unsigned varint.
//
//	format  1 byte
//	store   4 bytes: the CRC-32 of the cluster's id
//	origin  n
//	base    n
//	streams, by rising id:
//	  id      8 bytes
//	  through n
//	  count   n, and for each entry that was given ahead, n: its distance from the number before
//	check   4 bytes: the CRC-32 of all that precedes
//
// The format makes the text start with a letter, so no command line takes it for a flag.
const (
	cursorFormat = 1
	maxCursor    = 32 << 10
)

// cursor says which entries a reader has had.
type cursor struct {
	store  uint32
	origin tails.Epoch // the ledger's
	// base is an epoch below which the reader has had every entry that there will ever be. So
	// only streams with entries at or above it need a place.
	base   tails.Epoch
	places []place
}

// place is how far a reader is in one stream.
type place struct {
	stream  uint64
	through int64   // it has had the entries up to this number,
	ahead   []int64 // and these later ones, which rise
}

func storeOf(clusterID string) uint32 { return crc32.ChecksumIEEE([]byte(clusterID)) }

// check refuses a cursor that the journal no longer continues.
func (c cursor) check(ledger tails.Ledger) error {
	switch {
	case ledger.Origin > c.origin:
		return ErrReset
	case c.base < ledger.Trimmed:
		return ErrTooOld
	}
	return nil
}

func (c cursor) String() string {
	b := binary.BigEndian.AppendUint32(append(make([]byte, 0, 64), cursorFormat), c.store)
	put := func(n int64) { b = binary.AppendUvarint(b, uint64(n)) }
	put(int64(c.origin))
	put(int64(c.base))
	for _, p := range c.places {
		b = binary.BigEndian.AppendUint64(b, p.stream)
		put(p.through)
		put(int64(len(p.ahead)))
		last := p.through
		for _, number := range p.ahead {
			put(number - last)
			last = number
		}
	}
	return base64.RawURLEncoding.EncodeToString(binary.BigEndian.AppendUint32(b, crc32.ChecksumIEEE(b)))
}

// parseCursor reads exactly what String writes.
func parseCursor(text string) (cursor, error) {
	bad := fmt.Errorf("%w: %.60q is not the whole Cursor of a change", ErrBadCursor, text)
	b, err := base64.RawURLEncoding.DecodeString(text)
	if err != nil || len(text) > maxCursor || len(b) < 9 || crc32.ChecksumIEEE(b[:len(b)-4]) != binary.BigEndian.Uint32(b[len(b)-4:]) {
		return cursor{}, bad
	}
	if b[0] != cursorFormat {
		return cursor{}, fmt.Errorf("%w: it was made by a later release than this server's", ErrBadCursor)
	}
	c := cursor{store: binary.BigEndian.Uint32(b[1:])}
	b, ok := b[5:len(b)-4], true
	take := func() int64 {
		n, size := binary.Uvarint(b)
		if size <= 0 || n > math.MaxInt64>>16 {
			ok = false
			return 0
		}
		b = b[size:]
		return int64(n)
	}
	c.origin, c.base = tails.Epoch(take()), tails.Epoch(take())
	for ok && len(b) > 8 {
		p := place{stream: binary.BigEndian.Uint64(b)}
		b = b[8:]
		p.through = take()
		for count, last := take(), p.through; ok && count > 0; count-- {
			step := take()
			last, ok = last+step, ok && step > 0
			p.ahead = append(p.ahead, last)
		}
		ok = ok && (len(c.places) == 0 || c.places[len(c.places)-1].stream < p.stream)
		c.places = append(c.places, p)
	}
	if !ok || c.String() != text {
		return cursor{}, bad
	}
	return c, nil
}
