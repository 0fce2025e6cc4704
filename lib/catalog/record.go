package catalog

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"reflect"

	"hexad/lib/content"
)

// Revision identifies one state of one record; no state's is used again. The
// empty Revision stands for "no such record".
type Revision string

// Record is a small JSON document under a key.
type Record struct {
	Kind     Kind            `json:"kind"`
	Key      string          `json:"key"` // UTF-8, 1 to 2,048 bytes; NUL is allowed
	Body     json.RawMessage `json:"body"`
	Contents []content.Hash  `json:"contents,omitempty"` // count as references
	Revision Revision        `json:"-"`
}

// Records stores records. Each is linearizable, and changes only by
// compare-and-set. An implementation settles lost answers where it can, so that
// a write is not reported as a conflict with itself.
type Records interface {
	// GetRecord returns a record with its Revision.
	GetRecord(ctx context.Context, kind Kind, key string) (Record, error)

	// PutRecord stores r if r.Revision is current, and returns the new revision.
	PutRecord(ctx context.Context, r Record) (Revision, error)

	// DeleteRecord removes a record if the revision is current. A record that has
	// changed or gone is ErrConflict.
	DeleteRecord(ctx context.Context, kind Kind, key string, revision Revision) error

	// ScanRecords streams the records whose keys start with prefix and follow
	// after, in byte order and bounded memory. It stops after yielding an error.
	ScanRecords(ctx context.Context, kind Kind, prefix, after string) iter.Seq2[Record, error]
}

// Table gives one kind of record a type.
type Table[T any] struct {
	Records Records
	Kind    Kind
}

// Row is a record with its body decoded.
type Row[T any] struct {
	Key      string
	Value    T
	Contents []content.Hash
	Revision Revision
	// Unknown shows the ignorable fields that T lacks, by their JSON pointers. Put
	// does not need it.
	Unknown map[string]json.RawMessage
}

// Get reads one row.
func (t Table[T]) Get(ctx context.Context, key string) (Row[T], error) {
	record, err := t.Records.GetRecord(ctx, t.Kind, key)
	if err != nil {
		return Row[T]{}, err
	}
	return DecodeRow[T](record)
}

// Put stores the row by compare-and-set, and on success updates its Revision. A
// record of a tagged kind is read again for the fields that T lacks, so no caller can
// lose them, however it came by the row.
func (t Table[T]) Put(ctx context.Context, row *Row[T]) error {
	old := Record{Kind: t.Kind}
	if row.Revision != "" && t.Kind.traits().tagged {
		var err error
		if old, err = t.Records.GetRecord(ctx, t.Kind, row.Key); err != nil && !errors.Is(err, ErrNotFound) {
			return err
		}
		if old.Revision != row.Revision {
			return fmt.Errorf("%s record: %w", t.Kind, ErrConflict)
		}
	}
	body, err := EncodeRow(old, row.Value)
	if err != nil {
		return err
	}
	revision, err := t.Records.PutRecord(ctx, Record{
		Kind: t.Kind, Key: row.Key, Body: body, Contents: row.Contents, Revision: row.Revision,
	})
	if err != nil {
		return err
	}
	row.Revision = revision
	return nil
}

// Delete removes the row by compare-and-set.
func (t Table[T]) Delete(ctx context.Context, row Row[T]) error {
	return t.Records.DeleteRecord(ctx, t.Kind, row.Key, row.Revision)
}

// Scan streams rows as ScanRecords does.
func (t Table[T]) Scan(ctx context.Context, prefix, after string) iter.Seq2[Row[T], error] {
	return func(yield func(Row[T], error) bool) {
		for record, err := range t.Records.ScanRecords(ctx, t.Kind, prefix, after) {
			var row Row[T]
			if err == nil {
				row, err = DecodeRow[T](record)
			}
			if !yield(row, err) || err != nil {
				return
			}
		}
	}
}

// DecodeRow gives a record its type. If the record is of a tagged kind and has a
// required field that T lacks, that is ErrFormat.
func DecodeRow[T any](record Record) (Row[T], error) {
	row := Row[T]{Key: record.Key, Contents: record.Contents, Revision: record.Revision}
	tagged := record.Kind.traits().tagged
	if tagged && decodeKnown(record.Body, &row.Value) {
		return row, nil
	}
	var value T
	if err := json.Unmarshal(record.Body, &value); err != nil {
		return Row[T]{}, fmt.Errorf("decoding a %s record: %w", record.Kind, err)
	}
	if row.Value = value; tagged {
		row.Unknown = members{}
		if err := findUnknown(reflect.TypeFor[T](), record.Body, "", row.Unknown); err != nil {
			return Row[T]{}, fmt.Errorf("%w: the %s record %.100q: %w", ErrUnavailable, record.Kind, record.Key, err)
		}
	}
	return row, nil
}

// EncodeRow returns the body that replaces a record's old one: value, and whatever
// ignorable fields the old one has that T lacks. It fails where DecodeRow would.
func EncodeRow[T any](old Record, value T) (json.RawMessage, error) {
	body, err := json.Marshal(value)
	if err != nil {
		return nil, fmt.Errorf("encoding a %s record: %w", old.Kind, err)
	}
	if old.Body == nil || !old.Kind.traits().tagged || decodeKnown(old.Body, new(T)) {
		return body, nil
	}
	if _, err := DecodeRow[T](old); err != nil {
		return nil, err
	}
	return keepUnknown(reflect.TypeFor[T](), old.Body, body)
}
