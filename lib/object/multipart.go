package object

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"iter"
	"strings"
	"time"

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

func (s *Store) multiparts() catalog.Table[Multipart] {
	return catalog.Table[Multipart]{Records: s.catalog, Kind: catalog.KindMultipart}
}

func multipartKey(name, id string) string { return name + "\x00" + id }

func checkMultipartFormat(format int) error {
	if format != multipartFormat {
		return fmt.Errorf("a multipart upload's record has format %d, which this version does not know", format)
	}
	return nil
}

// BeginMultipart starts an upload. Ids sort by the time at which they were made.
func (s *Store) BeginMultipart(ctx context.Context, name string, attributes catalog.Attributes) (Multipart, error) {
	if err := (&Draft{Name: name, Attributes: attributes}).validate(); err != nil {
		return Multipart{}, err
	}
	if err := s.Await(ctx); err != nil {
		return Multipart{}, err
	}
	now := s.Now().UTC()
	var id [multipartIDSize]byte
	binary.BigEndian.PutUint64(id[:], uint64(now.UnixNano()))
	rand.Read(id[8:])
	upload := Multipart{
		Format: multipartFormat, Name: name, ID: hex.EncodeToString(id[:]),
		Started: now.Truncate(time.Millisecond), Attributes: attributes,
	}
	return upload, s.multiparts().Put(ctx, &catalog.Row[Multipart]{Key: multipartKey(name, upload.ID), Value: upload})
}

// Multipart returns an upload that is under way, or ErrNoMultipart.
func (s *Store) Multipart(ctx context.Context, name, id string) (Multipart, error) {
	if err := CheckName(name); err != nil {
		return Multipart{}, err
	}
	row, err := s.multipartRow(ctx, name, id)
	return row.Value, err
}

// multipartRow reads an upload's record or, if name is empty, its receipt.
func (s *Store) multipartRow(ctx context.Context, name, id string) (catalog.Row[Multipart], error) {
	if raw, err := hex.DecodeString(id); err != nil || len(raw) != multipartIDSize {
		return catalog.Row[Multipart]{}, ErrNoMultipart
	}
	row, err := s.multiparts().Get(ctx, multipartKey(name, id))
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
func (s *Store) Multiparts(ctx context.Context, query MultipartQuery) iter.Seq2[Multipart, error] {
	after := "\x00~" // the last of the receipts
	if query.AfterName != "" && query.AfterID == "" {
		after = max(after, multipartKey(query.AfterName, "~"))
	} else if query.AfterName != "" {
		after = max(after, multipartKey(query.AfterName, query.AfterID))
	}
	return func(yield func(Multipart, error) bool) {
		if err := s.Await(ctx); err != nil {
			yield(Multipart{}, err)
			return
		}
		if strings.ContainsRune(query.Prefix, 0) {
			return
		}
		for row, err := range s.multiparts().Scan(ctx, query.Prefix, after) {
			if err == nil {
				err = checkMultipartFormat(row.Value.Format)
			}
			if !yield(row.Value, err) || err != nil {
				return
			}
		}
	}
}

// AbortMultipart ends an upload and lets go of its parts. It is ErrCompleting if a
// completion got there first.
func (s *Store) AbortMultipart(ctx context.Context, name, id string) error {
	if err := CheckName(name); err != nil {
		return err
	}
	return s.endMultipart(ctx, name, id, false)
}

func (s *Store) endMultipart(ctx context.Context, name, id string, completed bool) error {
	ctx, cancel := steadfast(ctx)
	defer cancel()
	for {
		row, err := s.multipartRow(ctx, name, id)
		if err != nil {
			return err
		}
		if !completed && row.Value.Claim.active(s.Now()) {
			return ErrCompleting
		}
		if err = s.multiparts().Delete(ctx, row); err == nil {
			break
		} else if !errors.Is(err, catalog.ErrConflict) {
			return err
		}
	}
	if _, err := s.removeParts(ctx, id); err != nil {
		s.config.Log.Warn("the parts of an ended multipart upload are left for upkeep", "error", err)
	}
	return nil
}

// SweepMultiparts aborts each upload that is said to be abandoned. It also removes
// the records of parts whose upload has ended, and day-old receipts. It is safe at
// any time, on any number of servers.
func (s *Store) SweepMultiparts(ctx context.Context, abandoned func(Multipart) (bool, error)) (aborted, orphans int, err error) {
	for upload, err := range s.Multiparts(ctx, MultipartQuery{}) {
		if err != nil {
			return aborted, 0, err
		}
		if over, err := abandoned(upload); err != nil {
			return aborted, 0, err
		} else if !over {
			continue
		}
		if err := s.AbortMultipart(ctx, upload.Name, upload.ID); err == nil {
			aborted++
		} else if !errors.Is(err, ErrNoMultipart) && !errors.Is(err, ErrCompleting) {
			return aborted, 0, err
		}
	}
	if orphans, err = s.sweepParts(ctx); err != nil {
		return aborted, orphans, err
	}
	return aborted, orphans, s.sweepReceipts(ctx)
}
