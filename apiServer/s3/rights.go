package s3

import (
	"context"
	"errors"
	"maps"

	"hexad/apiServer/s3/bucket"
	"hexad/apiServer/s3/refusal"
	"hexad/apiServer/s3/signature"
	"hexad/internal/gate"
	"hexad/lib/access"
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
	if err == nil && c.claim != nil && c.claim.Presigned {
		err = c.principal.CheckSigningDate(c.claim.Date())
	}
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
	var principal *access.Principal
	var secret string
	if claim == nil {
		principal, err = c.Guard.Anonymous(c.ctx)
	} else if secret, principal, err = c.Guard.Secret(c.ctx, claim.KeyID); err == nil {
		err = verify(claim, secret)
	}
	if err == nil {
		c.principal, c.claim, c.ctx = principal, claim, gate.WithActor(c.ctx, principal)
	}
	return err
}

// anonymous reports whether the caller could have shown a key, and did not.
func (c *call) anonymous() bool { return c.Guard.Enabled() && c.claim == nil }

// authorize refuses the request unless its caller may take an action on what it names.
func (c *call) authorize(action access.Action) error {
	name := c.name
	if action == access.ListBucket || action == access.ListVersions {
		name += c.query.Get("prefix")
	}
	return c.mustOn(action, name, c.query["versionId"])
}

// mustOn is must for a request that may name a version.
func (c *call) mustOn(action access.Action, name string, id []string) error {
	if id == nil {
		return c.must(action, name)
	}
	if err := c.must(action.OnVersion(), name); err != nil {
		return err
	}
	return c.refuseLaterVersion(name, id[0])
}

// refuseLaterVersion keeps a presigned URL from reaching a version that only has the id
// of the one that it was signed for. Ids start again once a name has been empty for a
// day. The id null is meant to pass from one version to the next.
func (c *call) refuseLaterVersion(name, id string) error {
	if c.claim == nil || !c.claim.Presigned || c.claim.Date().IsZero() || c.key == "" || id == bucket.NullID {
		return nil
	}
	version, err := c.buckets.Find(c.ctx, name, id)
	if _, absent := errors.AsType[*refusal.Error](err); absent {
		return nil // the operation says so in its own way
	}
	if err == nil && version.Created.Sub(c.claim.Date()) > signature.MaxSkew {
		return refusal.AccessDenied.Because("the version with this id was written after the URL was signed")
	}
	return err
}

// may asks the authoriser.
func (c *call) may(action access.Action, name string) (bool, error) {
	decision, err := c.Guard.Authorize(c.ctx, c.principal, access.Request{Action: action, Name: name})
	return decision.Allowed, err
}

// must is may, with a refusal in place of false.
func (c *call) must(action access.Action, name string) error {
	if allowed, err := c.may(action, name); allowed || err != nil {
		return err
	}
	return c.denied()
}

// openToAnyone reports whether the request would be allowed without any rights.
func (c *call) openToAnyone(ctx context.Context, action access.Action, name string) (bool, error) {
	decision, err := c.Guard.Authorize(ctx, new(access.Principal), access.Request{Action: action, Name: name})
	return decision.Allowed, err
}

func (c *call) denied() error {
	if c.anonymous() {
		return refusal.AccessDenied.Because("Access Denied: the request is not signed")
	}
	return refusal.AccessDenied.Because("Access Denied: the key %q does not have the right to do this", c.principal.ID())
}
