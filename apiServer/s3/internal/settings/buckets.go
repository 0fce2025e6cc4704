// Package settings creates and deletes buckets, and reads and changes their settings.
package settings

import (
	"cmp"
	"context"
	"errors"
	"strings"

	"hexad/apiServer/s3/bucket"
	"hexad/apiServer/s3/internal/acl"
	"hexad/apiServer/s3/internal/admission"
	"hexad/apiServer/s3/internal/exchange"
	"hexad/apiServer/s3/internal/metadata"
	"hexad/apiServer/s3/internal/strictxml"
	"hexad/apiServer/s3/refusal"
	"hexad/lib/access"
	"hexad/lib/object"
)

// Service reaches buckets' rules, and no object.
type Service struct {
	Buckets interface {
		Create(ctx context.Context, name string, setup func(*object.Rules)) error
		Change(ctx context.Context, name string, change func(*object.Rules)) error
		SetVersioning(ctx context.Context, name string, state bucket.Versioning) error
	}
}

const (
	defaultRegion = "us-east-1"
	// locationKey is where a bucket's Documents keep the region that it was created in.
	locationKey = "s3:location"
	// mfaDeleteKey notes that MFA delete was said to be disabled, so that this reads back.
	mfaDeleteKey = "s3:mfa-delete"
)

// RegionOf is the region that a bucket was created in.
func RegionOf(rules *object.Rules) string { return cmp.Or(rules.Documents[locationKey], defaultRegion) }

type createRequest struct {
	LocationConstraint string
	Tags               []metadata.Tag `xml:"Tags>Tag"`
}

// CreateBucket succeeds on a bucket that exists with the same ACL, as Amazon's
// first region does; many tools call it before every upload.
func (s *Service) CreateBucket(c *admission.Request) error {
	public, err := acl.Parse(cmp.Or(c.Header("X-Amz-Acl"), acl.Private))
	if err != nil {
		return err
	}
	request, err := readCreateRequest(c)
	if err != nil {
		return err
	}
	if err := c.Must(access.SeeCollection, c.Name); err != nil {
		return err
	}
	b, err := c.Bucket()
	if errors.Is(err, refusal.NoSuchBucket) {
		err = s.newBucket(c, request, public)
	} else if err == nil && (b.Public != public || len(request.Tags) > 0) {
		err = refusal.BucketAlreadyOwnedByYou.Because("the bucket exists already, and was left as it is")
	}
	if err == nil {
		c.Set("Location", "/"+c.BucketName)
	}
	return err
}

func readCreateRequest(c *admission.Request) (request createRequest, err error) {
	in, err := c.OpenBody(c.R.Header)
	if err != nil {
		return request, err
	}
	if err := exchange.ReadDocument(in, "CreateBucketConfiguration", exchange.MaxSettingsXML, &request); err != nil && !errors.Is(err, strictxml.ErrEmpty) {
		return request, err
	}
	if region := request.LocationConstraint; region != "" && (len(region) > 63 || !IsHostName(strings.ToLower(region))) {
		return request, refusal.InvalidArgument.Because("%.100q is not the name of a region", region)
	}
	_, err = metadata.TagMap(request.Tags, metadata.MaxBucketTags)
	return request, err
}

func (s *Service) newBucket(c *admission.Request, request createRequest, public bool) (err error) {
	if err := c.Must(access.ManageCollection, c.Name); err != nil {
		return err
	}
	if err := CheckName(c.BucketName); err != nil {
		return err
	}
	var tags []byte
	if len(request.Tags) > 0 {
		if tags, err = exchange.EncodeXML("Tagging", metadata.TaggingOf(request.Tags)); err != nil {
			return err
		}
	}
	return s.Buckets.Create(c.Ctx, c.BucketName, func(rules *object.Rules) {
		setPublic(rules, public)
		setDocument(rules, string(tagsDocument), string(tags))
		if request.LocationConstraint != defaultRegion {
			setDocument(rules, locationKey, request.LocationConstraint)
		}
	})
}

func (s *Service) HeadBucket(c *admission.Request) error {
	b, err := c.Bucket()
	if err == nil {
		c.Set("X-Amz-Bucket-Region", RegionOf(&b.Rules))
	}
	return err
}

func (s *Service) DeleteBucket(c *admission.Request) error {
	b, err := c.Bucket()
	if err != nil {
		return err
	}
	if err := b.Destroy(c.Ctx); err != nil {
		return err
	}
	return c.NoContent()
}

func (s *Service) GetLocation(c *admission.Request) error {
	b, err := c.Bucket()
	if err != nil {
		return err
	}
	return c.Answer("LocationConstraint", b.Documents[locationKey])
}

type versioningConfiguration struct {
	Status    bucket.Versioning `xml:",omitempty"`
	MfaDelete string            `xml:",omitempty"`
}

func (s *Service) GetVersioning(c *admission.Request) error {
	b, err := c.Bucket()
	if err != nil {
		return err
	}
	return c.Answer("VersioningConfiguration", versioningConfiguration{Status: b.State(), MfaDelete: b.Documents[mfaDeleteKey]})
}

func (s *Service) PutVersioning(c *admission.Request) error {
	var wanted versioningConfiguration
	if err := exchange.ReadXML(c.Call, "VersioningConfiguration", exchange.MaxSettingsXML, &wanted); err != nil {
		return err
	}
	if wanted.MfaDelete != "" && wanted.MfaDelete != "Disabled" {
		return refusal.NotImplemented.Because("MFA delete is not supported")
	}
	if wanted.Status != bucket.Enabled && wanted.Status != bucket.Suspended {
		return refusal.IllegalVersioningConfiguration.Because("the status must be Enabled or Suspended, not %.40q", wanted.Status)
	}
	if wanted.MfaDelete != "" {
		if err := s.change(c, func(rules *object.Rules) { setDocument(rules, mfaDeleteKey, wanted.MfaDelete) }); err != nil {
			return err
		}
	}
	return s.Buckets.SetVersioning(c.Ctx, c.BucketName, wanted.Status)
}
