// Package access decides who a request comes from and what they may do. Every
// face asks the same Guard, so a key means the same everywhere.
//
// Authentication is on when there is an admin key. Other keys are catalog
// records whose secrets are encrypted under it. A removed key, and a collection
// that is no longer public, stop working at once on the server that made the
// change and within CacheLife on every other.
package access

import (
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"fmt"
	"time"

	"hexad/lib/catalog"
	"hexad/lib/object"
)

// CacheLife bounds how long a server acts on what it last read about a key or a
// public collection. A request that was admitted runs to its end.
const CacheLife = 5 * time.Second

// Errors are wrapped with text that is fit to show to the client.
var (
	ErrUnknownKey  = errors.New("there is no such access key")
	ErrCredentials = errors.New("the access key or its secret is wrong")
	ErrBadKey      = errors.New("bad access key")
	ErrKeyExists   = errors.New("the access key exists already")
	ErrBadLink     = errors.New("the signed URL is not valid")
	// ErrOff refuses to manage keys without an admin key to encrypt them under.
	ErrOff = errors.New("authentication is off: start the server with ADMIN_KEY=id:secret to use access keys")
	// ErrLocked and ErrSealed are faults in the server's settings.
	ErrLocked = errors.New("this store has access keys, but this server listens off loopback without ADMIN_KEY; set it, or remove the keys to open the store")
	ErrSealed = errors.New("the access key was stored under another ADMIN_KEY; give that one to the server as PREVIOUS_ADMIN_KEY, or remove the key and add it again")
)

// Config describes a Guard.
type Config struct {
	Store *object.Store
	// AdminKey is "id:secret". Without it authentication is off.
	AdminKey string
	// PreviousAdminKey only decrypts keys that were stored under it: see Reseal.
	PreviousAdminKey string
	// Exposed says that some listener is off loopback.
	Exposed bool
}

// Guard is safe for concurrent use.
type Guard struct {
	store   *object.Store
	exposed bool

	admin             *credential // nil if authentication is off
	current, previous *seal
	anonymous         *Principal

	keys    *cache[*credential]
	public  *cache[struct{}]
	keyless *cache[struct{}]
}

// credential is a key that is ready for use.
type credential struct {
	principal *Principal
	secret    string
	digest    [sha256.Size]byte
}

func newCredential(id, secret string, rights Rights) *credential {
	return &credential{principal: &Principal{id: id, rights: rights}, secret: secret, digest: sha256.Sum256([]byte(secret))}
}

// New returns a Guard. It does not touch the catalog, and its errors name the
// setting at fault without quoting it.
func New(config Config) (*Guard, error) {
	g := &Guard{
		store: config.Store, exposed: config.Exposed, anonymous: &Principal{},
		keys: newCache[*credential](), public: newCache[struct{}](), keyless: newCache[struct{}](),
	}
	everything := Rights{Admin: []string{""}}
	if config.AdminKey == "" {
		if config.PreviousAdminKey != "" {
			return nil, errors.New("PREVIOUS_ADMIN_KEY is set but ADMIN_KEY is not")
		}
		g.anonymous.rights = everything
		return g, nil
	}
	id, secret, err := ParseKey(config.AdminKey)
	if err != nil {
		return nil, fmt.Errorf("ADMIN_KEY: %w", err)
	}
	g.admin = newCredential(id, secret, everything)
	if g.current, err = newSeal(id, secret); err != nil || config.PreviousAdminKey == "" {
		return g, err
	}
	if id, secret, err = ParseKey(config.PreviousAdminKey); err != nil {
		return nil, fmt.Errorf("PREVIOUS_ADMIN_KEY: %w", err)
	}
	g.previous, err = newSeal(id, secret)
	return g, err
}

// Enabled reports whether authentication is on. While it is off, faces ignore
// credentials and treat everyone as Anonymous.
func (g *Guard) Enabled() bool { return g.admin != nil }

// Anonymous is whoever shows no key. With authentication off they may do
// everything, unless that would lay open a store that has keys (ErrLocked). With
// it on they have no rights, and can read only what is Public.
func (g *Guard) Anonymous(ctx context.Context) (*Principal, error) {
	if g.Enabled() || !g.exposed {
		return g.anonymous, nil
	}
	_, err := g.keyless.get(ctx, "", g.store.Now(), func(ctx context.Context) (struct{}, error) {
		for _, err := range g.store.Checked().ScanRecords(ctx, catalog.KindKey, "", "") {
			if err == nil {
				err = ErrLocked
			}
			return struct{}{}, err
		}
		return struct{}{}, nil
	})
	if err != nil {
		return nil, err
	}
	return g.anonymous, nil
}

// Authenticate checks a secret, in constant time. An unknown id and a wrong
// secret are both ErrCredentials.
func (g *Guard) Authenticate(ctx context.Context, id, secret string) (*Principal, error) {
	given := sha256.Sum256([]byte(secret))
	key, err := g.credential(ctx, id)
	switch {
	case errors.Is(err, ErrUnknownKey):
		return nil, ErrCredentials
	case err != nil:
		return nil, err
	case subtle.ConstantTimeCompare(given[:], key.digest[:]) != 1:
		return nil, ErrCredentials
	}
	return key.principal, nil
}

// Secret returns a key's secret, for checking a signature, or ErrUnknownKey. The
// principal counts only once the caller has found the signature right.
func (g *Guard) Secret(ctx context.Context, id string) (string, *Principal, error) {
	key, err := g.credential(ctx, id)
	if err != nil {
		return "", nil, err
	}
	return key.secret, key.principal, nil
}

func (g *Guard) credential(ctx context.Context, id string) (*credential, error) {
	if !g.Enabled() || checkID(id) != nil {
		return nil, ErrUnknownKey
	}
	if id == g.admin.principal.id {
		return g.admin, nil
	}
	return g.keys.get(ctx, id, g.store.Now(), func(ctx context.Context) (*credential, error) {
		row, err := g.keyRow(ctx, id)
		if err != nil {
			return nil, err
		}
		secret, _, err := g.unseal(row)
		if err != nil {
			return nil, err
		}
		return newCredential(id, secret, row.Value.rights()), nil
	})
}

// Public reports whether name lies in a public collection. Anyone may then read
// its latest version, but not older ones, and not list its neighbours.
func (g *Guard) Public(ctx context.Context, name string) (bool, error) {
	collection, ok := object.CollectionOf(name)
	if !ok || !catalog.ValidName(collection) {
		return false, nil
	}
	_, err := g.public.get(ctx, collection, g.store.Now(), func(ctx context.Context) (struct{}, error) {
		found, err := g.store.Collection(ctx, collection)
		if err == nil && !found.Public {
			err = object.ErrNotFound
		}
		return struct{}{}, err
	})
	if errors.Is(err, object.ErrNotFound) {
		return false, nil
	}
	return err == nil, err
}

// CollectionChanged must follow a change to a collection's rules, or its removal.
func (g *Guard) CollectionChanged(collection string) { g.public.forget(collection) }
