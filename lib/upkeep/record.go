package upkeep

import (
	"context"
	"errors"
	"fmt"

	"hexad/lib/catalog"
)

const recordFormat = 1

// record is one of upkeep's catalog records. One that does not exist reads as the
// zero value.
type record[T any] struct {
	records catalog.Records
	key     string
}

type envelope[T any] struct {
	Format int `json:"format"`
	Value  T   `json:"value"`
}

func (r record[T]) table() catalog.Table[envelope[T]] {
	return catalog.Table[envelope[T]]{Records: r.records, Kind: catalog.KindUpkeep}
}

func (r record[T]) row(ctx context.Context) (catalog.Row[envelope[T]], error) {
	row, err := r.table().Get(ctx, r.key)
	switch {
	case errors.Is(err, catalog.ErrNotFound):
		return catalog.Row[envelope[T]]{Key: r.key, Value: envelope[T]{Format: recordFormat}}, nil
	case err == nil && row.Value.Format != recordFormat:
		return catalog.Row[envelope[T]]{}, fmt.Errorf("upkeep's %q record has format %d, which this version does not know", r.key, row.Value.Format)
	}
	return row, err
}

func (r record[T]) read(ctx context.Context) (T, error) {
	row, err := r.row(ctx)
	return row.Value.Value, err
}

// update changes the record atomically, and returns what it then holds. change
// may be called more than once, and says whether there is anything to write.
func (r record[T]) update(ctx context.Context, change func(*T) bool) (T, error) {
	for {
		row, err := r.row(ctx)
		if err == nil && change(&row.Value.Value) {
			err = r.table().Put(ctx, &row)
		}
		if !errors.Is(err, catalog.ErrConflict) {
			return row.Value.Value, err
		}
	}
}
