package access

import (
	"context"
	"crypto/hmac"
	"encoding/base64"
	"errors"
	"fmt"
	"strconv"
	"time"
)

// MaxLinkLife is the longest that a signed URL may last.
const MaxLinkLife = 366 * 24 * time.Hour

// Link is what a signed URL allows: reading, or writing, one name until it
// expires. It is worth no more than the key that signed it is at the time of use.
type Link struct {
	Key   string // the signer's id
	Write bool
	Name  string
	// Terms is whatever else the face wants fixed, such as a version.
	Terms   string
	Expires time.Time // in whole seconds
}

// Sign returns the signature of a link. The caller has authenticated link.Key.
func (g *Guard) Sign(ctx context.Context, link Link) (string, error) {
	key, err := g.credential(ctx, link.Key)
	if err != nil {
		return "", err
	}
	return g.signature(link, key), nil
}

// signature needs the admin key too, so a URL is no help in guessing a secret.
func (g *Guard) signature(link Link, key *credential) string {
	message := appendFields(nil, link.Key, key.secret, strconv.FormatBool(link.Write), link.Name, link.Terms, strconv.FormatInt(link.Expires.Unix(), 10))
	// Other keys sign as the first release does, so their URLs work on its servers too.
	if instance := key.principal.instance; instance.Reused {
		message = appendFields(message, instance.Nonce)
	}
	return base64.RawURLEncoding.EncodeToString(mac(g.current.links, message))
}

// Verify returns a principal who may do what link says and nothing else, or
// ErrBadLink.
func (g *Guard) Verify(ctx context.Context, link Link, signature string) (*Principal, error) {
	key, err := g.credential(ctx, link.Key)
	if err != nil && !errors.Is(err, ErrUnknownKey) {
		return nil, err
	}
	switch {
	case err != nil || !hmac.Equal([]byte(signature), []byte(g.signature(link, key))):
		return nil, fmt.Errorf("%w: it was changed, is for another method, or its key was removed; ask for a new one", ErrBadLink)
	case !g.store.Now().Before(link.Expires):
		return nil, fmt.Errorf("%w: it expired at %s; ask for a new one", ErrBadLink, link.Expires.UTC().Format(time.RFC3339))
	}
	request := Request{Action: GetVersion, Name: link.Name}
	if link.Write {
		request.Action = PutObject
	}
	if decision, err := g.Authorize(ctx, key.principal, request); err != nil {
		return nil, err
	} else if !decision.Allowed {
		return nil, fmt.Errorf("%w: the key that signed it has no right to this name", ErrBadLink)
	}
	return &Principal{id: link.Key, link: &link}, nil
}
