package object

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"time"

	"github.com/google/uuid"

	"hexad/lib/catalog"
	"hexad/lib/content"
)

// Put stores a body as the next version of a name.
func (s *Store) Put(ctx context.Context, draft Draft, body Body) (catalog.Version, error) {
	if err := s.Precheck(ctx, draft, body.Size < 0 || body.Size > wholeLimit); err != nil {
		return catalog.Version{}, err
	}
	held, err := s.Write(ctx, body)
	if err != nil {
		return catalog.Version{}, err
	}
	return s.Commit(ctx, draft, held)
}

// Precheck finds what would make a commit fail, so that a client is told before
// it sends a body. Only if thorough does it ask the catalog.
func (s *Store) Precheck(ctx context.Context, draft Draft, thorough bool) error {
	if err := draft.validate(); err != nil || !thorough {
		return err
	}
	latest, err := s.latest(ctx, draft.Name)
	if check := draft.condition(s.Now); err == nil && check != nil {
		return check(latest)
	}
	return err
}

// latest returns the name's newest version of any sort, or nil.
func (s *Store) latest(ctx context.Context, name string) (*catalog.Version, error) {
	version, err := s.catalog.Latest(ctx, name)
	if errors.Is(err, catalog.ErrNotFound) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	return &version, nil
}

// Commit makes held content the next version of a name.
func (s *Store) Commit(ctx context.Context, draft Draft, held Held) (catalog.Version, error) {
	return s.commit(ctx, draft, held, uuid.NewString(), catalog.CommitOptions{})
}

// Delete adds a delete marker. Of the draft's attributes only Null is kept.
func (s *Store) Delete(ctx context.Context, draft Draft) (catalog.Version, error) {
	draft.Attributes = catalog.Attributes{Null: draft.Attributes.Null}
	return s.Commit(ctx, draft, Held{})
}

func (s *Store) commit(ctx context.Context, draft Draft, held Held, op string, options catalog.CommitOptions) (catalog.Version, error) {
	if err := draft.validate(); err != nil {
		return catalog.Version{}, err
	}
	if err := s.Await(ctx); err != nil {
		return catalog.Version{}, err
	}
	version := catalog.Version{
		Name: draft.Name, Op: op, Attributes: draft.Attributes,
		Created: s.Now().UTC().Truncate(time.Millisecond),
	}
	if len(held.Parts) > 0 {
		version.Parts, version.Size = held.Parts, held.Size()
		if version.Size > MaxSize {
			return catalog.Version{}, ErrTooLarge
		}
		version.Hash, version.ETag = identify(held.Parts)
		if draft.ETag != "" {
			version.ETag = draft.ETag
		}
		ttl, err := s.timeToLive(ctx, &draft)
		if err != nil {
			return catalog.Version{}, err
		}
		if ttl > 0 {
			version.Expires = version.Created.Add(ttl).Truncate(time.Millisecond)
		}
	}

	options.Check = draft.condition(s.Now)
	err := s.Refer(ctx, held, func(ctx context.Context) (err error) {
		version, err = s.catalog.commit(ctx, version, options)
		return err
	}, func(ctx context.Context) error {
		return s.catalog.Remove(ctx, version.Name, version.Number, op)
	})
	if err != nil {
		return catalog.Version{}, err
	}
	return version, nil
}

// identify gives a version its Hash and default ETag. Parts that have numbers are
// those of a multipart upload, even if there is only one.
func identify(parts []catalog.Part) (hash, etag string) {
	if len(parts) == 1 && parts[0].Number == 0 {
		return parts[0].Hash.String(), parts[0].Hash.Hex()
	}
	sum := sha256.New()
	for _, part := range parts {
		sum.Write(part.Hash[:])
	}
	whole := content.Hash(sum.Sum(nil))
	return catalog.MultipartPrefix + whole.String(), fmt.Sprintf("%s-%d", whole.Hex(), len(parts))
}

func (s *Store) timeToLive(ctx context.Context, draft *Draft) (time.Duration, error) {
	if draft.TTL != 0 {
		return draft.TTL, nil
	}
	if draft.Rules != nil {
		return draft.Rules.TTL, nil
	}
	return s.defaultTTL(ctx, draft.Name)
}

// Stat returns a readable version; number 0 means the latest. Anything else is
// ErrNotFound, and a *DeletedError if it is a delete marker or has expired.
func (s *Store) Stat(ctx context.Context, name string, number int64) (version catalog.Version, err error) {
	if err := CheckName(name); err != nil {
		return catalog.Version{}, err
	}
	if number == 0 {
		if version, err = s.catalog.Latest(ctx, name); err != nil {
			return catalog.Version{}, absent(err, fmt.Sprintf("there is no object named %q", name))
		}
	} else if version, err = s.catalog.Get(ctx, name, number); err != nil {
		return catalog.Version{}, absent(err, noVersion(name, number))
	}
	if !version.Readable(s.Now()) {
		return catalog.Version{}, &DeletedError{Version: version}
	}
	return version, nil
}

// Remove removes one version for good.
func (s *Store) Remove(ctx context.Context, name string, number int64) error {
	if err := CheckName(name); err != nil {
		return err
	}
	if err := s.Await(ctx); err != nil {
		return err
	}
	ctx, cancel := steadfast(ctx)
	defer cancel()
	return absent(s.catalog.Remove(ctx, name, number, ""), noVersion(name, number))
}

func noVersion(name string, number int64) string {
	return fmt.Sprintf("%q has no version %d", name, number)
}
