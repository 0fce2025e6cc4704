package object

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"iter"
	"log/slog"
	"strings"
	"time"

	"hexad/internal/collections"
	"hexad/lib/catalog"
)

// A multipart upload is kept in catalog records:
//
//	multipart  <name> NUL <id>   the upload, until it is completed or aborted
//	part       <id> / <number>   one part, which refers to its content
//	multipart  NUL <id>          a receipt, so that a completion can be repeated
//
// An upload's record is made before any of its parts and never made again, so a
// part without it is garbage. A completion refers to content afresh, so nothing
// that happens to part records can harm a version.

const (
	// MaxParts is the highest number that a part may have.
	MaxParts = 10_000

	multipartFormat = 1
	multipartIDSize = 24
	// claimLife is how long a completion keeps others away. It outlasts a commit,
	// and matters only if the server that made the claim has died.
	claimLife = 2 * catalogLimit
	// claimSkew is how far in the future a claim may be dated and still be believed.
	claimSkew = time.Second
)

// Errors of multipart uploads.
var (
	ErrNoMultipart = errors.New("there is no such multipart upload: it was completed or aborted, or never begun")
	ErrBadPart     = errors.New("bad part")
	ErrCompleting  = errors.New("the multipart upload is being completed; try again in a minute")
)

// Multipart is an upload in numbered parts. Its JSON form is a stored format.
type Multipart struct {
	Format  int       `json:"format"`
	Name    string    `json:"name"`
	ID      string    `json:"id"`
	Started time.Time `json:"started"`
	// Collection is when the name's collection had been created, if it had one. The upload
	// ends with that collection, and never passes to a later one of the same name.
	Collection time.Time `json:"collection,omitzero"`
	// Attributes are the version's to be. Its Checksum has no Value yet.
	Attributes catalog.Attributes `json:"attributes,omitzero"`
	// Claim is set by the first attempt to commit.
	Claim *Claim `json:"claim,omitempty"`
	// Receipt is set in receipts alone, whose Started is the time of completion.
	Receipt *Receipt `json:"receipt,omitempty"`
}

// Claim is an attempt to complete an upload.
type Claim struct {
	Op    string    `json:"op"`
	After int64     `json:"after"`       // every attempt's version is numbered above this
	At    time.Time `json:"at,omitzero"` // zero if the attempt is known to have failed
}

func (c *Claim) active(now time.Time) bool { return c != nil && now.Sub(c.At) < claimLife }

// multiparts keeps the multipart uploads.
type multiparts struct {
	records  catalog.Records
	rules    *collections.Table
	contents *contents
	names    *names
	now      func() time.Time
	log      *slog.Logger
}

func (m *multiparts) uploads() catalog.Table[Multipart] {
	return catalog.Table[Multipart]{Records: m.records, Kind: catalog.KindMultipart}
}

func multipartKey(name, id string) string { return name + "\x00" + id }

func checkMultipartFormat(format int) error {
	if format != multipartFormat {
		return fmt.Errorf("a multipart upload's record has format %d, which this version does not know", format)
	}
	return nil
}

// BeginMultipart starts an upload. Ids sort by the time at which they were made.
func (m *multiparts) BeginMultipart(ctx context.Context, name string, attributes catalog.Attributes) (Multipart, error) {
	if err := m.names.Precheck(ctx, Draft{Name: name, Attributes: attributes}, false); err != nil {
		return Multipart{}, err
	}
	// The cache may lack a collection that the caller has been told of.
	collection, err := m.rules.Of(ctx, name, time.Now())
	if err != nil {
		return Multipart{}, err
	}
	now := m.now().UTC()
	var id [multipartIDSize]byte
	binary.BigEndian.PutUint64(id[:], uint64(now.UnixNano()))
	rand.Read(id[8:])
	upload := Multipart{
		Format: multipartFormat, Name: name, ID: hex.EncodeToString(id[:]),
		Started: now.Truncate(time.Millisecond), Collection: collection.Created, Attributes: attributes,
	}
	return upload, m.uploads().Put(ctx, &catalog.Row[Multipart]{Key: multipartKey(name, upload.ID), Value: upload})
}

// Multipart returns an upload that is under way, or ErrNoMultipart.
func (m *multiparts) Multipart(ctx context.Context, name, id string) (Multipart, error) {
	if err := CheckName(name); err != nil {
		return Multipart{}, err
	}
	row, err := m.openRow(ctx, name, id)
	return row.Value, err
}

// openRow reads the record of an upload that can still be added to and completed.
func (m *multiparts) openRow(ctx context.Context, name, id string) (catalog.Row[Multipart], error) {
	row, err := m.multipartRow(ctx, name, id)
	if err != nil {
		return row, err
	}
	if orphaned, err := m.orphaned(ctx, &row.Value); err != nil || orphaned {
		return catalog.Row[Multipart]{}, cmp.Or(err, ErrNoMultipart)
	}
	return row, nil
}

// orphaned reports whether an upload's collection has been removed.
func (m *multiparts) orphaned(ctx context.Context, upload *Multipart) (bool, error) {
	if upload.Collection.IsZero() {
		return false, nil
	}
	// The upload may be newer than the cached rules, so those can only show that it is not.
	for _, since := range [...]time.Time{{}, time.Now()} {
		if collection, err := m.rules.Of(ctx, upload.Name, since); err != nil || collection.Created.Equal(upload.Collection) {
			return false, err
		}
	}
	return true, nil
}

// multipartRow reads an upload's record or, if name is empty, its receipt.
func (m *multiparts) multipartRow(ctx context.Context, name, id string) (catalog.Row[Multipart], error) {
	if raw, err := hex.DecodeString(id); err != nil || len(raw) != multipartIDSize {
		return catalog.Row[Multipart]{}, ErrNoMultipart
	}
	row, err := m.uploads().Get(ctx, multipartKey(name, id))
	if errors.Is(err, catalog.ErrNotFound) {
		return row, ErrNoMultipart
	} else if err != nil {
		return row, err
	}
	return row, checkMultipartFormat(row.Value.Format)
}

// MultipartQuery selects uploads. Its zero value selects all.
type MultipartQuery struct {
	Prefix string
	// AfterName skips earlier names, and its own uploads up to AfterID, or all of
	// them if that is empty.
	AfterName, AfterID string
}

// Multiparts streams the uploads that are under way, by name and then by id.
func (m *multiparts) Multiparts(ctx context.Context, query MultipartQuery) iter.Seq2[Multipart, error] {
	return func(yield func(Multipart, error) bool) {
		for upload, err := range m.scan(ctx, query) {
			orphaned := false
			if err == nil {
				orphaned, err = m.orphaned(ctx, &upload)
			}
			if !orphaned && !yield(upload, err) || err != nil {
				return
			}
		}
	}
}

// scan is Multiparts with the uploads whose collection has gone.
func (m *multiparts) scan(ctx context.Context, query MultipartQuery) iter.Seq2[Multipart, error] {
	after := "\x00~" // the last of the receipts
	if query.AfterName != "" && query.AfterID == "" {
		after = max(after, multipartKey(query.AfterName, "~"))
	} else if query.AfterName != "" {
		after = max(after, multipartKey(query.AfterName, query.AfterID))
	}
	return func(yield func(Multipart, error) bool) {
		if strings.ContainsRune(query.Prefix, 0) {
			return
		}
		for row, err := range m.uploads().Scan(ctx, query.Prefix, after) {
			if err == nil {
				err = checkMultipartFormat(row.Value.Format)
			}
			if !yield(row.Value, err) || err != nil {
				return
			}
		}
	}
}
