package catalog

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"golang.org/x/sync/errgroup"

	"hexad/lib/content"
)

// ErrInvalid reports a version, record or query that breaks the contract's limits.
// Nothing was changed.
var ErrInvalid = errors.New("not acceptable to the catalog")

// MaxKeyLength is the longest record key, in bytes.
const MaxKeyLength = 2048

// TombstoneLife is how long a catalog remembers a removed version.
const TombstoneLife = 24 * time.Hour

// ValidName reports whether a catalog can hold this name.
func ValidName(name string) bool {
	return name != "" && len(name) <= NameLimit(name) && utf8.ValidString(name) && strings.IndexByte(name, 0) < 0
}

// Admit checks a version that is about to be written, and returns it as a read will.
func Admit(v Version) (Version, error) {
	if !ValidName(v.Name) {
		return Version{}, fmt.Errorf("%w: a name is 1 to %d bytes of UTF-8 without NUL", ErrInvalid, NameLimit(v.Name))
	}
	if v.Op == "" {
		return Version{}, fmt.Errorf("%w: a version needs an operation id", ErrInvalid)
	}
	v.Created = time.UnixMilli(v.Created.UnixMilli()).UTC()
	v.Expires = time.UnixMilli(v.Expires.UnixMilli()).UTC()
	return v.Plain(), nil
}

// Plain returns v without the fields that only Versions sets.
func (v *Version) Plain() Version {
	plain := *v
	plain.IsLatest, plain.Issued = false, 0
	return plain
}

// Contents returns the distinct hashes that v refers to.
func (v *Version) Contents() []content.Hash {
	if len(v.Parts) == 0 {
		if hash, err := content.ParseHash(v.Hash); err == nil {
			return []content.Hash{hash}
		}
		return nil
	}
	hashes := make([]content.Hash, len(v.Parts))
	for i := range v.Parts {
		hashes[i] = v.Parts[i].Hash
	}
	slices.SortFunc(hashes, content.Hash.Compare)
	return slices.Compact(hashes)
}

// Validate checks a record that is about to be written.
func (r *Record) Validate() error {
	switch {
	case r.Kind == "" || strings.ContainsFunc(string(r.Kind), func(c rune) bool { return c < 'a' || c > 'z' }):
		return fmt.Errorf("%w: the record kind %q is not a lower-case word", ErrInvalid, r.Kind)
	case r.Key == "" || len(r.Key) > MaxKeyLength || !utf8.ValidString(r.Key):
		return fmt.Errorf("%w: a record's key is 1 to %d bytes of UTF-8", ErrInvalid, MaxKeyLength)
	case !json.Valid(r.Body):
		return fmt.Errorf("%w: a record's body must be JSON", ErrInvalid)
	}
	return nil
}

// RestoreByName admits the versions of a backup, and calls restore once for each
// name with its versions, newest first and with their Issued. Names run side by
// side, so that they share syncs and round trips.
func RestoreByName(ctx context.Context, versions []Version, restore func(context.Context, []Version) error) error {
	names := make(map[string][]Version)
	for _, v := range versions {
		admitted, err := Admit(v)
		if err != nil {
			return err
		}
		if v.Number < 1 {
			return fmt.Errorf("%w: %q has the version number %d", ErrInvalid, v.Name, v.Number)
		}
		admitted.Issued = max(v.Issued, v.Number)
		names[v.Name] = append(names[v.Name], admitted)
	}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(256)
	for _, versions := range names {
		slices.SortStableFunc(versions, func(a, b Version) int { return cmp.Compare(b.Number, a.Number) })
		versions = slices.CompactFunc(versions, func(a, b Version) bool { return a.Number == b.Number })
		group.Go(func() error { return restore(ctx, versions) })
	}
	return group.Wait()
}
