package journal

// A tail is a row of frames, one for each append, and a segment is the same bytes. Fixed
// numbers are big-endian. An int is a signed varint, a text is an int length and its bytes, and
// times are milliseconds since 1970.
//
//	frame    "HXJ1", the length of the whole frame (4 bytes), a CRC-32C of the tail's id in text
//	         and of all that follows the CRC (4), and then 8 bytes each:
//	           keeps    the last number that counts in the stream's earlier tails
//	           first    the number of the first entry
//	           count    of entries, which may be 0
//	           oldest, newest    their lowest and highest epochs
//	           until    their latest time
//	         and then each entry as a text
//	entry    ints: revision, time, flags (1 removed, 2 hidden, 4 a record)
//	         texts: action, actor, from, request id
//	         a version: one text, as catalog.EncodeVersionAt writes it
//	         a record: texts kind, key, body, and its contents' hashes in a row
//	         to the end, tagged fields: an int and a text each. None is defined yet. A reader
//	         passes over an even tag, and refuses an odd one

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"slices"
	"time"

	"hexad/internal/formats"
	"hexad/internal/slot"
	"hexad/internal/tails"
	"hexad/lib/catalog"
	"hexad/lib/content"
)

const (
	magic       = "HXJ1"
	checked     = len(magic) + 4 + 4 // where the bytes start that the CRC covers
	frameHeader = checked + 6*8

	flagRemoved = 1
	flagHidden  = 2
	flagRecord  = 4
)

// IsSegment reports whether content that starts so is a part of some journal.
func IsSegment(start []byte) bool {
	return len(start) >= frameHeader && bytes.HasPrefix(start, []byte(magic)) && start[checked] == 0 && start[checked+8] == 0
}

// encoded is an entry as a frame holds it.
type encoded struct {
	text  []byte
	epoch tails.Epoch
	time  int64
}

func appendText[T string | []byte](b []byte, text T) []byte {
	return append(binary.AppendVarint(b, int64(len(text))), text...)
}

func (e *Entry) encode() encoded {
	var flags int64
	if e.Removed {
		flags |= flagRemoved
	}
	if e.Hidden {
		flags |= flagHidden
	}
	var version []byte
	if e.Record != nil {
		flags |= flagRecord
	} else {
		version = catalog.EncodeVersionAt(e.Version, formats.Journaled)
	}
	b := make([]byte, 0, 128+len(version))
	for _, n := range [...]int64{int64(e.Revision), e.Time.UnixMilli(), flags} {
		b = binary.AppendVarint(b, n)
	}
	for _, text := range [...]string{string(e.Action), e.Actor, e.From, e.RequestID} {
		b = appendText(b, text)
	}
	if r := e.Record; r == nil {
		b = appendText(b, version)
	} else {
		var hashes []byte
		for _, hash := range r.Contents {
			hashes = append(hashes, hash[:]...)
		}
		b = appendText(appendText(appendText(appendText(b, string(r.Kind)), r.Key), []byte(r.Body)), hashes)
	}
	return encoded{text: b, epoch: e.Revision.Epoch(), time: e.Time.UnixMilli()}
}

// fields yields zero values once it has failed.
type fields struct {
	rest   []byte
	failed bool
}

func (f *fields) int() int64 {
	n, size := binary.Varint(f.rest)
	if size <= 0 {
		*f = fields{failed: true}
		return 0
	}
	f.rest = f.rest[size:]
	return n
}

func (f *fields) text() []byte {
	n := f.int()
	if n < 0 || n > int64(len(f.rest)) {
		*f = fields{failed: true}
		return nil
	}
	text := f.rest[:n]
	f.rest = f.rest[n:]
	return text
}

// decodeEntry keeps no reference to text.
func decodeEntry(text []byte) (Entry, error) {
	f := fields{rest: text}
	e := Entry{State: slot.State{Revision: slot.Revision(f.int())}, Time: time.UnixMilli(f.int()).UTC()}
	flags := f.int()
	e.Removed, e.Hidden = flags&flagRemoved != 0, flags&flagHidden != 0
	e.Action, e.Actor, e.From, e.RequestID = Action(f.text()), string(f.text()), string(f.text()), string(f.text())
	if flags&flagRecord == 0 {
		v, err := catalog.DecodeVersion(f.text())
		if err != nil {
			return Entry{}, err
		}
		e.Version = &v
	} else {
		e.Record = &catalog.Record{Kind: catalog.Kind(f.text()), Key: string(f.text()), Body: append([]byte(nil), f.text()...)}
		for hash := range slices.Chunk(f.text(), len(content.Hash{})) {
			if f.failed = f.failed || len(hash) < len(content.Hash{}); !f.failed {
				e.Record.Contents = append(e.Record.Contents, content.Hash(hash))
			}
		}
	}
	for len(f.rest) > 0 {
		if tag, _ := f.int(), f.text(); tag%2 != 0 {
			return Entry{}, fmt.Errorf("%w: an entry of the journal has the required field %d, which this release does not know", catalog.ErrFormat, tag)
		}
	}
	if f.failed {
		return Entry{}, fmt.Errorf("%w: an entry of the journal has the wrong length", catalog.ErrFormat)
	}
	return e, nil
}

// frame is one append.
type frame struct {
	keeps, first, count int64
	oldest, newest      tails.Epoch
	until               int64
	bytes               []byte // all of it
}

func checksum(id tails.ID, covered []byte) uint32 {
	table := crc32.MakeTable(crc32.Castagnoli) // which the library makes only once
	return crc32.Update(crc32.Checksum([]byte(id.String()), table), table, covered)
}

func newFrame(id tails.ID, keeps, first int64, entries []encoded) frame {
	f := frame{keeps: keeps, first: first, count: int64(len(entries)), oldest: id.Epoch}
	size := frameHeader
	for i, e := range entries {
		if i == 0 || e.epoch < f.oldest {
			f.oldest = e.epoch
		}
		f.newest, f.until, size = max(f.newest, e.epoch), max(f.until, e.time), size+binary.MaxVarintLen32+len(e.text)
	}
	b := make([]byte, checked, size)
	copy(b, magic)
	for _, n := range [...]int64{f.keeps, f.first, f.count, int64(f.oldest), int64(f.newest), f.until} {
		b = binary.BigEndian.AppendUint64(b, uint64(n))
	}
	for _, e := range entries {
		b = appendText(b, e.text)
	}
	binary.BigEndian.PutUint32(b[len(magic):], uint32(len(b)))
	binary.BigEndian.PutUint32(b[len(magic)+4:], checksum(id, b[checked:]))
	f.bytes = b
	return f
}

// parseFrame reads the frame that data starts with, if that is whole and sound.
func parseFrame(id tails.ID, data []byte) (frame, bool) {
	if len(data) < frameHeader || !bytes.HasPrefix(data, []byte(magic)) {
		return frame{}, false
	}
	length := int64(binary.BigEndian.Uint32(data[len(magic):]))
	if length < int64(frameHeader) || length > int64(len(data)) || binary.BigEndian.Uint32(data[len(magic)+4:]) != checksum(id, data[checked:length]) {
		return frame{}, false
	}
	n := func(i int) int64 { return int64(binary.BigEndian.Uint64(data[checked+8*i:])) }
	return frame{keeps: n(0), first: n(1), count: n(2), oldest: tails.Epoch(n(3)), newest: tails.Epoch(n(4)), until: n(5), bytes: data[:length]}, true
}

func (f *frame) last() int64 { return f.first + f.count - 1 }

func (f *frame) entries() ([]Entry, error) {
	var entries []Entry
	for texts := (fields{rest: f.bytes[frameHeader:]}); len(texts.rest) > 0; {
		e, err := decodeEntry(texts.text())
		if err != nil {
			return nil, err
		}
		e.Number = f.first + int64(len(entries))
		entries = append(entries, e)
	}
	if int64(len(entries)) != f.count {
		return nil, fmt.Errorf("%w: a frame of the journal has %d entries, and says %d", catalog.ErrFormat, len(entries), f.count)
	}
	return entries, nil
}

// keepsAll is the Keeps of a tail of which nothing can be read: it voids nothing.
const keepsAll = 1<<53 - 1

func spanOf(id tails.ID, frames []frame) tails.Span {
	span := tails.Span{Keeps: keepsAll, Oldest: id.Epoch, Newest: id.Epoch}
	for i := range frames {
		f := &frames[i]
		if span.Keeps = f.keeps; f.count == 0 {
			continue
		}
		if span.First == 0 {
			span.First = f.first
		}
		span.Last, span.Oldest, span.Newest = f.last(), min(span.Oldest, f.oldest), max(span.Newest, f.newest)
		if until := time.UnixMilli(f.until).UTC(); until.After(span.Until) {
			span.Until = until
		}
	}
	return span
}
