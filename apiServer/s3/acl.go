package s3

import (
	"hexad/apiServer/s3/bucket"
	"hexad/apiServer/s3/refusal"
	"hexad/lib/access"
	"hexad/lib/object"
)

const (
	// ownerID owns every bucket and object. Rights belong to keys.
	ownerID = "hexad"

	aclPrivate    = "private"
	aclPublicRead = access.PublicRead
)

type owner struct{ DisplayName, ID string }

// initiator is an owner whose elements are the other way round.
type initiator struct{ ID, DisplayName string }

func theOwner() *owner { return &owner{ownerID, ownerID} }

type accessPolicy struct {
	Owner  *owner
	Grants []grant `xml:"AccessControlList>Grant"`
}

type grant struct {
	Grantee    grantee
	Permission string
}

type grantee struct {
	Namespace string `xml:"xmlns:xsi,attr"`
	Type      string `xml:"xsi:type,attr"`
	*owner
	URI string `xml:",omitempty"`
}

func (c *call) answerACL(public bool) error {
	const schema = "http://www.w3.org/2001/XMLSchema-instance"
	policy := accessPolicy{Owner: theOwner()}
	if public {
		policy.Grants = []grant{{grantee{schema, "Group", nil, "http://acs.amazonaws.com/groups/global/AllUsers"}, "READ"}}
	}
	policy.Grants = append(policy.Grants, grant{grantee{schema, "CanonicalUser", theOwner(), ""}, "FULL_CONTROL"})
	return c.answer("AccessControlPolicy", policy)
}

func setPublic(rules *object.Rules, public bool) {
	setDocument(rules, object.ListedDocument, "")
	if rules.Public = public; public {
		setDocument(rules, object.ListedDocument, aclPublicRead)
	}
}

func parseBucketACL(acl string) (public bool, err error) {
	switch acl {
	case aclPrivate, aclPublicRead:
		return acl == aclPublicRead, nil
	case "bucket-owner-read", "bucket-owner-full-control": // there is only one owner
		return false, nil
	case "public-read-write", "authenticated-read", "aws-exec-read", "log-delivery-write":
		return false, refusal.NotImplemented.Because("the ACL %s is not supported; give rights to access keys instead", acl)
	}
	return false, refusal.InvalidArgument.Because("%.100q is not a canned ACL", acl)
}

// checkObjectACL accepts an ACL that grants nothing beyond what the bucket does.
func checkObjectACL(acl string, b *bucket.Bucket) error {
	if acl == "" {
		return nil
	}
	public, err := parseBucketACL(acl)
	if public && !b.Public {
		return refusal.NotImplemented.Because("single objects cannot be public; give the bucket the ACL public-read, or presign a URL")
	}
	return err
}

// cannedACL returns the ACL that a PUT ?acl names.
func (c *call) cannedACL() (string, error) {
	if acl := c.header("X-Amz-Acl"); acl != "" && c.r.ContentLength == 0 {
		return acl, nil
	}
	return "", refusal.NotImplemented.Because("ACL grants are not supported; send X-Amz-Acl with no body, or give rights to access keys")
}

func (c *call) getBucketACL() error {
	b, err := c.bucket()
	if err != nil {
		return err
	}
	return c.answerACL(b.Public)
}

func (c *call) putBucketACL() error {
	acl, err := c.cannedACL()
	if err != nil {
		return err
	}
	public, err := parseBucketACL(acl)
	if err != nil {
		return err
	}
	return c.change(func(rules *object.Rules) { setPublic(rules, public) })
}

func (c *call) getObjectACL() error {
	if _, err := c.stat(); err != nil {
		return err
	}
	return c.getBucketACL()
}

// putObjectACL succeeds only if the object has that ACL already.
func (c *call) putObjectACL() error {
	if _, err := c.stat(); err != nil {
		return err
	}
	b, err := c.bucket()
	if err != nil {
		return err
	}
	acl, err := c.cannedACL()
	if err != nil {
		return err
	}
	if err := checkObjectACL(acl, b); err != nil {
		return err
	}
	if b.Public && acl != aclPublicRead {
		return refusal.NotImplemented.Because("an object in a public bucket cannot be made private; move it to another bucket")
	}
	return nil
}
