package object

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"time"

	"hexad/internal/gate"
	"hexad/lib/catalog"
	"hexad/lib/content"
)

// A completion has the data servers read this much of an upload, and every part of this age.
// Clients wait about a minute for its answer, however large the upload is.
const (
	readBackSize = 1 << 30
	readBackAge  = 24 * time.Hour
)

// Completion asks for an upload to become a version.
type Completion struct {
	Name, ID string
	// Parts are the ones to keep, in rising order. Each must have been stored with
	// that ETag and, if one is given, that Checksum.
	Parts []PartLabel
	// Draft describes the version that the chosen parts will make. Its error is
	// returned as it is, and leaves the upload open. It may be called more than
	// once, or not at all if the upload has been completed already.
	Draft func(upload Multipart, parts []StoredPart) (Draft, error)
}

// Receipt is what a completion made.
type Receipt struct {
	Op       string           `json:"op"`
	Number   int64            `json:"version"`
	ETag     string           `json:"etag"`
	Checksum catalog.Checksum `json:"checksum,omitzero"`
	Null     bool             `json:"null,omitempty"`
}

// op is the same for every repeat of a completion, and for nothing else.
func (c *Completion) op() string {
	sum := sha256.New()
	fmt.Fprintln(sum, c.ID)
	for _, part := range c.Parts {
		fmt.Fprintf(sum, "%d %q\n", part.Number, part.ETag)
	}
	return fmt.Sprintf("%x", sum.Sum(nil)[:16])
}

// CompleteMultipart commits the chosen parts as one version, without moving a sound byte,
// and ends the upload. However often it is repeated, at once or within a day, on
// whichever servers, it adds one version and gives the same receipt.
func (m *multiparts) CompleteMultipart(ctx context.Context, completion Completion) (Receipt, error) {
	if err := CheckName(completion.Name); err != nil {
		return Receipt{}, err
	}
	op := completion.op()
	for {
		row, err := m.openRow(ctx, completion.Name, completion.ID)
		if errors.Is(err, ErrNoMultipart) {
			return m.receipt(ctx, &completion, op)
		} else if err != nil {
			return Receipt{}, err
		}
		receipt, err := m.attempt(ctx, &completion, row, op)
		if errors.Is(err, ErrBadPart) {
			// The parts may have gone because the upload has just ended.
			if _, ended := m.multipartRow(ctx, completion.Name, completion.ID); errors.Is(ended, ErrNoMultipart) {
				continue
			}
		}
		if !errors.Is(err, catalog.ErrConflict) {
			return receipt, err
		}
	}
}

// attempt is catalog.ErrConflict if the upload's record has changed.
func (m *multiparts) attempt(ctx context.Context, completion *Completion, row catalog.Row[Multipart], op string) (Receipt, error) {
	if claim := row.Value.Claim; claim != nil && claim.Op != op {
		if err := m.checkUnclaimed(ctx, row); err != nil {
			return Receipt{}, err
		}
	}
	chosen, err := m.chooseParts(ctx, row.Value, completion.Parts)
	if err != nil {
		return Receipt{}, err
	}
	draft, err := completion.Draft(row.Value, chosen)
	if err != nil {
		return Receipt{}, err
	}
	draft.Name = completion.Name
	held, err := m.holdParts(ctx, chosen)
	if err != nil {
		return Receipt{}, err
	}

	// A client that hangs up now must not leave a claim behind.
	ctx, cancel := detached(ctx)
	defer cancel()
	if err := m.claim(ctx, &row, op); err != nil {
		return Receipt{}, err
	}
	version, err := added(m.names.add(ctx, draft, held, gate.Change{Op: op, Repeat: true, After: row.Value.Claim.After}))
	if err != nil {
		if !errors.Is(err, ErrUnavailable) {
			row.Value.Claim.At = time.Time{}
			_ = m.uploads().Put(ctx, &row) // a claim that stays lapses by itself
		}
		return Receipt{}, err
	}
	receipt := Receipt{Op: op, Number: version.Number, ETag: version.ETag, Checksum: version.Checksum, Null: version.Null}
	if err := m.closeMultipart(ctx, completion, receipt); err != nil {
		m.log.Warn("a completed multipart upload is still listed", "error", err)
	}
	return receipt, nil
}

// holdParts holds the parts of a completion. Each was written or checked when it was put, so
// beyond the first readBackSize bytes only those that have waited long are read again.
func (m *multiparts) holdParts(ctx context.Context, chosen []StoredPart) (Held, error) {
	parts, read := make([]catalog.Part, len(chosen)), make(map[content.Hash]bool, len(chosen))
	var before int64
	for i := range chosen {
		part := &chosen[i]
		parts[i] = part.Part
		read[part.Hash] = read[part.Hash] || before < readBackSize || m.now().Sub(part.Written) > readBackAge
		before += part.Size
	}
	return m.contents.hold(ctx, parts, func(hash content.Hash) bool { return read[hash] })
}

func (m *multiparts) chooseParts(ctx context.Context, upload Multipart, wanted []PartLabel) ([]StoredPart, error) {
	if len(wanted) == 0 {
		return nil, fmt.Errorf("%w: the list of parts is empty", ErrBadPart)
	}
	chosen := make([]StoredPart, 0, len(wanted))
	for part, err := range m.Parts(ctx, upload, 0) {
		if err != nil {
			return nil, err
		}
		label := wanted[len(chosen)]
		if part.Number != label.Number {
			continue
		}
		if part.ETag != label.ETag || label.Checksum != "" && label.Checksum != part.Checksum {
			return nil, fmt.Errorf("%w: part %d was stored with the ETag %q and the checksum %q", ErrBadPart, part.Number, part.ETag, part.Checksum)
		}
		if chosen = append(chosen, part); len(chosen) == len(wanted) {
			return chosen, nil
		}
	}
	return nil, fmt.Errorf("%w: part %d has not been uploaded", ErrBadPart, wanted[len(chosen)].Number)
}

// claim decides, by compare-and-set, between this completion and an abort.
func (m *multiparts) claim(ctx context.Context, row *catalog.Row[Multipart], op string) error {
	claim := &Claim{Op: op, At: m.now().UTC()}
	if earlier := row.Value.Claim; earlier != nil {
		claim.After = earlier.After
	} else if latest, err := m.names.latest(ctx, row.Value.Name); err != nil {
		return err
	} else if latest != nil {
		claim.After = latest.Number
	}
	row.Value.Claim = claim
	return m.uploads().Put(ctx, row)
}

// closeMultipart writes the receipt first, so that a repeat always finds one of
// the two records.
func (m *multiparts) closeMultipart(ctx context.Context, completion *Completion, receipt Receipt) error {
	err := m.uploads().Put(ctx, &catalog.Row[Multipart]{Key: multipartKey("", completion.ID), Value: Multipart{
		Format: multipartFormat, Name: completion.Name, ID: completion.ID, Started: m.now().UTC(), Receipt: &receipt,
	}})
	if err != nil && !errors.Is(err, catalog.ErrConflict) {
		return err
	}
	if err := m.endMultipart(ctx, completion.Name, completion.ID, true); !errors.Is(err, ErrNoMultipart) {
		return err
	}
	return nil
}

func (m *multiparts) receipt(ctx context.Context, completion *Completion, op string) (Receipt, error) {
	row, err := m.multipartRow(ctx, "", completion.ID)
	if err != nil {
		return Receipt{}, err
	}
	if receipt := row.Value.Receipt; receipt != nil && receipt.Op == op && row.Value.Name == completion.Name {
		return *receipt, nil
	}
	return Receipt{}, ErrNoMultipart
}

func (m *multiparts) sweepReceipts(ctx context.Context) error {
	for row, err := range m.uploads().Scan(ctx, multipartKey("", ""), "") {
		if err == nil {
			err = checkMultipartFormat(row.Value.Format)
		}
		if err == nil && m.now().Sub(row.Value.Started) > catalog.TombstoneLife {
			err = m.uploads().Delete(ctx, row)
		}
		if err != nil && !errors.Is(err, catalog.ErrConflict) {
			return err
		}
	}
	return nil
}
