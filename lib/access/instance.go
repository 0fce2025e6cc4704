package access

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"hexad/lib/catalog"
)

// A key can be removed and added again with the same id and secret. This file tells
// such instances of a key apart, so that what one of them handed out ends with it.

// instance is the part of a key's record that does so. Its JSON form is a stored format.
// The keys of the first release have none. It is not sealed with the rights, since that
// release could then not open the key.
type instance struct {
	Nonce string `json:"nonce,omitempty"`
	// Reused says that a removed key had this id, and had or may have had this secret.
	Reused bool `json:"reused,omitempty"`
	// Since is the earliest date of an S3 URL or form that the key still stands behind.
	Since time.Time `json:"since,omitzero"`
}

// removedKeys is the record of the removed keys of one id. Its JSON form is a stored format.
type removedKeys struct {
	Secrets []removedSecret `json:"secrets"`
}

// removedSecret lets a server that has the same admin key recognise a secret, and not
// recover it. Both fields are empty if the server that removed the key could not open it.
type removedSecret struct {
	Admin  string `json:"admin,omitempty"`
	Digest string `json:"digest,omitempty"`
}

// fingerprint identifies the admin key and the fields, without revealing them.
func (s *seal) fingerprint(fields ...string) string {
	return fmt.Sprintf("%.16x", mac(mac(s.links, []byte("fingerprints")), appendFields(nil, fields...)))
}

func (g *Guard) removedRow(ctx context.Context, id string) (catalog.Table[removedKeys], catalog.Row[removedKeys], error) {
	table := catalog.Table[removedKeys]{Records: g.store.Checked(), Kind: catalog.KindRemovedKey}
	row, err := table.Get(ctx, id)
	if errors.Is(err, catalog.ErrNotFound) {
		return table, catalog.Row[removedKeys]{Key: id}, nil
	}
	return table, row, err
}

// noteRemoval must succeed before a key's record is deleted.
func (g *Guard) noteRemoval(ctx context.Context, key catalog.Row[storedKey]) error {
	var removed removedSecret
	if secret, _, err := g.unseal(key); err == nil {
		removed = removedSecret{Admin: g.current.fingerprint(), Digest: g.current.fingerprint(key.Key, secret)}
	}
	for {
		table, row, err := g.removedRow(ctx, key.Key)
		if err != nil || slices.Contains(row.Value.Secrets, removed) {
			return err
		}
		row.Value.Secrets = append(row.Value.Secrets, removed)
		if err := table.Put(ctx, &row); !errors.Is(err, catalog.ErrConflict) {
			return err
		}
	}
}

// mayHaveBeenRemoved reports whether a removed key had this id and secret, or had this
// id and a secret that cannot be compared any more.
func (g *Guard) mayHaveBeenRemoved(ctx context.Context, id, secret string) (bool, error) {
	_, row, err := g.removedRow(ctx, id)
	return slices.ContainsFunc(row.Value.Secrets, func(removed removedSecret) bool {
		for _, s := range []*seal{g.current, g.previous} {
			if s != nil && s.fingerprint() == removed.Admin {
				return s.fingerprint(id, secret) == removed.Digest
			}
		}
		return true
	}), err
}

// awaitNextSecond returns the next whole second, once that has come. S3 dates are in
// whole seconds, so it divides what was signed before the call from what is signed after.
func (g *Guard) awaitNextSecond() time.Time {
	now := g.store.Now().UTC()
	next := now.Truncate(time.Second).Add(time.Second)
	time.Sleep(next.Sub(now))
	return next
}

// CheckSigningDate takes the date of an S3 URL or form that p's secret has signed, or
// zero if it has none. It is ErrBadLink if the signature may be that of a removed key,
// or is dated before the admin key last changed.
func (p *Principal) CheckSigningDate(signed time.Time) error {
	switch {
	case signed.IsZero() && p.instance.Reused:
		return fmt.Errorf("%w: its key was removed and added again, and Signature Version 2 does not say when it was signed; sign with Version 4, or give the key a new secret", ErrBadLink)
	case !signed.IsZero() && signed.Before(p.instance.Since):
		return fmt.Errorf("%w: it is dated before %s, when its key was added again or ADMIN_KEY was changed; ask for a new one", ErrBadLink, p.instance.Since.Format(time.RFC3339))
	}
	return nil
}

// Grant is a text that stands for this instance of p's key. It is no secret, and is
// never empty. Work that outlasts a request keeps it, and asks Grantee when it goes on.
func (p *Principal) Grant() string {
	return p.id + ":" + strconv.FormatInt(p.created.UnixMilli(), 10) + ":" + p.instance.Nonce
}

// Grantee returns the principal that a Grant stands for, with the rights that it has
// now. If its key has been removed, that is a principal without any.
func (g *Guard) Grantee(ctx context.Context, grant string) (*Principal, error) {
	if !g.Enabled() {
		return g.Anonymous(ctx)
	}
	id, _, _ := strings.Cut(grant, ":")
	key, err := g.credential(ctx, id)
	if errors.Is(err, ErrUnknownKey) || err == nil && key.principal.Grant() != grant {
		return &Principal{id: id}, nil
	} else if err != nil {
		return nil, err
	}
	return key.principal, nil
}
