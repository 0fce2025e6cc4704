package catalog

import (
	"context"
	"encoding/json"
	"fmt"
	"iter"

	"hexad/lib/content"
)

// Kind is a family of records, owned by the package that defines their bodies.
type Kind string

// The kinds of record.
const (
	KindUpload     Kind = "upload"     // a resumable upload
	KindMultipart  Kind = "multipart"  // an S3 multipart upload
	KindPart       Kind = "part"       // one part of such an upload
	KindCollection Kind = "collection" // a collection's rules
	KindKey        Kind = "key"        // an access key
	KindUpkeep     Kind = "upkeep"     // the lease, cursors and reports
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
}

// Get reads one row.
func (t Table[T]) Get(ctx context.Context, key string) (Row[T], error) {
	record, err := t.Records.GetRecord(ctx, t.Kind, key)
	if err != nil {
		return Row[T]{}, err
	}
	return decodeRow[T](record)
}

// Put stores the row by compare-and-set, and on success updates its Revision.
func (t Table[T]) Put(ctx context.Context, row *Row[T]) error {
	body, err := json.Marshal(row.Value)
	if err != nil {
		return fmt.Errorf("encoding a %s record: %w", t.Kind, err)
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
				row, err = decodeRow[T](record)
			}
			if !yield(row, err) || err != nil {
				return
			}
		}
	}
}

func decodeRow[T any](record Record) (Row[T], error) {
	row := Row[T]{Key: record.Key, Contents: record.Contents, Revision: record.Revision}
	if err := json.Unmarshal(record.Body, &row.Value); err != nil {
		return Row[T]{}, fmt.Errorf("decoding a %s record: %w", record.Kind, err)
	}
	return row, nil
}
