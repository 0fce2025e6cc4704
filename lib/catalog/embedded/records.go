package embedded

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"iter"

	"github.com/cockroachdb/pebble/v2"

	"hexad/internal/slot"
	"hexad/lib/catalog"
	"hexad/lib/content"
)

// A record's value is:
//
//	revision   16 random bytes
//	contents   a big-endian count of 4 bytes, and that many hashes
//	body       the rest
const (
	revisionSize = 16
	recordHeader = revisionSize + 4
	hashSize     = len(content.Hash{})
)

func encodeRecord(r *catalog.Record) []byte {
	data := make([]byte, revisionSize, recordHeader+hashSize*len(r.Contents)+len(r.Body))
	_, _ = rand.Read(data) // it never fails
	data = binary.BigEndian.AppendUint32(data, uint32(len(r.Contents)))
	for _, hash := range r.Contents {
		data = append(data, hash[:]...)
	}
	return append(data, r.Body...)
}

func revisionOf(data []byte) catalog.Revision {
	return catalog.Revision(fmt.Sprintf("%x", data[:revisionSize]))
}

func decodeRecord(kind catalog.Kind, key string, data []byte) (catalog.Record, error) {
	if len(data) < recordHeader || int(binary.BigEndian.Uint32(data[revisionSize:])) > (len(data)-recordHeader)/hashSize {
		return catalog.Record{}, fmt.Errorf("%w: a %s record is too short", catalog.ErrFormat, kind)
	}
	r := catalog.Record{Kind: kind, Key: key, Revision: revisionOf(data)}
	rest := data[recordHeader:]
	for range binary.BigEndian.Uint32(data[revisionSize:]) {
		r.Contents, rest = append(r.Contents, content.Hash(rest)), rest[hashSize:]
	}
	r.Body = bytes.Clone(rest)
	return r, nil
}

func (c *Catalog) record(kind catalog.Kind, key string) (catalog.Record, error) {
	return get(c.db, recordsOf(kind).key(key), func(data []byte) (catalog.Record, error) {
		return decodeRecord(kind, key, data)
	})
}

func recordReference(hash content.Hash, r *catalog.Record) []byte {
	return (referencesTo(hash) + recordsOf(r.Kind)).key(r.Key)
}

// release drops the references of a record, which must be at this revision.
func (c *Catalog) release(b *change, kind catalog.Kind, key string, revision catalog.Revision) error {
	old, err := c.record(kind, key)
	if err != nil && !errors.Is(err, catalog.ErrNotFound) {
		return err
	}
	if old.Revision != revision {
		return fmt.Errorf("%s record: %w", kind, catalog.ErrConflict)
	}
	b.release(&old)
	return nil
}

func (b *change) release(r *catalog.Record) {
	for _, hash := range r.Contents {
		b.delete(recordReference(hash, r))
	}
}

func (b *change) putRecord(r *catalog.Record, data []byte) {
	b.set(recordsOf(r.Kind).key(r.Key), data)
	for _, hash := range r.Contents {
		b.set(recordReference(hash, r), nil)
	}
}

// GetRecord implements catalog.Records.
func (c *Catalog) GetRecord(ctx context.Context, kind catalog.Kind, key string) (r catalog.Record, err error) {
	err = c.view(ctx, key, func() error {
		r, err = c.record(kind, key)
		return err
	})
	if err != nil {
		return catalog.Record{}, fmt.Errorf("%s record: %w", kind, err)
	}
	return r, nil
}

// PutRecord implements catalog.Records.
func (c *Catalog) PutRecord(ctx context.Context, r catalog.Record) (catalog.Revision, error) {
	if err := r.Validate(); err != nil {
		return "", err
	}
	data := encodeRecord(&r)
	err := c.update(ctx, r.Key, func(b *change) error {
		if err := c.release(b, r.Kind, r.Key, r.Revision); err != nil {
			return err
		}
		if b.putRecord(&r, data); r.Kind.Journaled() {
			b.state = &slot.State{Record: &catalog.Record{Kind: r.Kind, Key: r.Key, Body: r.Body, Contents: r.Contents}}
		}
		return nil
	})
	if err != nil {
		return "", err
	}
	return revisionOf(data), nil
}

// DeleteRecord implements catalog.Records.
func (c *Catalog) DeleteRecord(ctx context.Context, kind catalog.Kind, key string, revision catalog.Revision) error {
	if revision == "" {
		return fmt.Errorf("%s record: %w", kind, catalog.ErrConflict)
	}
	return c.update(ctx, key, func(b *change) error {
		if b.delete(recordsOf(kind).key(key)); kind.Journaled() {
			b.state = &slot.State{Record: &catalog.Record{Kind: kind, Key: key}, Removed: true}
		}
		return c.release(b, kind, key, revision)
	})
}

// ScanRecords implements catalog.Records.
func (c *Catalog) ScanRecords(ctx context.Context, kind catalog.Kind, prefix, after string) iter.Seq2[catalog.Record, error] {
	in := recordsOf(kind)
	return stream(func(last *catalog.Record) (page []catalog.Record, err error) {
		span := catalog.PrefixSpan(prefix).After(after)
		if last != nil {
			span = span.After(last.Key)
		}
		if span.Empty() {
			return nil, nil
		}
		err = c.scan(ctx, in.key(span.From), in.key(span.To), func(_ pebble.Reader, it *pebble.Iterator) error {
			size := 0
			for ok := it.First(); ok && len(page) < pageLength && size < pageBytes; ok = it.Next() {
				data, err := it.ValueAndErr()
				if err != nil {
					return unavailable(err)
				}
				r, err := decodeRecord(kind, string(it.Key()[len(in):]), data)
				if err != nil {
					return unavailable(err)
				}
				page, size = append(page, r), size+len(data)
			}
			return nil
		})
		return page, err
	})
}
