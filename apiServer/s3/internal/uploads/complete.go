package uploads

import (
	"cmp"
	"crypto/md5"
	"encoding/hex"
	"fmt"
	"net/http"
	"strconv"
	"strings"

	"hexad/apiServer/s3/bucket"
	"hexad/apiServer/s3/checksum"
	"hexad/apiServer/s3/internal/admission"
	"hexad/apiServer/s3/internal/exchange"
	"hexad/apiServer/s3/refusal"
	"hexad/lib/catalog"
	"hexad/lib/object"
)

// minPartSize holds for every part but the last.
const minPartSize = 5 << 20

type completeRequest struct {
	Part []exchange.PartEntry
}

type completeResult struct {
	Location, Bucket string
	Key              exchange.KeyText
	ETag             string
	exchange.TypedChecksum
}

// Complete is CompleteMultipartUpload.
func (s *Service) Complete(c *admission.Request) error {
	b, err := c.Bucket()
	if err != nil {
		return err
	}
	labels, err := readPartList(c)
	if err != nil {
		return err
	}
	if b, err = b.Current(c.Ctx); err != nil {
		return err
	}
	check, err := s.Resolver.WriteCheck(c, "")
	if err != nil {
		return err
	}
	describe := func(upload object.Multipart, parts []object.StoredPart) (object.Draft, error) {
		draft, err := assemble(c, upload, parts)
		draft.Check = check
		return draft, err
	}
	receipt, err := b.Complete(c.Ctx, object.Completion{Name: c.Name, ID: c.Query.Get("uploadId"), Parts: labels, Draft: describe})
	if err != nil {
		return err
	}
	if b.TTL > 0 || len(b.Lifecycle) > 0 {
		// The object is stored, whether or not its expiry can be told.
		if version, err := s.Store.Stat(c.Ctx, c.Name, receipt.Number); err == nil {
			s.Expiry.SetExpiration(c.Call, &version, &b.Collection)
		}
	}
	if !receipt.Null {
		c.Set("X-Amz-Version-Id", bucket.ID(receipt.Number, false))
	}
	return c.Answer("CompleteMultipartUploadResult", completeResult{c.Location(), c.BucketName, exchange.KeyText(c.Key), exchange.Quoted(receipt.ETag), exchange.WithType(receipt.Checksum)})
}

func readPartList(c *admission.Request) ([]object.PartLabel, error) {
	const root = "CompleteMultipartUpload"
	// This request's checksum is the object's, and not its own body's.
	in, err := c.OpenBody(http.Header{"Content-Md5": c.R.Header["Content-Md5"]})
	if err != nil {
		return nil, err
	}
	var request completeRequest
	if err := exchange.Required(exchange.ReadDocument(in, root, exchange.MaxListXML, &request), root); err != nil {
		return nil, err
	}
	if n := len(request.Part); n == 0 || n > object.MaxParts {
		return nil, refusal.MalformedXML.Because("an upload has 1 to %d parts, not %d", object.MaxParts, n)
	}
	labels := make([]object.PartLabel, len(request.Part))
	for i, part := range request.Part {
		if i > 0 && part.PartNumber <= labels[i-1].Number {
			return nil, refusal.InvalidPartOrder.Because("part %d follows part %d; the numbers must rise", part.PartNumber, labels[i-1].Number)
		}
		labels[i] = object.PartLabel{Number: part.PartNumber, ETag: exchange.Unquoted(part.ETag), Checksum: part.Value()}
	}
	return labels, nil
}

// assemble describes the version that parts make, and holds it to the request.
func assemble(c *admission.Request, upload object.Multipart, parts []object.StoredPart) (draft object.Draft, err error) {
	etags, size := md5.New(), int64(0)
	pieces := make([]checksum.Piece, len(parts))
	for i, part := range parts {
		if part.Size < minPartSize && i < len(parts)-1 {
			return draft, refusal.EntityTooSmall.Because("part %d has %d bytes, and only the last may have fewer than %d", part.Number, part.Size, minPartSize)
		}
		sum, err := hex.DecodeString(part.ETag)
		if err != nil {
			return draft, fmt.Errorf("the record of part %d: %w", part.Number, err)
		}
		etags.Write(sum)
		size += part.Size
		pieces[i] = checksum.Piece{Value: part.Checksum, Size: part.Size}
	}
	if stated := c.Header("X-Amz-Mp-Object-Size"); stated != "" && stated != strconv.FormatInt(size, 10) {
		return draft, refusal.InvalidRequest.Because("X-Amz-Mp-Object-Size is %.40q but the parts have %d bytes", stated, size)
	}
	draft = object.Draft{Attributes: upload.Attributes, ETag: fmt.Sprintf("%x-%d", etags.Sum(nil), len(parts))}
	draft.Attributes.Checksum, err = joinChecksums(c, upload.Attributes.Checksum, pieces)
	return draft, err
}

// joinChecksums works out the object's checksum from those of its parts.
func joinChecksums(c *admission.Request, sum catalog.Checksum, pieces []checksum.Piece) (catalog.Checksum, error) {
	stated, err := exchange.ChecksumIn(c.R.Header)
	if err != nil || sum.Algorithm == "" && stated.Value == "" {
		return sum, err
	}
	kind := strings.ToUpper(c.Header("X-Amz-Checksum-Type"))
	algorithm := cmp.Or(checksum.Algorithm(sum.Algorithm), stated.Algorithm)
	sum = catalog.Checksum{Algorithm: string(algorithm), Type: cmp.Or(sum.Type, kind, algorithm.DefaultType())}
	if cmp.Or(stated.Algorithm, algorithm) != algorithm || cmp.Or(kind, sum.Type) != sum.Type || !algorithm.Supports(sum.Type) {
		return sum, refusal.InvalidRequest.Because("the checksum's algorithm or type is not the one that the upload was created with")
	}
	if sum.Value, err = algorithm.Join(sum.Type, pieces); err != nil {
		return sum, refusal.InvalidRequest.Because("the checksum cannot be verified (%v); name its algorithm when creating the upload", err)
	}
	if bare, _, _ := strings.Cut(sum.Value, "-"); stated.Value != "" && stated.Value != sum.Value && stated.Value != bare {
		return sum, refusal.BadDigest.Because("the stated %s is %.100q but the parts' is %s", algorithm, stated.Value, sum.Value)
	}
	return sum, nil
}
