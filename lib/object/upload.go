package object

import (
	"context"
	"crypto/rand"
	"encoding/base64"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"hexad/internal/gate"
	"hexad/lib/catalog"
	"hexad/lib/content"
	"hexad/lib/erasure"
	"hexad/lib/shard"
	"hexad/lib/transfer"
)

const (
	tokenSize    = 32
	uploadFormat = 1
)

// Upload is the record of a resumable upload. Its JSON form is a stored format.
// Its key is the hash of the token, so the catalog does not reveal tokens.
type Upload struct {
	Format  int            `json:"format"`
	Draft   Draft          `json:"draft"`
	Hash    content.Hash   `json:"hash"`
	Size    int64          `json:"size"`
	Touched time.Time      `json:"touched"`
	Temps   transfer.Temps `json:"temps"`
	Epoch   int64          `json:"epoch"`

	// The checkpoint: Stored bytes are synced on every server in Temps.
	Stored   int64         `json:"stored"`
	SHA      []byte        `json:"sha,omitempty"`
	Encoding erasure.State `json:"encoding"`

	// Op is set once all the bytes are stored and match the hash. Any request then
	// commits the version, whose number will be above After.
	Op    string `json:"op,omitempty"`
	After int64  `json:"after,omitempty"`
}

// CheckFormat refuses a record that a later release wrote.
func (u *Upload) CheckFormat() error {
	if u.Format != uploadFormat {
		return fmt.Errorf("an upload's record has format %d, which this version does not know", u.Format)
	}
	return nil
}

func (u *Upload) position() shard.Position {
	return shard.Position{Epoch: u.Epoch, Stripe: u.Encoding.Stripe, Offset: u.Encoding.Offset}
}

// resumables keeps the resumable uploads.
type resumables struct {
	records  catalog.Records
	contents *contents
	names    *names
	now      func() time.Time
	log      *slog.Logger
}

// Uploads is the table of resumable uploads, for upkeep.
func (r *resumables) Uploads() catalog.Table[Upload] {
	return catalog.Table[Upload]{Records: r.records, Kind: catalog.KindUpload}
}

// Progress is the state of a resumable upload.
type Progress struct {
	Token        string
	Stored, Size int64
	// Version is set if this request ended the upload by creating it.
	Version *catalog.Version
}

// BeginUpload starts a resumable upload. If the content is stored already, is soon found sound
// and fully protected, and mayReuse allows it, the version is created at once and there is no token.
func (r *resumables) BeginUpload(ctx context.Context, draft Draft, hash content.Hash, size int64, mayReuse func(context.Context) (bool, error)) (Progress, error) {
	if size < 0 || size > MaxSize {
		return Progress{}, ErrTooLarge
	}
	if hash.IsZero() { // which a Body takes for "not stated", and would not check
		return Progress{}, fmt.Errorf("the digest is all zeros: %w", content.ErrBadHash)
	}
	if err := r.names.Precheck(ctx, draft, true); err != nil {
		return Progress{}, err
	}
	stored, late, err := r.reusable(ctx, hash, size, mayReuse)
	if err != nil {
		return Progress{}, err
	}
	if stored.protected() {
		return r.reuse(ctx, draft, stored)
	}
	spec := shard.TempSpec{Hash: hash, Size: size, Resumable: true}
	writer, err := transfer.Create(ctx, r.contents.cluster, hash, spec, stored.located.Best().Layout)
	if err != nil && late { // with no room for the bytes, only the twin can do
		var checkErr error
		if stored, checkErr = r.contents.twins.do(ctx, hash, stored.inspect); checkErr != nil {
			return Progress{}, checkErr
		}
	}
	switch {
	case err != nil && stored.durable():
		return r.reuse(ctx, draft, stored)
	case err != nil:
		return Progress{}, err
	case stored.equals(writer.Layout().Count()):
		writer.Abort(ctx)
		return r.reuse(ctx, draft, stored)
	}
	secret := make([]byte, tokenSize)
	rand.Read(secret)
	// The record refers to the content from the start, so shards that were named
	// by a server that then died are still there when the client comes back.
	row := catalog.Row[Upload]{Key: content.Sum(secret).Hex(), Contents: []content.Hash{hash}, Value: Upload{
		Format: uploadFormat, Draft: draft, Hash: hash, Size: size, Temps: writer.Temps(),
	}}
	if err := r.saveUpload(ctx, &row); err != nil {
		writer.Abort(ctx)
		return Progress{}, err
	}
	return Progress{Token: base64.RawURLEncoding.EncodeToString(secret), Size: size}, nil
}

// reusable locates content. It has the shards inspected only if the caller may reuse them;
// otherwise, or if the inspection is late, none of them counts as sound.
func (r *resumables) reusable(ctx context.Context, hash content.Hash, size int64, mayReuse func(context.Context) (bool, error)) (_ twin, late bool, _ error) {
	stored, err := r.contents.twinOf(hash).locate(ctx)
	if set := stored.located.Best(); err != nil || set.Size != size || !r.contents.cluster.IsDurable(set.Layout) {
		return stored, false, err
	}
	if allowed, err := mayReuse(ctx); err != nil || !allowed {
		return stored, false, err
	}
	inspected, late, err := r.contents.twins.within(ctx, r.contents.patience, hash, stored.inspect)
	if late {
		return stored, true, nil
	}
	return inspected, false, err
}

func (r *resumables) reuse(ctx context.Context, draft Draft, stored twin) (Progress, error) {
	version, err := r.names.Commit(ctx, draft, stored.keep(ctx))
	if err != nil {
		return Progress{}, err
	}
	return Progress{Stored: version.Size, Size: version.Size, Version: &version}, nil
}

// UploadProgress reports how many bytes are safely stored. It completes an upload
// that was interrupted after its last byte.
func (r *resumables) UploadProgress(ctx context.Context, token string) (Progress, error) {
	row, err := r.loadUpload(ctx, token)
	if err != nil {
		return Progress{}, err
	}
	if row.Value.Op != "" {
		return r.finishUpload(ctx, row)
	}
	return Progress{Stored: row.Value.Stored, Size: row.Value.Size}, nil
}

// UploadDraft returns what an upload was begun with.
func (r *resumables) UploadDraft(ctx context.Context, token string) (Draft, error) {
	row, err := r.loadUpload(ctx, token)
	return row.Value.Draft, err
}

// AbandonUpload ends an upload and frees its space.
func (r *resumables) AbandonUpload(ctx context.Context, token string) error {
	for {
		row, err := r.loadUpload(ctx, token)
		if err != nil {
			return err
		}
		if err := r.EndUpload(ctx, row); !errors.Is(err, catalog.ErrConflict) {
			return err
		}
	}
}

// EndUpload removes an upload's record, unless it has changed, and then its temp
// shards.
func (r *resumables) EndUpload(ctx context.Context, row catalog.Row[Upload]) error {
	ctx, cancel := detached(ctx)
	defer cancel()
	if err := r.Uploads().Delete(ctx, row); err != nil {
		return err
	}
	transfer.Resume(r.contents.cluster, row.Value.Temps, shard.Position{}).Abort(ctx)
	return nil
}

func (r *resumables) loadUpload(ctx context.Context, token string) (catalog.Row[Upload], error) {
	secret, err := base64.RawURLEncoding.Strict().DecodeString(token)
	if err != nil || len(secret) != tokenSize {
		return catalog.Row[Upload]{}, fmt.Errorf("%w: use the Location that POST gave, unchanged", ErrBadToken)
	}
	row, err := r.Uploads().Get(ctx, content.Sum(secret).Hex())
	if err != nil {
		return row, absent(err, "this upload has finished or expired, or never existed")
	}
	return row, row.Value.CheckFormat()
}

func (r *resumables) saveUpload(ctx context.Context, row *catalog.Row[Upload]) error {
	ctx, cancel := detached(ctx)
	defer cancel()
	row.Value.Touched = r.now().UTC()
	return r.Uploads().Put(ctx, row)
}

// finishUpload promotes the temp shards and commits the version. Any number of
// servers may do so at once, or one after another's death, with one outcome.
func (r *resumables) finishUpload(ctx context.Context, row catalog.Row[Upload]) (Progress, error) {
	upload := &row.Value
	held, err := r.promote(ctx, upload)
	if err != nil {
		return Progress{}, err
	}
	version, err := added(r.names.add(ctx, upload.Draft, held, gate.Change{Op: upload.Op, Repeat: true, After: upload.After}))
	if err != nil && !errors.Is(err, ErrPrecondition) {
		return Progress{}, err
	}
	if endErr := r.EndUpload(ctx, row); endErr != nil && !errors.Is(endErr, catalog.ErrConflict) {
		r.log.Warn("a finished upload's record is left for upkeep", "error", endErr)
	}
	if err != nil {
		return Progress{}, err
	}
	return Progress{Stored: upload.Size, Size: upload.Size, Version: &version}, nil
}

func (r *resumables) promote(ctx context.Context, upload *Upload) (Held, error) {
	unknown := r.contents.twinOf(upload.Hash)
	stored, late, err := r.contents.twins.within(ctx, r.contents.patience, upload.Hash, unknown.examine)
	writer := transfer.Resume(r.contents.cluster, upload.Temps, upload.position())
	switch {
	case late && writer.Recount(ctx):
		stored, err = unknown.locate(ctx)
	case late:
		stored, err = r.contents.twins.do(ctx, upload.Hash, unknown.examine)
	}
	if err != nil {
		return Held{}, err
	}
	what := transfer.Content{Hash: upload.Hash, Edition: upload.Encoding.Edition, Size: upload.Size}
	held, _, err := stored.commit(ctx, writer, what)
	return held, err
}
