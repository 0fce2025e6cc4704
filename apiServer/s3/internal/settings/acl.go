package settings

import (
	"hexad/apiServer/s3/internal/acl"
	"hexad/apiServer/s3/internal/admission"
	"hexad/lib/object"
)

func setPublic(rules *object.Rules, public bool) {
	setDocument(rules, object.ListedDocument, "")
	if rules.Public = public; public {
		setDocument(rules, object.ListedDocument, acl.PublicRead)
	}
}

func (s *Service) GetBucketACL(c *admission.Request) error { return acl.Answer(c.Call) }

func (s *Service) PutBucketACL(c *admission.Request) error {
	canned, err := acl.Canned(c.Call)
	if err != nil {
		return err
	}
	public, err := acl.Parse(canned)
	if err != nil {
		return err
	}
	return s.change(c, func(rules *object.Rules) { setPublic(rules, public) })
}
