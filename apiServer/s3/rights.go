package s3

import (
	"errors"
	"maps"

	"hexad/apiServer/s3/refusal"
	"hexad/apiServer/s3/signature"
)

// right is what an operation asks of its caller.
type right int

const (
	anyKey    right = iota // the operation checks the rest
	seeBucket              // any right to any name in it
	adminBucket
	listBucket  // to read some name under the prefix, or a bucket listed publicly
	listHistory // to read some name under the prefix
	eachName    // as seeBucket; the operation checks each name
	fetchObject // to read the name, or the latest version in a public bucket
	readObject
	writeObject
	signedForm // the credentials are in the body
)

// authenticate finds out who sent the request.
func (c *call) authenticate() error {
	var hoisted map[string][]string
	if c.query.Has("X-Amz-Signature") || c.query.Has("Signature") {
		hoisted = signature.Hoisted(c.query)
		if err := checkFields(hoisted); err != nil {
			return err
		}
	}
	request := signature.Request{Request: c.r, Query: c.query}
	if c.byHost {
		request.HostBucket = c.bucketName
	}
	err := c.identify(
		func() (*signature.Claim, error) { return signature.Parse(request) },
		func(claim *signature.Claim, secret string) error {
			return c.verifier.Verify(request, claim, secret, c.Store.Now())
		})
	if err == nil && len(hoisted) > 0 {
		c.r = c.r.Clone(c.ctx)
		maps.Copy(c.r.Header, hoisted)
	}
	return err
}

// identify sets the principal from a claim. Without keys, any claim passes unread.
func (c *call) identify(parse func() (*signature.Claim, error), verify func(claim *signature.Claim, secret string) error) (err error) {
	var claim *signature.Claim
	if c.Guard.Enabled() {
		if claim, err = parse(); err != nil {
			return err
		}
	}
	if claim == nil {
		c.principal, err = c.Guard.Anonymous(c.ctx)
		return err
	}
	secret, principal, err := c.Guard.Secret(c.ctx, claim.KeyID)
	if err == nil {
		err = verify(claim, secret)
	}
	if err == nil {
		c.principal, c.claim = principal, claim
	}
	return err
}

// anonymous reports whether the caller could have shown a key, and did not.
func (c *call) anonymous() bool { return c.Guard.Enabled() && c.claim == nil }

func (c *call) authorize(needed right) (err error) {
	allowed := false
	switch needed {
	case signedForm:
		allowed = true
	case anyKey:
		allowed = !c.anonymous()
	case adminBucket:
		allowed = c.principal.MayAdmin(c.name)
	case seeBucket, eachName:
		allowed = c.principal.Sees(c.name)
	case listBucket, listHistory:
		allowed = len(c.principal.Readable(c.name+c.query.Get("prefix"))) > 0
	case fetchObject:
		allowed, err = c.mayFetch(c.name, c.query.Has("versionId"))
	case readObject:
		allowed = c.principal.MayRead(c.name)
	case writeObject:
		allowed = c.principal.MayWrite(c.name)
	}
	if !allowed && (needed == listBucket || needed == seeBucket) {
		allowed, err = c.listedPublicly()
	}
	if err == nil && !allowed {
		return c.denied()
	}
	return err
}

func (c *call) mayFetch(name string, byVersion bool) (bool, error) {
	if allowed := c.principal.MayRead(name); allowed || byVersion {
		return allowed, nil
	}
	return c.Guard.Public(c.ctx, name)
}

// listedPublicly reports whether the bucket has the ACL public-read. A collection
// that was made public natively is not listed, since its names may be secrets.
func (c *call) listedPublicly() (bool, error) {
	if public, err := c.Guard.Public(c.ctx, c.name); !public || err != nil {
		return false, err
	}
	b, err := c.bucket()
	if errors.Is(err, refusal.NoSuchBucket) {
		return false, nil
	}
	return err == nil && hasPublicACL(&b.Rules), err
}

func (c *call) denied() error {
	if c.anonymous() {
		return refusal.AccessDenied.Because("Access Denied: the request is not signed")
	}
	return refusal.AccessDenied.Because("Access Denied: the key %q does not have the right to do this", c.principal.ID())
}
