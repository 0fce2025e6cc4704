package admission

import (
	"context"
	"errors"
	"iter"

	"hexad/apiServer/s3/bucket"
	"hexad/apiServer/s3/refusal"
	"hexad/apiServer/s3/signature"
	"hexad/lib/access"
	"hexad/lib/catalog"
)

// authorize refuses the request unless its caller may take an action on what it names.
func (c *Request) authorize(action access.Action) error {
	name := c.Name
	if action == access.ListBucket || action == access.ListVersions {
		name += c.Query.Get("prefix")
	}
	return c.MustOn(action, name, c.Query["versionId"])
}

// MustOn is Must for a request that may name a version.
func (c *Request) MustOn(action access.Action, name string, id []string) error {
	if id == nil {
		return c.Must(action, name)
	}
	if err := c.Must(action.OnVersion(), name); err != nil {
		return err
	}
	return c.refuseLaterVersion(name, id[0])
}

// refuseLaterVersion keeps a presigned URL from reaching a version that only has the id
// of the one that it was signed for. Ids start again once a name has been empty for a
// day. The id null is meant to pass from one version to the next.
func (c *Request) refuseLaterVersion(name, id string) error {
	if c.Claim == nil || !c.Claim.Presigned || c.Claim.Date().IsZero() || c.Key == "" || id == bucket.NullID {
		return nil
	}
	version, err := c.from.buckets.Find(c.Ctx, name, id)
	if _, absent := errors.AsType[*refusal.Error](err); absent {
		return nil // the operation says so in its own way
	}
	if err == nil && version.Created.Sub(c.Claim.Date()) > signature.MaxSkew {
		return refusal.AccessDenied.Because("the version with this id was written after the URL was signed")
	}
	return err
}

// May asks the authoriser.
func (c *Request) May(action access.Action, name string) (bool, error) {
	decision, err := c.from.guard.Authorize(c.Ctx, c.principal, access.Request{Action: action, Name: name})
	return decision.Allowed, err
}

// Must is May, with a refusal in place of false.
func (c *Request) Must(action access.Action, name string) error {
	if allowed, err := c.May(action, name); allowed || err != nil {
		return err
	}
	return c.denied()
}

func (c *Request) denied() error {
	if c.Anonymous() {
		return refusal.AccessDenied.Because("Access Denied: the request is not signed")
	}
	return refusal.AccessDenied.Because("Access Denied: the key %q does not have the right to do this", c.principal.ID())
}

// VisibleObjects lists the objects that the caller may see.
func (c *Request) VisibleObjects(query catalog.ListQuery) (catalog.Page, error) {
	return c.from.guard.ListFor(c.Ctx, c.principal, access.ListBucket, query)
}

// VisibleVersions streams the versions that the caller may see.
func (c *Request) VisibleVersions(ctx context.Context, query catalog.VersionQuery) iter.Seq2[catalog.Version, error] {
	return c.from.guard.Versions(ctx, c.principal, query)
}

// IsPublic reports whether somebody without any rights may read a name.
func IsPublic(ctx context.Context, guard *access.Guard, name string) (bool, error) {
	decision, err := guard.Authorize(ctx, new(access.Principal), access.Request{Action: access.GetObject, Name: name})
	return decision.Allowed, err
}

// VisibleTags returns a version's tags, unless the caller may read only its bytes.
func (c *Request) VisibleTags(version *catalog.Version) (map[string]string, error) {
	if len(version.Tags) == 0 {
		return nil, nil
	}
	if allowed, err := c.May(access.DescribeObject, version.Name); !allowed {
		return nil, err
	}
	return version.Tags, nil
}
