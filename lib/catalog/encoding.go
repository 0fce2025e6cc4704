package catalog

import (
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"hexad/lib/content"
)

// Both catalogs keep a version in this form, which is quick to decode and holds
// any bytes that a header may. An int is a signed varint, a text is an int length
// and its bytes, and times are milliseconds since 1970.
//
//	format   one byte: 1
//	ints     number, issued, size, created, expires, null (0 or 1)
//	texts    name, hash, etag, op, six headers, three checksum fields
//	meta     int count, then a key and a value text for each, by key
//	tags     likewise
//	parts    int count, then for each: 32 bytes of hash, 8 of edition (big-endian),
//	         ints size and number, and a checksum text
const versionFormat = 1

// classKey holds a version's storage class among its metadata, where a release that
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

// EncodeVersion returns v's stored form. IsLatest is not part of it.
func EncodeVersion(v *Version) []byte {
	b := append(make([]byte, 0, 256+len(v.Name)+48*len(v.Parts)), versionFormat)
	for _, n := range [...]int64{v.Number, v.Issued, v.Size, v.Created.UnixMilli(), v.Expires.UnixMilli(), bit(v.Null)} {
		b = binary.AppendVarint(b, n)
	}
	for _, text := range v.texts() {
		b = appendText(b, *text)
	}
	meta := v.Meta
	if v.StorageClass != "" {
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

// DecodeVersion reads what EncodeVersion wrote. It keeps no reference to data.
func DecodeVersion(data []byte) (Version, error) {
	if len(data) == 0 || data[0] != versionFormat {
		return Version{}, fmt.Errorf("%w: a version is not in format %d", ErrFormat, versionFormat)
	}
	d := decoder{data: data, copied: string(data), at: 1}
	v := Version{Number: d.int(), Issued: d.int(), Size: d.int(), Created: d.time(), Expires: d.time()}
	v.Null = d.int() != 0
	for _, text := range v.texts() {
		*text = d.text()
	}
	v.Meta, v.Tags, v.Parts = d.pairs(), d.pairs(), d.parts()
	if d.failed || d.at != len(data) {
		return Version{}, fmt.Errorf("%w: a version has the wrong length", ErrFormat)
	}
	if class := v.Meta[classKey]; class != "" {
		v.StorageClass = class
		if delete(v.Meta, classKey); len(v.Meta) == 0 {
			v.Meta = nil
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
