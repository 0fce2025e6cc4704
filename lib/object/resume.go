package object

import (
	"context"
	"encoding"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/google/uuid"

	"hexad/lib/catalog"
	"hexad/lib/erasure"
	"hexad/lib/shard"
	"hexad/lib/transfer"
)

const (
	// A checkpoint is taken after this many bytes, or this much time.
	checkpointSize     = 8 * windowSize
	checkpointInterval = 5 * time.Second
)

// ContinueUpload adds a body, of the given length or -1, at offset. Whole stripes
// are kept even if the body then fails; the last byte creates the version. A body
// that overruns the size (ErrLongBody) or a whole with another hash (*DigestError)
// ends the upload.
func (r *resumables) ContinueUpload(ctx context.Context, token string, offset int64, body io.Reader, length int64) (Progress, error) {
	release, err := r.contents.reserve(ctx, 4*windowSize)
	if err != nil {
		return Progress{}, err
	}
	defer release()
	row, err := r.takeOver(ctx, token, offset)
	if err != nil {
		return Progress{}, err
	}
	if row.Value.Op != "" {
		return r.finishUpload(ctx, row)
	}

	// What has been received is kept even when the client goes away.
	sender := &sender{uploads: r, row: row}
	if length > row.Value.Size-offset {
		err = fmt.Errorf("%w: %d bytes from offset %d pass the upload's Size of %d", ErrLongBody, length, offset, row.Value.Size)
	} else {
		err = sender.receive(context.WithoutCancel(ctx), body)
	}
	var mismatch *DigestError
	switch {
	case errors.Is(err, ErrLongBody) || errors.As(err, &mismatch):
		if endErr := r.EndUpload(ctx, sender.row); endErr != nil {
			return Progress{}, superseded(endErr)
		}
		return Progress{}, fmt.Errorf("%w; the upload has ended", err)
	case err != nil:
		return Progress{}, superseded(err)
	case sender.row.Value.Op != "":
		return r.finishUpload(context.WithoutCancel(ctx), sender.row)
	}
	return Progress{Stored: sender.row.Value.Stored, Size: sender.row.Value.Size}, nil
}

func superseded(err error) error {
	if errors.Is(err, catalog.ErrConflict) || errors.Is(err, shard.ErrStaleEpoch) {
		return ErrSuperseded
	}
	return err
}

// takeOver starts a new epoch, which shuts out any earlier sender.
func (r *resumables) takeOver(ctx context.Context, token string, offset int64) (catalog.Row[Upload], error) {
	for {
		row, err := r.loadUpload(ctx, token)
		if err != nil || row.Value.Op != "" {
			return row, err
		}
		if offset != row.Value.Stored {
			return row, &OffsetError{Offset: offset, Stored: row.Value.Stored}
		}
		row.Value.Epoch++
		if err := r.saveUpload(ctx, &row); !errors.Is(err, catalog.ErrConflict) {
			return row, err
		}
	}
}

// sender is one PUT to a resumable upload, within its own epoch.
type sender struct {
	uploads *resumables
	row     catalog.Row[Upload] // as last saved
	pipe    *pipeline
	sent    int64
}

func (p *sender) receive(ctx context.Context, body io.Reader) error {
	upload := p.row.Value
	in := p.uploads.contents.newIntake(Body{Reader: body, Size: upload.Size, Digest: upload.Hash})
	defer in.close()
	in.read, p.sent = upload.Stored, upload.Stored
	if upload.SHA != nil {
		if err := in.sha.(encoding.BinaryUnmarshaler).UnmarshalBinary(upload.SHA); err != nil {
			return fmt.Errorf("restoring the upload's hash state: %w", err)
		}
	}
	writer := transfer.Resume(p.uploads.contents.cluster, upload.Temps, upload.position())
	p.pipe = &pipeline{codec: p.uploads.contents.codec, in: in, writer: writer, state: upload.Encoding}
	defer func() { _ = p.pipe.wait() }() // its outcome was seen by whoever needed it

	// This cuts the shards back to the checkpoint, and shows before any of the body
	// is read whether enough servers are there.
	if err := writer.Append(ctx, erasure.Run{}, upload.Encoding, false); err != nil {
		return err
	}
	for last := time.Now(); ; {
		window, bodyErr := in.next(windowSize)
		if errors.Is(bodyErr, ErrLongBody) {
			return bodyErr
		}
		if bodyErr == nil && in.ended && in.read == upload.Size {
			return p.complete(ctx, window)
		}
		// Only the checked end of the body may bring the last byte.
		keep := max(min(int64(len(window)), upload.Size-p.sent-1), 0)
		window = window[:keep-keep%shard.StripeSize]
		p.sent += int64(len(window))

		over := bodyErr != nil || in.ended
		due := p.sent > p.row.Value.Stored &&
			(over || p.sent-p.row.Value.Stored >= checkpointSize || time.Since(last) > checkpointInterval)
		if err := p.pipe.send(ctx, window, due); err != nil {
			return err
		}
		if due {
			if err := p.checkpoint(ctx, func(*Upload) {}); err != nil {
				return err
			}
			last = time.Now()
		}
		if over {
			return bodyErr
		}
	}
}

// complete stores the last window and, if the hash is right, marks the upload as
// finishing.
func (p *sender) complete(ctx context.Context, window []byte) error {
	p.sent += int64(len(window))
	if err := p.pipe.send(ctx, window, true); err != nil {
		return err
	}
	if _, err := p.pipe.in.verify(); err != nil {
		return err
	}
	reading, cancel := detached(ctx)
	defer cancel()
	latest, err := p.uploads.names.latest(reading, p.row.Value.Draft.Name)
	if err != nil {
		return err
	}
	return p.checkpoint(ctx, func(upload *Upload) {
		upload.Op = uuid.NewString()
		if latest != nil {
			upload.After = latest.Number
		}
	})
}

// checkpoint records what was sent, once its sync has returned. Servers that did
// not get that far leave the upload for good.
func (p *sender) checkpoint(ctx context.Context, amend func(*Upload)) error {
	if err := p.pipe.wait(); err != nil {
		return err
	}
	state, err := p.pipe.in.sha.(encoding.BinaryMarshaler).MarshalBinary()
	if err != nil {
		return fmt.Errorf("saving the upload's hash state: %w", err)
	}
	row := p.row
	row.Value.Stored, row.Value.SHA, row.Value.Encoding, row.Value.Temps = p.sent, state, p.pipe.state, p.pipe.writer.Temps()
	amend(&row.Value)
	if err := p.uploads.saveUpload(ctx, &row); err != nil {
		return err
	}
	if row.Value.Temps != p.row.Value.Temps {
		p.pipe.writer.AbortDropouts(ctx)
	}
	p.row = row
	return nil
}
