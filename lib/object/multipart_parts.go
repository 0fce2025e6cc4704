package object

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"time"

	"golang.org/x/sync/errgroup"

	"hexad/lib/catalog"
	"hexad/lib/content"
)

// StoredPart is one part of a multipart upload. Its JSON form is a stored format.
type StoredPart struct {
	Format int    `json:"format"`
	Name   string `json:"name"`
	Upload string `json:"upload"`
	catalog.Part
	ETag    string    `json:"etag"`
	Written time.Time `json:"written"`
}

// PartLabel is what a writer says about a part.
type PartLabel struct {
	Number         int
	ETag, Checksum string
}

func (m *multiparts) parts() catalog.Table[StoredPart] {
	return catalog.Table[StoredPart]{Records: m.records, Kind: catalog.KindPart}
}

func partKey(id string, number int) string { return fmt.Sprintf("%s/%05d", id, number) }

// PutPart makes held content, of one piece, a part of an upload, in place of any
// that has its number. It is ErrNoMultipart if the upload has ended meanwhile.
func (m *multiparts) PutPart(ctx context.Context, upload Multipart, label PartLabel, held Held) (StoredPart, error) {
	if label.Number < 1 || label.Number > MaxParts || len(held.Parts) != 1 {
		return StoredPart{}, fmt.Errorf("%w: a part is one piece of content, numbered from 1 to %d", ErrBadPart, MaxParts)
	}
	part := StoredPart{
		Format: multipartFormat, Name: upload.Name, Upload: upload.ID, Part: held.Parts[0],
		ETag: label.ETag, Written: m.now().UTC().Truncate(time.Millisecond),
	}
	part.Number, part.Checksum = label.Number, label.Checksum
	row := catalog.Row[StoredPart]{Key: partKey(upload.ID, part.Number), Value: part, Contents: []content.Hash{part.Hash}}
	err := m.contents.Refer(ctx, held,
		func(ctx context.Context) error { return m.replacePart(ctx, &row) },
		func(ctx context.Context) error { return m.removePart(ctx, row) })
	if err != nil {
		return StoredPart{}, err
	}

	// Whoever ended the upload may have looked for its parts before this one came.
	ctx, cancel := detached(ctx)
	defer cancel()
	if _, err = m.multipartRow(ctx, upload.Name, upload.ID); errors.Is(err, ErrNoMultipart) {
		if err := m.removePart(ctx, row); err != nil {
			m.log.Warn("a late part is left for upkeep", "error", err)
		}
	}
	return part, err
}

func (m *multiparts) replacePart(ctx context.Context, row *catalog.Row[StoredPart]) error {
	for {
		if err := m.parts().Put(ctx, row); !errors.Is(err, catalog.ErrConflict) {
			return err
		}
		old, err := m.parts().Get(ctx, row.Key)
		if err != nil && !errors.Is(err, catalog.ErrNotFound) {
			return err
		}
		row.Revision = old.Revision
	}
}

// removePart leaves alone a record that has changed: it is its writer's to remove.
func (m *multiparts) removePart(ctx context.Context, row catalog.Row[StoredPart]) error {
	if err := m.parts().Delete(ctx, row); !errors.Is(err, catalog.ErrConflict) {
		return err
	}
	return nil
}

// Parts streams an upload's parts whose numbers are above after, in order.
func (m *multiparts) Parts(ctx context.Context, upload Multipart, after int) iter.Seq2[StoredPart, error] {
	return func(yield func(StoredPart, error) bool) {
		for row, err := range m.parts().Scan(ctx, upload.ID+"/", partKey(upload.ID, min(max(after, 0), MaxParts))) {
			if err == nil {
				err = checkMultipartFormat(row.Value.Format)
			}
			if !yield(row.Value, err) || err != nil {
				return
			}
		}
	}
}

// removeParts removes the parts of an upload that has ended.
func (m *multiparts) removeParts(ctx context.Context, id string) (count int, err error) {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(holdConcurrency)
	for row, err := range m.parts().Scan(ctx, id+"/", "") {
		if err != nil {
			group.Go(func() error { return err })
			break
		}
		count++
		group.Go(func() error { return m.removePart(ctx, row) })
	}
	return count, group.Wait()
}

// sweepParts looks at the first part of each upload, and removes all of them if
// the upload has ended.
func (m *multiparts) sweepParts(ctx context.Context) (orphans int, err error) {
	for after := ""; ; {
		var first *StoredPart
		for row, err := range m.parts().Scan(ctx, "", after) {
			if err != nil {
				return orphans, err
			}
			first = &row.Value
			break
		}
		if first == nil {
			return orphans, nil
		}
		if err := checkMultipartFormat(first.Format); err != nil {
			return orphans, err
		}
		_, err := m.multipartRow(ctx, first.Name, first.Upload)
		if errors.Is(err, ErrNoMultipart) {
			var count int
			count, err = m.removeParts(ctx, first.Upload)
			orphans += count
		}
		if err != nil {
			return orphans, err
		}
		after = partKey(first.Upload, MaxParts)
	}
}
