package s3

import (
	"crypto/md5"
	"encoding/hex"
	"errors"
	"net/url"
	"slices"
	"strings"

	"hexad/apiServer/internal/conditional"
	"hexad/apiServer/s3/bucket"
	"hexad/apiServer/s3/checksum"
	"hexad/apiServer/s3/refusal"
	"hexad/apiServer/s3/signature"
	"hexad/lib/access"
	"hexad/lib/catalog"
	"hexad/lib/content"
	"hexad/lib/object"
)

type copyResult struct {
	ETag, LastModified string
	ChecksumType       string `xml:",omitempty"`
	checksums
}

// copySource returns the version that X-Amz-Copy-Source names, and whether it was
// named by its id.
func (c *call) copySource() (source catalog.Version, byID bool, err error) {
	path, rawQuery, _ := strings.Cut(c.header("X-Amz-Copy-Source"), "?")
	name, pathErr := url.PathUnescape(path)
	query, queryErr := url.ParseQuery(rawQuery)
	name = strings.TrimPrefix(name, "/")
	bucketName, key, _ := strings.Cut(name, "/")
	byID = len(query) == 1 && len(query["versionId"]) == 1
	if pathErr != nil || queryErr != nil || bucketName == "" || key == "" || rawQuery != "" && !byID {
		return source, false, refusal.InvalidArgument.Because("X-Amz-Copy-Source must be <bucket>/<key>[?versionId=<id>], percent-encoded")
	}
	if err := c.mustOn(access.GetObject, name, query["versionId"]); err != nil {
		return source, byID, err
	}
	if err := c.admitPageToSource(bucketName); err != nil {
		return source, byID, err
	}

	source, err = c.find(name, query["versionId"])
	if deleted, ok := errors.AsType[*object.DeletedError](err); ok && byID && deleted.Version.IsDeleteMarker() {
		return source, byID, refusal.InvalidRequest.Because("the source of a copy cannot be a delete marker")
	} else if errors.Is(err, object.ErrNotFound) {
		if _, err := c.buckets.Open(c.ctx, bucketName); err != nil {
			return source, byID, err
		}
	}
	if err != nil {
		return source, byID, err
	}
	if known, err := c.read(&source, query.Get("versionId")).Evaluate(c.ctx, conditional.Parse(c.r.Header, sourcePrefix)); err != nil {
		return source, byID, err
	} else if known {
		return source, byID, preconditionFailed()
	}
	if byID || !source.Null {
		c.set("X-Amz-Copy-Source-Version-Id", bucket.ID(source.Number, source.Null))
	}
	return source, byID, nil
}

// replaces reads a directive, which says whether the request's own values count.
func (c *call) replaces(directive string) (bool, error) {
	value := c.header(directive)
	if value != "" && value != "COPY" && value != "REPLACE" {
		return false, refusal.InvalidArgument.Because("%s must be COPY or REPLACE", directive)
	}
	return value == "REPLACE", nil
}

// copyObject makes a version that refers to the source's content.
func (c *call) copyObject(b *bucket.Bucket, draft object.Draft) error {
	newMeta, metaErr := c.replaces("X-Amz-Metadata-Directive")
	newTags, tagsErr := c.replaces("X-Amz-Tagging-Directive")
	wanted, checksumErr := checksumIn(c.r.Header)
	if err := errors.Join(metaErr, tagsErr, checksumErr); err != nil {
		return err
	}
	source, byID, err := c.copySource()
	if err != nil {
		return err
	}
	if source.Name == c.name && !byID && !newMeta && !newTags && wanted.algorithm == "" && c.header("X-Amz-Storage-Class") == "" {
		return refusal.InvalidRequest.Because("a copy of an object onto itself must change something, such as its metadata")
	}
	if !newMeta {
		draft.Attributes.Headers, draft.Attributes.Meta = source.Headers, source.Meta
	}
	if !newTags {
		if draft.Attributes.Tags, err = c.visibleTags(&source); err != nil {
			return err
		}
	}
	if wanted.algorithm != "" && string(wanted.algorithm) != source.Checksum.Algorithm {
		if err := c.rechecksum(&source, wanted.algorithm); err != nil {
			return err
		}
	}
	if wanted.value != "" && wanted.value != source.Checksum.Value {
		return refusal.BadDigest.Because("the stated %s is %.100q but the source's is %s", wanted.algorithm, wanted.value, source.Checksum.Value)
	}
	draft.ETag, draft.Attributes.Checksum = source.ETag, source.Checksum

	held, err := c.Store.Hold(c.ctx, source.Parts)
	if err != nil {
		return err
	}
	version, err := b.Commit(c.ctx, draft, held)
	if err != nil {
		return err
	}
	c.setVersionID(&version)
	c.setExpiration(&version, &b.Collection)
	sum := version.Checksum
	return c.answer("CopyObjectResult", copyResult{quoted(version.ETag), timestamp(version.Created), sum.Type, checksumsOf(sum.Algorithm, sum.Value)})
}

// rechecksum reads a version to give it a checksum of another algorithm.
func (c *call) rechecksum(version *catalog.Version, algorithm checksum.Algorithm) error {
	reader, err := c.Store.Open(c.ctx, version, 0, version.Size)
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

func (c *call) copyPart(upload object.Multipart, number int) error {
	source, _, err := c.copySource()
	if err != nil {
		return err
	}
	offset, length := int64(0), source.Size
	if ranged := c.header("X-Amz-Copy-Source-Range"); ranged != "" {
		from, to, ok := parseRange(ranged)
		if !ok || from < 0 || strings.HasSuffix(ranged, "-") {
			return refusal.InvalidArgument.Because("X-Amz-Copy-Source-Range must be bytes=<first>-<last>")
		}
		if to >= source.Size {
			return refusal.InvalidRange.Because("the range lies outside the source's %d bytes", source.Size)
		}
		offset, length = from, to-from+1
	}
	algorithm := upload.Attributes.Checksum.Algorithm
	label, held, err := c.excerpt(&source, offset, length, algorithm)
	if err != nil {
		return err
	}
	label.Number = number
	part, err := c.Store.PutPart(c.ctx, upload, label, held)
	if err != nil {
		return err
	}
	return c.answer("CopyPartResult", copyResult{quoted(part.ETag), timestamp(part.Written), "", checksumsOf(algorithm, part.Checksum)})
}

// excerpt makes a range of a version one piece of content. A whole object whose
// digests are known is only located; a whole part is read for its MD5, and not
// written again; any other range is new content.
func (c *call) excerpt(source *catalog.Version, offset, length int64, algorithm string) (object.PartLabel, object.Held, error) {
	if length == source.Size && !isMultipart(source) && len(source.ETag) == hex.EncodedLen(md5.Size) &&
		(algorithm == "" || algorithm == source.Checksum.Algorithm) {
		label := object.PartLabel{ETag: source.ETag}
		if algorithm != "" {
			label.Checksum = source.Checksum.Value
		}
		held, err := c.Store.Hold(c.ctx, source.Parts)
		return label, held, err
	}
	reader, err := c.Store.Open(c.ctx, source, offset, length)
	if err != nil {
		return object.PartLabel{}, object.Held{}, err
	}
	defer reader.Close()
	in, err := newIntake(signature.Payload{Reader: reader, Size: length, Digest: hashOfRange(source, offset, length)}, nil)
	if err != nil {
		return object.PartLabel{}, object.Held{}, err
	}
	in.stated.algorithm = checksum.Algorithm(algorithm)
	held, err := c.Store.Write(c.ctx, in.body())
	if errors.Is(err, object.ErrUnreadable) { // the source's fault, and not the request body's
		err = refusal.ServiceUnavailable.Because("%v", err)
	}
	return object.PartLabel{ETag: in.etag, Checksum: in.checksum}, held, err
}

// hashOfRange is the hash of the part that the range covers exactly, or zero.
func hashOfRange(version *catalog.Version, offset, length int64) content.Hash {
	for _, part := range version.Parts {
		if offset == 0 && length == part.Size {
			return part.Hash
		}
		offset -= part.Size
	}
	return content.Hash{}
}
