package s3

import (
	"cmp"
	"errors"
	"net/netip"
	"strings"

	"hexad/apiServer/s3/bucket"
	"hexad/apiServer/s3/internal/strictxml"
	"hexad/apiServer/s3/refusal"
	"hexad/lib/access"
	"hexad/lib/object"
)

const (
	defaultRegion = "us-east-1"
	maxBucketPage = 10_000
	// locationKey is where a bucket's Documents keep the region that it was created in.
	locationKey = "s3:location"
	// mfaDeleteKey notes that MFA delete was said to be disabled, so that this reads back.
	mfaDeleteKey = "s3:mfa-delete"
)

type bucketsResult struct {
	// The model has Owner second, but Amazon sends it first, and the Java SDK 1.x relies on that.
	Owner             *owner
	Buckets           struct{ Bucket []bucketEntry }
	ContinuationToken string `xml:",omitempty"`
	Prefix            string `xml:",omitempty"`
}

type bucketEntry struct {
	Name                       keyText
	CreationDate, BucketRegion string
}

func regionOf(rules *object.Rules) string { return cmp.Or(rules.Documents[locationKey], defaultRegion) }

func (c *call) listBuckets() error {
	limit, err := count("max-buckets", c.query.Get("max-buckets"), maxBucketPage)
	if err != nil || limit < 1 || limit > maxBucketPage {
		return refusal.InvalidArgument.Because("max-buckets must be from 1 to %d", maxBucketPage)
	}
	result := bucketsResult{Owner: theOwner(), Prefix: c.query.Get("prefix")}
	after, wantedRegion, listed := c.query.Get("continuation-token"), c.query.Get("bucket-region"), &result.Buckets.Bucket
	for collection, err := range c.Store.Collections(c.ctx) {
		if err != nil {
			return err
		}
		name, region := collection.Name, regionOf(&collection.Rules)
		if name <= after || !strings.HasPrefix(name, result.Prefix) || cmp.Or(wantedRegion, region) != region {
			continue
		}
		if allowed, err := c.may(access.SeeCollection, name+"/"); err != nil {
			return err
		} else if !allowed {
			continue
		}
		if len(*listed) == limit {
			result.ContinuationToken = after
			break
		}
		*listed, after = append(*listed, bucketEntry{keyText(name), timestamp(collection.Created), region}), name
	}
	return c.answer("ListAllMyBucketsResult", result)
}

// IsHostName reports whether name is labels of lower-case letters, digits and inner
// hyphens, and not an IP address.
func IsHostName(name string) bool {
	for label := range strings.SplitSeq(name, ".") {
		if label == "" || label != strings.Trim(label, "-") || strings.Trim(label, "abcdefghijklmnopqrstuvwxyz0123456789-") != "" {
			return false
		}
	}
	_, err := netip.ParseAddr(name)
	return err != nil
}

type createRequest struct {
	LocationConstraint string
	Tags               []tag `xml:"Tags>Tag"`
}

// createBucket succeeds on a bucket that exists with the same ACL, as Amazon's
// first region does; many tools call it before every upload.
func (c *call) createBucket() error {
	public, err := parseBucketACL(cmp.Or(c.header("X-Amz-Acl"), aclPrivate))
	if err != nil {
		return err
	}
	request, err := c.readCreateRequest()
	if err != nil {
		return err
	}
	if err := c.must(access.SeeCollection, c.name); err != nil {
		return err
	}
	b, err := c.bucket()
	if errors.Is(err, refusal.NoSuchBucket) {
		err = c.newBucket(request, public)
	} else if err == nil && (b.Public != public || len(request.Tags) > 0) {
		err = refusal.BucketAlreadyOwnedByYou.Because("the bucket exists already, and was left as it is")
	}
	if err == nil {
		c.set("Location", "/"+c.bucketName)
	}
	return err
}

func (c *call) readCreateRequest() (request createRequest, err error) {
	in, err := c.openBody(c.r.Header)
	if err != nil {
		return request, err
	}
	if err := readDocument(in, "CreateBucketConfiguration", maxSettingsXML, &request); err != nil && !errors.Is(err, strictxml.ErrEmpty) {
		return request, err
	}
	if region := request.LocationConstraint; region != "" && (len(region) > 63 || !IsHostName(strings.ToLower(region))) {
		return request, refusal.InvalidArgument.Because("%.100q is not the name of a region", region)
	}
	_, err = tagMap(request.Tags, maxBucketTags)
	return request, err
}

func (c *call) newBucket(request createRequest, public bool) (err error) {
	if err := c.must(access.ManageCollection, c.name); err != nil {
		return err
	}
	if err := CheckBucketName(c.bucketName); err != nil {
		return err
	}
	var tags []byte
	if len(request.Tags) > 0 {
		if tags, err = encodeXML("Tagging", taggingOf(request.Tags)); err != nil {
			return err
		}
	}
	return c.buckets.Create(c.ctx, c.bucketName, func(rules *object.Rules) {
		setPublic(rules, public)
		setDocument(rules, string(tagsDocument), string(tags))
		if request.LocationConstraint != defaultRegion {
			setDocument(rules, locationKey, request.LocationConstraint)
		}
	})
}

func (c *call) headBucket() error {
	b, err := c.bucket()
	if err == nil {
		c.set("X-Amz-Bucket-Region", regionOf(&b.Rules))
	}
	return err
}

func (c *call) deleteBucket() error {
	b, err := c.bucket()
	if err != nil {
		return err
	}
	if err := b.Destroy(c.ctx); err != nil {
		return err
	}
	return c.noContent()
}

func (c *call) getLocation() error {
	b, err := c.bucket()
	if err != nil {
		return err
	}
	return c.answer("LocationConstraint", b.Documents[locationKey])
}

type versioningConfiguration struct {
	Status    bucket.Versioning `xml:",omitempty"`
	MfaDelete string            `xml:",omitempty"`
}

func (c *call) getVersioning() error {
	b, err := c.bucket()
	if err != nil {
		return err
	}
	return c.answer("VersioningConfiguration", versioningConfiguration{Status: b.State(), MfaDelete: b.Documents[mfaDeleteKey]})
}

func (c *call) putVersioning() error {
	var wanted versioningConfiguration
	if err := readXML(c, "VersioningConfiguration", maxSettingsXML, &wanted); err != nil {
		return err
	}
	if wanted.MfaDelete != "" && wanted.MfaDelete != "Disabled" {
		return refusal.NotImplemented.Because("MFA delete is not supported")
	}
	if wanted.Status != bucket.Enabled && wanted.Status != bucket.Suspended {
		return refusal.IllegalVersioningConfiguration.Because("the status must be Enabled or Suspended, not %.40q", wanted.Status)
	}
	if wanted.MfaDelete != "" {
		if err := c.change(func(rules *object.Rules) { setDocument(rules, mfaDeleteKey, wanted.MfaDelete) }); err != nil {
			return err
		}
	}
	return c.buckets.SetVersioning(c.ctx, c.bucketName, wanted.Status)
}
