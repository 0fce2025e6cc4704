package backup

// A backup is a plain header and one zstd stream of entries. Numbers are
// big-endian, and a text is a length of 4 bytes and then its bytes.
//
//	header   "HXBACKUP", format level (2 bytes), taken (8 bytes: milliseconds
//	         since 1970), length of the cluster id (2 bytes), cluster id
//	entry    a type byte and a text, which holds:
//	  'V'    a version, as catalog.EncodeVersion writes it: in the oldest format that holds it
//	  'R'    a record's kind, key and body: three texts
//	  'E'    the end: the counts of versions and of records (8 bytes each), and the
//	         SHA-256 of the header, those counts, and the SHA-256 of all other entries
//
// Nothing follows the end. A backup in the shards has the catalog's level, so that a
// server that could not serve that catalog does not restore it either. A file has the
// first, because the `hexad` that fetches it also checks it, and is upgraded last.

import (
	"bufio"
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"hash"
	"io"
	"slices"
	"time"

	"github.com/klauspost/compress/zstd"

	"hexad/internal/formats"
	"hexad/lib/catalog"
	"hexad/lib/content"
)

// MediaType is the Content-Type of a backup.
const MediaType = "application/x-hexad-backup"

const (
	magic       = "HXBACKUP"
	fixedHeader = len(magic) + 2 + 8 + 2

	typeVersion = 'V'
	typeRecord  = 'R'
	typeEnd     = 'E'

	// maxEntry is several times the size of a version with 10,000 parts.
	maxEntry = 16 << 20
	window   = 1 << 20
)

// ErrDamaged reports a stream that is not one whole backup in a known format.
var ErrDamaged = errors.New("not a usable backup")

// Summary describes a whole backup.
type Summary struct {
	ClusterID string    `json:"clusterId"`
	Taken     time.Time `json:"taken"`
	Versions  int64     `json:"versions"`
	Records   int64     `json:"records"` // collections, access keys and the like
	// Digest is equal for backups of an unchanged catalog.
	Digest content.Hash `json:"digest"`
	// Level is the format level that a release must know to read it.
	Level formats.Level `json:"level,omitempty"`
}

func (s *Summary) header() []byte {
	b := binary.BigEndian.AppendUint16([]byte(magic), uint16(s.Level))
	b = binary.BigEndian.AppendUint64(b, uint64(s.Taken.UnixMilli()))
	return append(binary.BigEndian.AppendUint16(b, uint16(len(s.ClusterID))), s.ClusterID...)
}

func (s *Summary) end() []byte {
	counts := binary.BigEndian.AppendUint64(nil, uint64(s.Versions))
	counts = binary.BigEndian.AppendUint64(counts, uint64(s.Records))
	sum := sha256.Sum256(slices.Concat(s.header(), counts, s.Digest[:]))
	return append(counts, sum[:]...)
}

// heldAt says which kinds of record a backup of this level holds.
func heldAt(level formats.Level) func(catalog.Kind) bool {
	return func(kind catalog.Kind) bool { return kind.BackedUp() || level >= formats.Journaled && kind.Journaled() }
}

func appendText(b, text []byte) []byte {
	return append(binary.BigEndian.AppendUint32(b, uint32(len(text))), text...)
}

// encoder writes a backup. It starts no goroutine, so it may be abandoned.
type encoder struct {
	summary Summary
	zstd    *zstd.Encoder
	entries hash.Hash
	scratch []byte
}

func newEncoder(w io.Writer, clusterID string, level formats.Level, taken time.Time) (*encoder, error) {
	e := &encoder{summary: Summary{ClusterID: clusterID, Level: level, Taken: time.UnixMilli(taken.UnixMilli()).UTC()}, entries: sha256.New()}
	_, err := w.Write(e.summary.header())
	if err == nil {
		e.zstd, err = zstd.NewWriter(w, zstd.WithEncoderConcurrency(1), zstd.WithWindowSize(window), zstd.WithEncoderLevel(zstd.SpeedFastest))
	}
	return e, err
}

func (e *encoder) entry(kind byte, text []byte) error {
	if len(text) > maxEntry {
		return fmt.Errorf("an entry has %d bytes, and a backup takes at most %d", len(text), maxEntry)
	}
	e.scratch = appendText(append(e.scratch[:0], kind), text)
	e.entries.Write(e.scratch)
	_, err := e.zstd.Write(e.scratch)
	return err
}

func (e *encoder) version(v *catalog.Version) error {
	e.summary.Versions++
	return e.entry(typeVersion, catalog.EncodeVersion(v))
}

func (e *encoder) record(r *catalog.Record) error {
	e.summary.Records++
	return e.entry(typeRecord, appendText(appendText(appendText(nil, []byte(r.Kind)), []byte(r.Key)), r.Body))
}

// finish writes the end, without which the backup is refused.
func (e *encoder) finish() (Summary, error) {
	e.summary.Digest = content.Hash(e.entries.Sum(nil))
	if err := e.entry(typeEnd, e.summary.end()); err != nil {
		return Summary{}, err
	}
	return e.summary, e.zstd.Close()
}

// Verify reads a backup to its end. It fails with ErrDamaged, or with the reader's
// own error, unless every entry could be restored.
func Verify(r io.Reader) (Summary, error) {
	return decode(r, func(catalog.Version) error { return nil }, func(catalog.Record) error { return nil })
}

// decode passes on each entry before the checksum is known, so whatever acts on
// entries reads only a backup that Verify has accepted.
func decode(r io.Reader, version func(catalog.Version) error, record func(catalog.Record) error) (Summary, error) {
	in := &blamed{reader: r}
	summary, err := readHeader(in)
	if err != nil {
		return Summary{}, in.explain(err)
	}
	inflated, err := zstd.NewReader(in, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(8*window))
	if err != nil {
		return Summary{}, err
	}
	defer inflated.Close()
	stream, entries := bufio.NewReader(inflated), sha256.New()
	var entry []byte
	for {
		if entry, err = readEntry(stream, entry); err != nil {
			return Summary{}, in.explain(err)
		}
		switch text := entry[entryHeader:]; entry[0] {
		case typeVersion:
			summary.Versions++
			err = pass(text, decodeVersion, version)
		case typeRecord:
			summary.Records++
			err = pass(text, decodeRecord, record)
		case typeEnd:
			summary.Digest = content.Hash(entries.Sum(nil))
			return summary, in.explain(checkEnd(stream, text, &summary))
		default:
			err = fmt.Errorf("%w: it has an entry of the unknown type %#x", ErrDamaged, entry[0])
		}
		if err != nil {
			return Summary{}, err
		}
		entries.Write(entry)
	}
}

func readHeader(r io.Reader) (Summary, error) {
	fixed := make([]byte, fixedHeader)
	n, err := io.ReadFull(r, fixed)
	if n = min(n, len(magic)); string(fixed[:n]) != magic[:n] {
		return Summary{}, errors.New("it does not begin as one that `hexad backup` wrote" + disguise(fixed))
	}
	if n == 0 && errors.Is(err, io.EOF) {
		return Summary{}, errors.New("it is cut short to an empty file")
	}
	if err != nil {
		return Summary{}, err
	}
	fields := fixed[len(magic):]
	level := formats.Level(binary.BigEndian.Uint16(fields))
	if !level.Known() {
		return Summary{}, fmt.Errorf("it has format %d, and this release reads only %d to %d", level, formats.First, formats.Latest)
	}
	id := make([]byte, binary.BigEndian.Uint16(fields[10:]))
	_, err = io.ReadFull(r, id)
	return Summary{ClusterID: string(id), Level: level, Taken: time.UnixMilli(int64(binary.BigEndian.Uint64(fields[2:]))).UTC()}, err
}

const entryHeader = 1 + 4

// readEntry returns an entry with its header, in space if that is large enough.
func readEntry(r io.Reader, space []byte) ([]byte, error) {
	entry := slices.Grow(space[:0], entryHeader)[:entryHeader]
	if _, err := io.ReadFull(r, entry); err != nil {
		return nil, err
	}
	length := binary.BigEndian.Uint32(entry[1:])
	if length > maxEntry {
		return nil, fmt.Errorf("it has an entry of %d bytes", length)
	}
	entry = slices.Grow(entry, int(length))[:entryHeader+length]
	_, err := io.ReadFull(r, entry[entryHeader:])
	return entry, err
}

func checkEnd(rest *bufio.Reader, end []byte, summary *Summary) error {
	if !bytes.Equal(end, summary.end()) {
		return errors.New("its checksum does not match")
	}
	if _, err := rest.ReadByte(); err == nil {
		return errors.New("more follows its end")
	} else if err != io.EOF { // a wrapped EOF is a failure, not an end
		return err
	}
	return nil
}

func pass[T any](text []byte, parse func([]byte) (T, error), use func(T) error) error {
	value, err := parse(text)
	if err != nil {
		return fmt.Errorf("%w: %s", ErrDamaged, err.Error())
	}
	return use(value)
}

func decodeVersion(text []byte) (catalog.Version, error) {
	v, err := catalog.DecodeVersion(text)
	if err == nil {
		_, err = catalog.Admit(v)
	}
	if err == nil && v.Number < 1 {
		err = fmt.Errorf("%q has the version number %d", v.Name, v.Number)
	}
	return v, err
}

func decodeRecord(text []byte) (catalog.Record, error) {
	var fields [3][]byte
	for i := range fields {
		if len(text) < 4 || int64(binary.BigEndian.Uint32(text)) > int64(len(text)-4) {
			return catalog.Record{}, errors.New("a record is too short")
		}
		end := 4 + binary.BigEndian.Uint32(text)
		fields[i], text = text[4:end], text[end:]
	}
	r := catalog.Record{Kind: catalog.Kind(fields[0]), Key: string(fields[1]), Body: bytes.Clone(fields[2])}
	if len(text) > 0 || !heldAt(formats.Latest)(r.Kind) {
		return catalog.Record{}, fmt.Errorf("a %.40q record does not belong in it", r.Kind)
	}
	return r, r.Validate()
}

// blamed tells a reader that failed from a backup that is damaged.
type blamed struct {
	reader io.Reader
	err    error
}

func (b *blamed) Read(p []byte) (int, error) {
	n, err := b.reader.Read(p)
	if err != nil && err != io.EOF { // a wrapped EOF is a failure, not an end
		b.err = err
	}
	return n, err
}

func (b *blamed) explain(err error) error {
	switch {
	case b.err != nil:
		return fmt.Errorf("reading the backup: %w", b.err)
	case err == nil:
		return nil
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return fmt.Errorf("%w: it is cut short", ErrDamaged)
	}
	return fmt.Errorf("%w: %w", ErrDamaged, err)
}
