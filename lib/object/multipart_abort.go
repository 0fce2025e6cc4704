package object

import (
	"context"
	"errors"

	"hexad/lib/catalog"
)

// AbortMultipart ends an upload and lets go of its parts. It is ErrCompleting if a
// completion got there first.
func (m *multiparts) AbortMultipart(ctx context.Context, name, id string) error {
	if err := CheckName(name); err != nil {
		return err
	}
	return m.endMultipart(ctx, name, id, false)
}

func (m *multiparts) endMultipart(ctx context.Context, name, id string, completed bool) error {
	ctx, cancel := detached(ctx)
	defer cancel()
	for {
		row, err := m.multipartRow(ctx, name, id)
		if err != nil {
			return err
		}
		if !completed {
			err = m.checkUnclaimed(ctx, row)
		}
		if err == nil {
			err = m.uploads().Delete(ctx, row)
		}
		if err == nil {
			break
		} else if !errors.Is(err, catalog.ErrConflict) {
			return err
		}
	}
	if _, err := m.removeParts(ctx, id); err != nil {
		m.log.Warn("the parts of an ended multipart upload are left for upkeep", "error", err)
	}
	return nil
}

// checkUnclaimed is ErrCompleting while a completion has the upload. A claim that a fast
// clock has dated in the future is dated again, so that it lapses as any other does.
func (m *multiparts) checkUnclaimed(ctx context.Context, row catalog.Row[Multipart]) error {
	claim, now := row.Value.Claim, m.now()
	if !claim.active(now) {
		return nil
	}
	if claim.At.Sub(now) > claimSkew {
		claim.At = now.UTC()
		if err := m.uploads().Put(ctx, &row); err != nil {
			return err
		}
	}
	return ErrCompleting
}

// abortAll aborts the uploads under a prefix, but for those that are being completed.
func (m *multiparts) abortAll(ctx context.Context, prefix string) error {
	_, err := m.abortEach(ctx, prefix, func(Multipart) (bool, error) { return true, nil })
	return err
}

func (m *multiparts) abortEach(ctx context.Context, prefix string, abandoned func(Multipart) (bool, error)) (aborted int, err error) {
	for upload, err := range m.scan(ctx, MultipartQuery{Prefix: prefix}) {
		over := false
		if err == nil {
			over, err = m.orphaned(ctx, &upload)
		}
		if err == nil && !over {
			over, err = abandoned(upload)
		}
		if err != nil {
			return aborted, err
		} else if !over {
			continue
		}
		if err := m.AbortMultipart(ctx, upload.Name, upload.ID); err == nil {
			aborted++
		} else if !errors.Is(err, ErrNoMultipart) && !errors.Is(err, ErrCompleting) {
			return aborted, err
		}
	}
	return aborted, nil
}

// SweepMultiparts aborts each upload that is said to be abandoned, or whose collection has
// gone. It also removes the records of parts whose upload has ended, and day-old
// receipts. It is safe at any time, on any number of servers.
func (m *multiparts) SweepMultiparts(ctx context.Context, abandoned func(Multipart) (bool, error)) (aborted, orphans int, err error) {
	if aborted, err = m.abortEach(ctx, "", abandoned); err != nil {
		return aborted, 0, err
	}
	if orphans, err = m.sweepParts(ctx); err != nil {
		return aborted, orphans, err
	}
	return aborted, orphans, m.sweepReceipts(ctx)
}
