package catalog

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"hexad/internal/formats"
	"hexad/lib/content"
)

// Both catalogs keep a version in this form, which is quick to decode and holds
// any bytes that a header may. An int is a signed varint, a text is an int length
// and its bytes, and times are milliseconds since 1970.
//
//	format   one byte: 1 or 2
//	ints     number, issued, size, created, expires, null (0 or 1)
//	texts    name, hash, etag, op, six headers, three checksum fields
//	meta     int count, then a key and a value text for each, by key
//	tags     likewise
//	parts    int count, then for each: 32 bytes of hash, 8 of edition (big-endian),
//	         ints size and number, and a checksum text
//	fields   only in format 2: int count, then an int tag and a text for each, by tag
//
// A version grows only by tagged fields. One with an even tag is safe to ignore, and a
// reader that does not know it keeps it. One with an odd tag is required, and a reader
// that does not know it refuses the version.
const (
	plainFormat  = 1
	taggedFormat = 2

	tagStorageClass = 2
)

// classKey holds the storage class among the metadata in format 1, where a release that
// knows no classes keeps it too. No header can have this name, so no writer can set
// it and no server sends it.
const classKey = ":Storage-Class"

// ErrFormat reports stored data that this release cannot read.
var ErrFormat = errors.New("unknown or damaged catalog format")

func (v *Version) texts() [13]*string {
	h, c := &v.Headers, &v.Checksum
	return [...]*string{
		&v.Name, &v.Hash, &v.ETag, &v.Op,
		&h.ContentType, &h.ContentEncoding, &h.ContentDisposition, &h.ContentLanguage, &h.CacheControl, &h.Expires,
		&c.Algorithm, &c.Value, &c.Type,
	}
}

// EncodeVersion is EncodeVersionAt for the first format level.
func EncodeVersion(v *Version) []byte { return EncodeVersionAt(v, formats.First) }

// EncodeVersionAt returns v's stored form at a format level. IsLatest is not part of it.
// Nothing is ever left out: a version that format 1 cannot hold shows that the level has
// risen, though the caller has not heard yet.
func EncodeVersionAt(v *Version, level formats.Level) []byte {
	format := byte(plainFormat)
	if level >= formats.Tagged || len(v.Unknown) > 0 {
		format = taggedFormat
	}
	b := append(make([]byte, 0, 256+len(v.Name)+48*len(v.Parts)), format)
	for _, n := range [...]int64{v.Number, v.Issued, v.Size, v.Created.UnixMilli(), v.Expires.UnixMilli(), bit(v.Null)} {
		b = binary.AppendVarint(b, n)
	}
	for _, text := range v.texts() {
		b = appendText(b, *text)
	}
	meta := v.Meta
	if v.StorageClass != "" && format == plainFormat {
		meta = map[string]string{classKey: v.StorageClass}
		maps.Insert(meta, maps.All(v.Meta))
	}
	b = appendPairs(appendPairs(b, meta), v.Tags)
	b = binary.AppendVarint(b, int64(len(v.Parts)))
	for i := range v.Parts {
		p := &v.Parts[i]
		b = binary.BigEndian.AppendUint64(append(b, p.Hash[:]...), uint64(p.Edition))
		for _, n := range [...]int64{p.Size, int64(p.Number)} {
			b = binary.AppendVarint(b, n)
		}
		b = appendText(b, p.Checksum)
	}
	if format == taggedFormat {
		b = appendFields(b, v)
	}
	return b
}

func appendFields(b []byte, v *Version) []byte {
	fields := append(make([]Field, 0, 4), v.Unknown...)
	if v.StorageClass != "" {
		fields = append(fields, Field{tagStorageClass, v.StorageClass})
	}
	slices.SortFunc(fields, func(a, b Field) int { return cmp.Compare(a.Tag, b.Tag) })
	b = binary.AppendVarint(b, int64(len(fields)))
	for _, field := range fields {
		b = appendText(binary.AppendVarint(b, field.Tag), field.Value)
	}
	return b
}

func bit(set bool) int64 {
	if set {
		return 1
	}
	return 0
}

func appendText(b []byte, text string) []byte {
	return append(binary.AppendVarint(b, int64(len(text))), text...)
}

func appendPairs(b []byte, pairs map[string]string) []byte {
	b = binary.AppendVarint(b, int64(len(pairs)))
	if len(pairs) == 0 {
		return b
	}
	for _, key := range slices.Sorted(maps.Keys(pairs)) {
		b = appendText(appendText(b, key), pairs[key])
	}
	return b
}

// DecodeVersion reads a version of either format. It keeps no reference to data.
func DecodeVersion(data []byte) (Version, error) {
	if len(data) == 0 || data[0] != plainFormat && data[0] != taggedFormat {
		return Version{}, fmt.Errorf("%w: a version is in neither format %d nor %d", ErrFormat, plainFormat, taggedFormat)
	}
	d := decoder{data: data, copied: string(data), at: 1}
	v := Version{Number: d.int(), Issued: d.int(), Size: d.int(), Created: d.time(), Expires: d.time()}
	v.Null = d.int() != 0
	for _, text := range v.texts() {
		*text = d.text()
	}
	v.Meta, v.Tags, v.Parts = d.pairs(), d.pairs(), d.parts()
	if class, found := v.Meta[classKey]; found {
		v.StorageClass = class
		if delete(v.Meta, classKey); len(v.Meta) == 0 {
			v.Meta = nil
		}
	}
	if data[0] == taggedFormat {
		d.fields(&v)
	}
	if d.failed || d.at != len(data) {
		return Version{}, fmt.Errorf("%w: a version has the wrong length, or fields out of order", ErrFormat)
	}
	for _, field := range v.Unknown {
		if field.Tag%2 == 1 {
			return Version{}, fmt.Errorf("%w: version %d of %.100q has the required field %d, which this release does not know",
				ErrFormat, v.Number, v.Name, field.Tag)
		}
	}
	return v, nil
}

// decoder yields zero values once it has failed. Its texts share one allocation.
type decoder struct {
	data   []byte
	copied string
	at     int
	failed bool
}

func (d *decoder) fail() { d.failed, d.at = true, len(d.data) }

func (d *decoder) int() int64 {
	n, size := binary.Varint(d.data[d.at:])
	if size <= 0 {
		d.fail()
		return 0
	}
	d.at += size
	return n
}

func (d *decoder) time() time.Time { return time.UnixMilli(d.int()).UTC() }

// count reads how many things follow, each of at least the given size.
func (d *decoder) count(size int) int {
	n := d.int()
	if n < 0 || n > int64((len(d.data)-d.at)/size) {
		d.fail()
		return 0
	}
	return int(n)
}

func (d *decoder) text() string {
	n := d.count(1)
	d.at += n
	return d.copied[d.at-n : d.at]
}

func (d *decoder) pairs() map[string]string {
	n := d.count(2)
	if n == 0 {
		return nil
	}
	pairs := make(map[string]string, n)
	for range n {
		key := d.text()
		pairs[key] = d.text()
	}
	return pairs
}

func (d *decoder) parts() []Part {
	const fixed = len(content.Hash{}) + 8
	n := d.count(fixed)
	if n == 0 {
		return nil
	}
	parts := make([]Part, n)
	for i := range parts {
		rest := d.data[d.at:]
		if len(rest) < fixed {
			d.fail()
			return nil
		}
		d.at += fixed
		parts[i] = Part{
			Hash: content.Hash(rest), Edition: content.Edition(binary.BigEndian.Uint64(rest[fixed-8:])),
			Size: d.int(), Number: int(d.int()), Checksum: d.text(),
		}
	}
	return parts
}

func (d *decoder) fields(v *Version) {
	var last int64
	for range d.count(2) {
		field := Field{Tag: d.int(), Value: d.text()}
		switch {
		case field.Tag <= last:
			d.fail()
			return
		case field.Tag == tagStorageClass:
			v.StorageClass = field.Value
		default:
			v.Unknown = append(v.Unknown, field)
		}
		last = field.Tag
	}
}
