package objects

import (
	"errors"
	"slices"

	"hexad/apiServer/s3/bucket"
	"hexad/apiServer/s3/checksum"
	"hexad/apiServer/s3/internal/admission"
	"hexad/apiServer/s3/internal/exchange"
	"hexad/apiServer/s3/refusal"
	"hexad/lib/catalog"
	"hexad/lib/object"
)

// replaces reads a directive, which says whether the request's own values count.
func replaces(c *admission.Request, directive string) (bool, error) {
	value := c.Header(directive)
	if value != "" && value != "COPY" && value != "REPLACE" {
		return false, refusal.InvalidArgument.Because("%s must be COPY or REPLACE", directive)
	}
	return value == "REPLACE", nil
}

// copyObject makes a version that refers to the source's content.
func (s *Writer) copyObject(c *admission.Request, b *bucket.Bucket, draft object.Draft) error {
	newMeta, metaErr := replaces(c, "X-Amz-Metadata-Directive")
	newTags, tagsErr := replaces(c, "X-Amz-Tagging-Directive")
	wanted, checksumErr := exchange.ChecksumIn(c.R.Header)
	if err := errors.Join(metaErr, tagsErr, checksumErr); err != nil {
		return err
	}
	source, byID, err := s.Resolver.CopySource(c)
	if err != nil {
		return err
	}
	if source.Name == c.Name && !byID && !newMeta && !newTags && wanted.Algorithm == "" && c.Header("X-Amz-Storage-Class") == "" {
		return refusal.InvalidRequest.Because("a copy of an object onto itself must change something, such as its metadata")
	}
	if !newMeta {
		draft.Attributes.Headers, draft.Attributes.Meta = source.Headers, source.Meta
	}
	if !newTags {
		if draft.Attributes.Tags, err = c.VisibleTags(&source); err != nil {
			return err
		}
	}
	if wanted.Algorithm != "" && string(wanted.Algorithm) != source.Checksum.Algorithm {
		if err := s.rechecksum(c, &source, wanted.Algorithm); err != nil {
			return err
		}
	}
	if wanted.Value != "" && wanted.Value != source.Checksum.Value {
		return refusal.BadDigest.Because("the stated %s is %.100q but the source's is %s", wanted.Algorithm, wanted.Value, source.Checksum.Value)
	}
	draft.ETag, draft.Attributes.Checksum = source.ETag, source.Checksum

	held, err := s.Store.Hold(c.Ctx, source.Parts)
	if err != nil {
		return err
	}
	version, err := b.Commit(c.Ctx, draft, held)
	if err != nil {
		return err
	}
	c.SetVersionID(&version)
	s.Expiry.SetExpiration(c.Call, &version, &b.Collection)
	sum := version.Checksum
	return c.Answer("CopyObjectResult", exchange.CopyResult{
		ETag: exchange.Quoted(version.ETag), LastModified: exchange.Timestamp(version.Created), ChecksumType: sum.Type, Checksums: exchange.ChecksumsOf(sum.Algorithm, sum.Value),
	})
}

// rechecksum reads a version to give it a checksum of another algorithm.
func (s *Writer) rechecksum(c *admission.Request, version *catalog.Version, algorithm checksum.Algorithm) error {
	reader, err := s.Store.Open(c.Ctx, version, 0, version.Size)
	if err != nil {
		return err
	}
	defer reader.Close()
	sum := algorithm.New()
	if _, err := reader.WriteTo(sum); err != nil {
		return err
	}
	version.Checksum = catalog.Checksum{Algorithm: string(algorithm), Value: checksum.Encode(sum.Sum(nil)), Type: checksum.FullObject}
	version.Parts = slices.Clone(version.Parts)
	for i := range version.Parts {
		version.Parts[i].Checksum = ""
	}
	return nil
}
