package access

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"iter"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"hexad/lib/catalog"
	"hexad/lib/object"
)

// The limits of a key.
const (
	MaxIDLength     = 128
	MinSecretLength = 8
	MaxSecretLength = 256
	MaxPrefixes     = 100
)

// Key is an access key as an administrator sees it.
type Key struct {
	ID string
	// Secret is known only to AddKey.
	Secret string `json:",omitempty"`
	Rights
	Created time.Time `json:",omitzero"`
	// Sealed says which admin key the secret is stored under.
	Sealed Sealing `json:",omitempty"`
}

// Sealing names an admin key.
type Sealing string

// A key that is SealedUnknown does not work on this server.
const (
	SealedCurrent  Sealing = "current"
	SealedPrevious Sealing = "previous"
	SealedUnknown  Sealing = "unknown"
)

// ParseKey splits and checks "id:secret". Its errors never quote the text.
func ParseKey(text string) (id, secret string, err error) {
	id, secret, found := strings.Cut(strings.TrimSpace(text), ":")
	if !found {
		return "", "", fmt.Errorf("%w: write it as id:secret", ErrBadKey)
	}
	if err := checkID(id); err != nil {
		return "", "", err
	}
	return id, secret, checkSecret(secret)
}

// checkID allows what is safe in HTTP Basic, a URL's path and an S3 credential.
func checkID(id string) error {
	odd := func(c rune) bool {
		return c >= utf8.RuneSelf || !unicode.IsLetter(c) && !unicode.IsDigit(c) && !strings.ContainsRune("-_.@", c)
	}
	if id == "" || id[0] == '.' || len(id) > MaxIDLength || strings.ContainsFunc(id, odd) {
		return fmt.Errorf("%w: an id has 1 to %d ASCII letters, digits and - _ . @, and does not start with a dot", ErrBadKey, MaxIDLength)
	}
	return nil
}

func checkSecret(secret string) error {
	if len(secret) < MinSecretLength || len(secret) > MaxSecretLength || !utf8.ValidString(secret) || strings.ContainsFunc(secret, unicode.IsControl) {
		return fmt.Errorf("%w: a secret has %d to %d bytes of text, without control characters", ErrBadKey, MinSecretLength, MaxSecretLength)
	}
	return nil
}

func (r Rights) check() error {
	all := slices.Concat(r.Read, r.Write, r.Admin)
	if len(all) == 0 || len(all) > MaxPrefixes {
		return fmt.Errorf(`%w: give it 1 to %d prefixes in Read, Write and Admin; "" is the whole store`, ErrBadKey, MaxPrefixes)
	}
	for _, prefix := range all {
		if err := object.CheckName(prefix); prefix != "" && err != nil {
			return fmt.Errorf("%w: a prefix is a %w", ErrBadKey, err)
		}
	}
	return nil
}

func (g *Guard) table() catalog.Table[storedKey] {
	return catalog.Table[storedKey]{Records: g.store.Checked(), Kind: catalog.KindKey}
}

// manage is the condition for any use of the key records.
func (g *Guard) manage(ctx context.Context) error {
	if !g.Enabled() {
		return ErrOff
	}
	return g.store.Await(ctx)
}

func (g *Guard) keyRow(ctx context.Context, id string) (catalog.Row[storedKey], error) {
	row, err := g.table().Get(ctx, id)
	if errors.Is(err, catalog.ErrNotFound) {
		return row, fmt.Errorf("%w: %q", ErrUnknownKey, id)
	}
	return row, err
}

// AddKey stores a new key. An ID or Secret that is empty is made at random.
func (g *Guard) AddKey(ctx context.Context, key Key) (Key, error) {
	if key.ID == "" {
		key.ID = "HX" + rand.Text()[:18]
	}
	chosen := key.Secret != ""
	if !chosen {
		key.Secret = (rand.Text() + rand.Text())[:40]
	}
	for _, err := range []error{g.manage(ctx), checkID(key.ID), checkSecret(key.Secret), key.check()} {
		if err != nil {
			return Key{}, err
		}
	}
	if key.ID == g.admin.principal.id {
		return Key{}, fmt.Errorf("%w: %q is the id of ADMIN_KEY", ErrKeyExists, key.ID)
	}
	key.Created, key.Sealed = g.store.Now().UTC().Truncate(time.Millisecond), SealedCurrent
	row := catalog.Row[storedKey]{Key: key.ID, Value: storedKey{
		Format: keyFormat, Created: key.Created, Read: key.Read, Write: key.Write, Admin: key.Admin,
	}}
	row.Value.Instance.Nonce = rand.Text()
	if chosen {
		reused, err := g.mayHaveBeenRemoved(ctx, key.ID, key.Secret)
		if err != nil {
			return Key{}, err
		}
		if row.Value.Instance.Reused = reused; reused {
			row.Value.Instance.Since = g.awaitNextSecond()
		}
	}
	g.current.close(&row, key.Secret)
	defer g.changes.Add(1)
	if err := g.table().Put(ctx, &row); errors.Is(err, catalog.ErrConflict) {
		return Key{}, fmt.Errorf("%w: remove %q first, or choose another id", ErrKeyExists, key.ID)
	} else if err != nil {
		return Key{}, err
	}
	return key, nil
}

// Keys streams the stored keys by id, without their secrets.
func (g *Guard) Keys(ctx context.Context) iter.Seq2[Key, error] {
	return func(yield func(Key, error) bool) {
		for row, err := range g.table().Scan(ctx, "", "") {
			key := Key{ID: row.Key, Rights: row.Value.rights(), Created: row.Value.Created, Sealed: SealedUnknown}
			if _, by, _ := g.unseal(row); by != nil {
				if key.Sealed = SealedCurrent; by == g.previous {
					key.Sealed = SealedPrevious
				}
			}
			if !yield(key, err) {
				return
			}
		}
	}
}

// RemoveKey removes a key, and with it the URLs that it signed and the uploads that it
// began. Adding it again brings back neither.
func (g *Guard) RemoveKey(ctx context.Context, id string) error {
	if err := checkID(id); err != nil {
		return err
	}
	defer g.changes.Add(1)
	for {
		row, err := g.keyRow(ctx, id)
		if errors.Is(err, ErrUnknownKey) && g.Enabled() && id == g.admin.principal.id {
			return fmt.Errorf("%w: %q is ADMIN_KEY, which only the server's settings can change", ErrBadKey, id)
		} else if err != nil {
			return err
		}
		if err := g.noteRemoval(ctx, row); err != nil {
			return err
		}
		if err := g.table().Delete(ctx, row); !errors.Is(err, catalog.ErrConflict) {
			return err
		}
	}
}

// Resealed counts the keys that Reseal met.
type Resealed struct{ Resealed, Current, Unknown int }

// Reseal encrypts under the admin key every secret that is stored under the
// previous one, which is then no longer needed. It may be repeated.
func (g *Guard) Reseal(ctx context.Context) (count Resealed, err error) {
	if err := g.manage(ctx); err != nil {
		return count, err
	}
	for row, err := range g.table().Scan(ctx, "", "") {
		if err != nil {
			return count, err
		}
		switch secret, by, _ := g.unseal(row); by {
		case nil:
			count.Unknown++
		case g.current:
			count.Current++
		default:
			g.endOlderURLs(&row.Value)
			g.current.close(&row, secret)
			if err := g.table().Put(ctx, &row); err != nil {
				return count, fmt.Errorf("resealing key %q: %w", row.Key, err)
			}
			count.Resealed++
		}
	}
	return count, nil
}
