package uploads

import (
	"crypto/md5"
	"encoding/hex"
	"errors"
	"strings"

	"hexad/apiServer/s3/checksum"
	"hexad/apiServer/s3/internal/admission"
	"hexad/apiServer/s3/internal/exchange"
	"hexad/apiServer/s3/refusal"
	"hexad/apiServer/s3/signature"
	"hexad/lib/catalog"
	"hexad/lib/content"
	"hexad/lib/object"
)

func (s *Service) copyPart(c *admission.Request, upload object.Multipart, number int) error {
	source, _, err := s.Resolver.CopySource(c)
	if err != nil {
		return err
	}
	offset, length := int64(0), source.Size
	if ranged := c.Header("X-Amz-Copy-Source-Range"); ranged != "" {
		from, to, ok := exchange.ParseRange(ranged)
		if !ok || from < 0 || strings.HasSuffix(ranged, "-") {
			return refusal.InvalidArgument.Because("X-Amz-Copy-Source-Range must be bytes=<first>-<last>")
		}
		if to >= source.Size {
			return refusal.InvalidRange.Because("the range lies outside the source's %d bytes", source.Size)
		}
		offset, length = from, to-from+1
	}
	algorithm := upload.Attributes.Checksum.Algorithm
	label, held, err := s.excerpt(c, &source, offset, length, algorithm)
	if err != nil {
		return err
	}
	label.Number = number
	part, err := s.Store.PutPart(c.Ctx, upload, label, held)
	if err != nil {
		return err
	}
	return c.Answer("CopyPartResult", exchange.CopyResult{
		ETag: exchange.Quoted(part.ETag), LastModified: exchange.Timestamp(part.Written), Checksums: exchange.ChecksumsOf(algorithm, part.Checksum),
	})
}

// excerpt makes a range of a version one piece of content. A whole object whose
// digests are known is only located; a whole part is read for its MD5, and not
// written again; any other range is new content.
func (s *Service) excerpt(c *admission.Request, source *catalog.Version, offset, length int64, algorithm string) (object.PartLabel, object.Held, error) {
	if length == source.Size && !exchange.IsMultipart(source) && len(source.ETag) == hex.EncodedLen(md5.Size) &&
		(algorithm == "" || algorithm == source.Checksum.Algorithm) {
		label := object.PartLabel{ETag: source.ETag}
		if algorithm != "" {
			label.Checksum = source.Checksum.Value
		}
		held, err := s.Store.Hold(c.Ctx, source.Parts)
		return label, held, err
	}
	reader, err := s.Store.Open(c.Ctx, source, offset, length)
	if err != nil {
		return object.PartLabel{}, object.Held{}, err
	}
	defer reader.Close()
	in, err := exchange.NewIntake(signature.Payload{Reader: reader, Size: length, Digest: hashOfRange(source, offset, length)}, nil)
	if err != nil {
		return object.PartLabel{}, object.Held{}, err
	}
	in.Stated.Algorithm = checksum.Algorithm(algorithm)
	held, err := s.Store.Write(c.Ctx, in.Body())
	if errors.Is(err, object.ErrUnreadable) { // the source's fault, and not the request body's
		err = refusal.ServiceUnavailable.Because("%v", err)
	}
	return object.PartLabel{ETag: in.ETag, Checksum: in.Checksum}, held, err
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
