package listings

import (
	"cmp"
	"strings"

	"hexad/apiServer/s3/internal/acl"
	"hexad/apiServer/s3/internal/admission"
	"hexad/apiServer/s3/internal/exchange"
	"hexad/apiServer/s3/internal/settings"
	"hexad/apiServer/s3/refusal"
	"hexad/lib/access"
)

const maxBucketPage = 10_000

type bucketsResult struct {
	// The model has Owner second, but Amazon sends it first, and the Java SDK 1.x relies on that.
	Owner             *acl.Owner
	Buckets           struct{ Bucket []bucketEntry }
	ContinuationToken string `xml:",omitempty"`
	Prefix            string `xml:",omitempty"`
}

type bucketEntry struct {
	Name                       exchange.KeyText
	CreationDate, BucketRegion string
}

// Buckets is ListBuckets.
func (s *Service) Buckets(c *admission.Request) error {
	limit, err := exchange.Count("max-buckets", c.Query.Get("max-buckets"), maxBucketPage)
	if err != nil || limit < 1 || limit > maxBucketPage {
		return refusal.InvalidArgument.Because("max-buckets must be from 1 to %d", maxBucketPage)
	}
	result := bucketsResult{Owner: acl.TheOwner(), Prefix: c.Query.Get("prefix")}
	after, wantedRegion, listed := c.Query.Get("continuation-token"), c.Query.Get("bucket-region"), &result.Buckets.Bucket
	for collection, err := range s.store.Collections(c.Ctx) {
		if err != nil {
			return err
		}
		name, region := collection.Name, settings.RegionOf(&collection.Rules)
		if name <= after || !strings.HasPrefix(name, result.Prefix) || cmp.Or(wantedRegion, region) != region {
			continue
		}
		if allowed, err := c.May(access.SeeCollection, name+"/"); err != nil {
			return err
		} else if !allowed {
			continue
		}
		if len(*listed) == limit {
			result.ContinuationToken = after
			break
		}
		*listed, after = append(*listed, bucketEntry{exchange.KeyText(name), exchange.Timestamp(collection.Created), region}), name
	}
	return c.Answer("ListAllMyBucketsResult", result)
}
