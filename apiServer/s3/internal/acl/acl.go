// Package acl reads and shows the canned ACLs, and the one owner that everything has.
package acl

import (
	"hexad/apiServer/s3/bucket"
	"hexad/apiServer/s3/internal/exchange"
	"hexad/apiServer/s3/refusal"
	"hexad/lib/access"
)

const (
	// OwnerID owns every bucket and object. Rights belong to keys.
	OwnerID = "hexad"

	Private    = "private"
	PublicRead = access.PublicRead
)

// Owner is the owner of a bucket, an object or an upload.
type Owner struct{ DisplayName, ID string }

// Initiator is an owner whose elements are the other way round.
type Initiator struct{ ID, DisplayName string }

// TheInitiator is shown as having begun every upload.
func TheInitiator() Initiator { return Initiator{OwnerID, OwnerID} }

// TheOwner owns everything.
func TheOwner() *Owner { return &Owner{OwnerID, OwnerID} }

type accessPolicy struct {
	Owner  *Owner
	Grants []grant `xml:"AccessControlList>Grant"`
}

type grant struct {
	Grantee    grantee
	Permission string
}

type grantee struct {
	Namespace string `xml:"xmlns:xsi,attr"`
	Type      string `xml:"xsi:type,attr"`
	*Owner
	URI string `xml:",omitempty"`
}

// Answer answers with the bucket's ACL, which is also that of its objects.
func Answer(c *exchange.Call) error {
	b, err := c.Bucket()
	if err != nil {
		return err
	}
	const schema = "http://www.w3.org/2001/XMLSchema-instance"
	policy := accessPolicy{Owner: TheOwner()}
	if b.Public {
		policy.Grants = []grant{{grantee{schema, "Group", nil, "http://acs.amazonaws.com/groups/global/AllUsers"}, "READ"}}
	}
	policy.Grants = append(policy.Grants, grant{grantee{schema, "CanonicalUser", TheOwner(), ""}, "FULL_CONTROL"})
	return c.Answer("AccessControlPolicy", policy)
}

// Parse reports whether a bucket's canned ACL makes it public.
func Parse(canned string) (public bool, err error) {
	switch canned {
	case Private, PublicRead:
		return canned == PublicRead, nil
	case "bucket-owner-read", "bucket-owner-full-control": // there is only one owner
		return false, nil
	case "public-read-write", "authenticated-read", "aws-exec-read", "log-delivery-write":
		return false, refusal.NotImplemented.Because("the ACL %s is not supported; give rights to access keys instead", canned)
	}
	return false, refusal.InvalidArgument.Because("%.100q is not a canned ACL", canned)
}

// CheckForObject accepts an ACL that grants nothing beyond what the bucket does.
func CheckForObject(canned string, b *bucket.Bucket) error {
	if canned == "" {
		return nil
	}
	public, err := Parse(canned)
	if public && !b.Public {
		return refusal.NotImplemented.Because("single objects cannot be public; give the bucket the ACL public-read, or presign a URL")
	}
	return err
}

// Canned returns the ACL that a PUT ?acl names.
func Canned(c *exchange.Call) (string, error) {
	if canned := c.Header("X-Amz-Acl"); canned != "" && c.R.ContentLength == 0 {
		return canned, nil
	}
	return "", refusal.NotImplemented.Because("ACL grants are not supported; send X-Amz-Acl with no body, or give rights to access keys")
}
