// Package access decides who a request comes from and what they may do. Every
// face asks the same Guard, so a key means the same everywhere.
//
// A route names an Action and a resource, and Guard.Authorize answers.
//
// Authentication is on when there is an admin key. Other keys are catalog
// records whose secrets are encrypted under it. A removed key stops working at
// once on the server that removed it, and within CacheLife on every other.
package access

import (
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"hexad/lib/catalog"
	"hexad/lib/object"
)

// CacheLife bounds how long a server acts on what it last read about a key.
const CacheLife = 5 * time.Second

const cachedKeys = 4096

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

	// rotated is when this server began to use its admin key, if it has a previous one.
	rotated time.Time

	// keys holds only keys that exist, so a new one works everywhere at once and
	// strangers cannot fill it.
	keys *lru.Cache[string, *credential]
	// keyless is the last reading that found no keys at all.
	keyless atomic.Pointer[reading]
	// changes counts this server's changes to keys.
	changes atomic.Uint64
}

// reading is when a look-up began, so that a slow one gains no time, and one that
// overlaps a change does not bring back what it read before.
type reading struct {
	at      time.Time
	changes uint64
}

func (g *Guard) beginReading() reading { return reading{g.store.Now(), g.changes.Load()} }

func (r reading) holdsAt(now reading) bool {
	return r.changes == now.changes && now.at.Sub(r.at).Abs() < CacheLife
}

// credential is a key that is ready for use.
type credential struct {
	principal *Principal
	secret    string
	digest    [sha256.Size]byte
	read      reading
}

func newCredential(principal *Principal, secret string) *credential {
	return &credential{principal: principal, secret: secret, digest: sha256.Sum256([]byte(secret))}
}

// New returns a Guard. It does not touch the catalog, and its errors name the
// setting at fault without quoting it. With a previous admin key it takes up to a second.
func New(config Config) (*Guard, error) {
	keys, err := lru.New[string, *credential](cachedKeys)
	if err != nil {
		return nil, err
	}
	g := &Guard{store: config.Store, exposed: config.Exposed, anonymous: &Principal{}, keys: keys}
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
	if g.current, err = newSeal(id, secret); err != nil {
		return nil, err
	}
	g.admin = newCredential(&Principal{id: id, rights: everything, instance: instance{Nonce: g.current.fingerprint()}}, secret)
	if config.PreviousAdminKey == "" {
		return g, nil
	}
	if id, secret, err = ParseKey(config.PreviousAdminKey); err != nil {
		return nil, fmt.Errorf("PREVIOUS_ADMIN_KEY: %w", err)
	}
	g.rotated = g.awaitNextSecond()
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
	now := g.beginReading()
	if last := g.keyless.Load(); last != nil && last.holdsAt(now) {
		return g.anonymous, nil
	}
	for _, err := range g.store.Checked().ScanRecords(ctx, catalog.KindKey, "", "") {
		if err == nil {
			err = ErrLocked
		}
		return nil, err
	}
	g.keyless.Store(new(now))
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
	now := g.beginReading()
	if key, ok := g.keys.Get(id); ok && key.read.holdsAt(now) {
		return key, nil
	}
	row, err := g.keyRow(ctx, id)
	if err != nil {
		return nil, err
	}
	secret, by, err := g.unseal(row)
	if err != nil {
		return nil, err
	}
	if by != g.current {
		g.endOlderURLs(&row.Value)
	}
	key := newCredential(&Principal{id: id, rights: row.Value.rights(), created: row.Value.Created, instance: row.Value.Instance}, secret)
	key.read = now
	g.keys.Add(id, key)
	return key, nil
}

// endOlderURLs is for a key that was stored under the previous admin key.
func (g *Guard) endOlderURLs(key *storedKey) {
	if key.Instance.Since.Before(g.rotated) {
		key.Instance.Since = g.rotated
	}
}

// Public reports whether name lies in a public collection. Anyone may then read
// its latest version, but not older ones, and not list its neighbours.
func (g *Guard) Public(ctx context.Context, name string) (bool, error) {
	decision, err := g.Authorize(ctx, &Principal{}, Request{Action: GetObject, Name: name})
	return decision.Allowed, err
}

// CollectionChanged does nothing. The Guard reads rules through the store, which
// acknowledges a change only once every server obeys it.
func (g *Guard) CollectionChanged(collection string) {}
