package objects

import (
	"errors"
	"maps"
	"slices"

	"hexad/apiServer/s3/internal/acl"
	"hexad/apiServer/s3/internal/admission"
	"hexad/apiServer/s3/internal/metadata"
	"hexad/apiServer/s3/refusal"
	"hexad/lib/object"
)

func (s *Tagger) GetACL(c *admission.Request) error {
	if _, err := s.Resolver.Stat(c); err != nil {
		return err
	}
	return acl.Answer(c.Call)
}

// PutACL succeeds only if the object has that ACL already.
func (s *Tagger) PutACL(c *admission.Request) error {
	if _, err := s.Resolver.Stat(c); err != nil {
		return err
	}
	b, err := c.Bucket()
	if err != nil {
		return err
	}
	canned, err := acl.Canned(c.Call)
	if err != nil {
		return err
	}
	if err := acl.CheckForObject(canned, b); err != nil {
		return err
	}
	if b.Public && canned != acl.PublicRead {
		return refusal.NotImplemented.Because("an object in a public bucket cannot be made private; move it to another bucket")
	}
	return nil
}

func (s *Tagger) GetTags(c *admission.Request) error {
	version, err := s.Resolver.Stat(c)
	if err != nil {
		return err
	}
	var tags []metadata.Tag
	for _, key := range slices.Sorted(maps.Keys(version.Tags)) {
		tags = append(tags, metadata.Tag{Key: key, Value: version.Tags[key]})
	}
	c.SetVersionID(&version)
	return c.Answer("Tagging", metadata.TaggingOf(tags))
}

func (s *Tagger) PutTags(c *admission.Request) error {
	_, pairs, err := metadata.ReadTags(c.Call, metadata.MaxObjectTags)
	if err != nil {
		return err
	}
	return s.setTags(c, pairs)
}

func (s *Tagger) DeleteTags(c *admission.Request) error {
	if err := s.setTags(c, nil); err != nil {
		return err
	}
	return c.NoContent()
}

func (s *Tagger) setTags(c *admission.Request, pairs map[string]string) error {
	check, err := s.Resolver.WriteCheck(c, c.Query.Get("versionId"))
	if err != nil {
		return err
	}
	for {
		version, err := s.Resolver.Stat(c)
		if err != nil {
			return err
		}
		var number int64 // the latest, unless the request names a version
		if c.Query.Has("versionId") {
			number = version.Number
		}
		if version, err = s.Store.SetTags(c.Ctx, c.Name, number, pairs, check); err == nil {
			c.SetVersionID(&version)
		}
		if !errors.Is(err, object.ErrNotFound) { // otherwise it was replaced meanwhile
			return err
		}
	}
}
