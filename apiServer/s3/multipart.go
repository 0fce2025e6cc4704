package s3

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
	"hexad/apiServer/s3/refusal"
	"hexad/apiServer/s3/signature"
	"hexad/lib/catalog"
	"hexad/lib/object"
)

// minPartSize holds for every part but the last.
const minPartSize = 5 << 20

type createResult struct {
	Bucket   string
	Key      keyText
	UploadID string `xml:"UploadId"`
}

func (c *call) createUpload() error {
	b, draft, err := c.draft(c.r.Header)
	if err != nil {
		return err
	}
	wanted, err := checksumIn(c.r.Header)
	if err != nil {
		return err
	}
	if kind := strings.ToUpper(c.header("X-Amz-Checksum-Type")); wanted.algorithm != "" || kind != "" {
		if kind = cmp.Or(kind, wanted.algorithm.DefaultType()); wanted.algorithm == "" || !wanted.algorithm.Supports(kind) {
			return refusal.InvalidRequest.Because("the checksum type %.40q does not go with the algorithm %q", kind, wanted.algorithm)
		}
		draft.Attributes.Checksum = catalog.Checksum{Algorithm: string(wanted.algorithm), Type: kind}
	}
	// The condition is not kept: to be atomic, it must come with the completion too.
	if err := c.Store.Precheck(c.ctx, draft, draft.Check != nil); err != nil {
		return err
	}
	upload, err := c.Store.BeginMultipart(c.ctx, c.name, draft.Attributes)
	if err != nil {
		return err
	}
	c.set("X-Amz-Checksum-Algorithm", upload.Attributes.Checksum.Algorithm)
	c.set("X-Amz-Checksum-Type", upload.Attributes.Checksum.Type)
	c.setAbortDate(&upload, &b.Collection)
	return c.answer("InitiateMultipartUploadResult", createResult{c.bucketName, keyText(c.key), upload.ID})
}

func (c *call) partNumber() (int, error) {
	number, err := strconv.Atoi(c.query.Get("partNumber"))
	if err != nil || number < 1 || number > object.MaxParts {
		return 0, refusal.InvalidArgument.Because("partNumber must be from 1 to %d", object.MaxParts)
	}
	return number, nil
}

// upload returns the upload that the request names.
func (c *call) upload() (object.Multipart, error) {
	upload, err := c.Store.Multipart(c.ctx, c.name, c.query.Get("uploadId"))
	if err != nil {
		_, openErr := c.bucket()
		err = cmp.Or(openErr, err)
	}
	return upload, err
}

func (c *call) putPart() error {
	number, err := c.partNumber()
	if err != nil {
		return err
	}
	upload, err := c.upload()
	if err != nil {
		return err
	}
	if c.r.Header["X-Amz-Copy-Source"] != nil {
		return c.copyPart(upload, number)
	}
	in, err := c.openContent()
	if err != nil {
		return err
	}
	if algorithm := checksum.Algorithm(upload.Attributes.Checksum.Algorithm); algorithm != "" {
		if cmp.Or(in.stated.algorithm, algorithm) != algorithm {
			return refusal.InvalidRequest.Because("the upload was created with %s checksums, and this part has %s", algorithm, in.stated.algorithm)
		}
		in.stated.algorithm = algorithm
	}
	held, err := c.Store.Write(c.ctx, in.body())
	if err != nil {
		return err
	}
	if _, err := c.Store.PutPart(c.ctx, upload, object.PartLabel{Number: number, ETag: in.etag, Checksum: in.checksum}, held); err != nil {
		return err
	}
	c.set("ETag", quoted(in.etag))
	c.setChecksum(catalog.Checksum{Algorithm: string(in.stated.algorithm), Value: in.checksum})
	return nil
}

func (c *call) abortUpload() error {
	if _, err := c.bucket(); err != nil {
		return err
	}
	if err := c.Store.AbortMultipart(c.ctx, c.name, c.query.Get("uploadId")); err != nil {
		return err
	}
	return c.noContent()
}

type completeRequest struct {
	Part []partEntry
}

type completeResult struct {
	Location, Bucket string
	Key              keyText
	ETag             string
	typedChecksum
}

func (c *call) completeUpload() error {
	b, err := c.bucket()
	if err != nil {
		return err
	}
	labels, err := c.readPartList()
	if err != nil {
		return err
	}
	if b, err = b.Current(c.ctx); err != nil {
		return err
	}
	check, err := c.writeCheck("")
	if err != nil {
		return err
	}
	describe := func(upload object.Multipart, parts []object.StoredPart) (object.Draft, error) {
		draft, err := c.assemble(upload, parts)
		draft.Check = check
		return draft, err
	}
	receipt, err := b.Complete(c.ctx, object.Completion{Name: c.name, ID: c.query.Get("uploadId"), Parts: labels, Draft: describe})
	if err != nil {
		return err
	}
	if b.TTL > 0 || len(b.Lifecycle) > 0 {
		// The object is stored, whether or not its expiry can be told.
		if version, err := c.Store.Stat(c.ctx, c.name, receipt.Number); err == nil {
			c.setExpiration(&version, &b.Collection)
		}
	}
	if !receipt.Null {
		c.set("X-Amz-Version-Id", bucket.ID(receipt.Number, false))
	}
	return c.answer("CompleteMultipartUploadResult", completeResult{c.location(), c.bucketName, keyText(c.key), quoted(receipt.ETag), typed(receipt.Checksum)})
}

func (c *call) readPartList() ([]object.PartLabel, error) {
	const root = "CompleteMultipartUpload"
	// This request's checksum is the object's, and not its own body's.
	in, err := c.openBody(http.Header{"Content-Md5": c.r.Header["Content-Md5"]})
	if err != nil {
		return nil, err
	}
	var request completeRequest
	if err := required(readDocument(in, root, maxListXML, &request), root); err != nil {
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
		labels[i] = object.PartLabel{Number: part.PartNumber, ETag: unquoted(part.ETag), Checksum: part.value()}
	}
	return labels, nil
}

// assemble describes the version that parts make, and holds it to the request.
func (c *call) assemble(upload object.Multipart, parts []object.StoredPart) (draft object.Draft, err error) {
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
	if stated := c.header("X-Amz-Mp-Object-Size"); stated != "" && stated != strconv.FormatInt(size, 10) {
		return draft, refusal.InvalidRequest.Because("X-Amz-Mp-Object-Size is %.40q but the parts have %d bytes", stated, size)
	}
	draft = object.Draft{Attributes: upload.Attributes, ETag: fmt.Sprintf("%x-%d", etags.Sum(nil), len(parts))}
	draft.Attributes.Checksum, err = c.joinChecksums(upload.Attributes.Checksum, pieces)
	return draft, err
}

// joinChecksums works out the object's checksum from those of its parts.
func (c *call) joinChecksums(sum catalog.Checksum, pieces []checksum.Piece) (catalog.Checksum, error) {
	stated, err := checksumIn(c.r.Header)
	if err != nil || sum.Algorithm == "" && stated.value == "" {
		return sum, err
	}
	kind := strings.ToUpper(c.header("X-Amz-Checksum-Type"))
	algorithm := cmp.Or(checksum.Algorithm(sum.Algorithm), stated.algorithm)
	sum = catalog.Checksum{Algorithm: string(algorithm), Type: cmp.Or(sum.Type, kind, algorithm.DefaultType())}
	if cmp.Or(stated.algorithm, algorithm) != algorithm || cmp.Or(kind, sum.Type) != sum.Type || !algorithm.Supports(sum.Type) {
		return sum, refusal.InvalidRequest.Because("the checksum's algorithm or type is not the one that the upload was created with")
	}
	if sum.Value, err = algorithm.Join(sum.Type, pieces); err != nil {
		return sum, refusal.InvalidRequest.Because("the checksum cannot be verified (%v); name its algorithm when creating the upload", err)
	}
	if bare, _, _ := strings.Cut(sum.Value, "-"); stated.value != "" && stated.value != sum.Value && stated.value != bare {
		return sum, refusal.BadDigest.Because("the stated %s is %.100q but the parts' is %s", algorithm, stated.value, sum.Value)
	}
	return sum, nil
}

// location is the URL of the request's object.
func (c *call) location() string {
	scheme, path := "http://", c.name
	if c.r.TLS != nil || c.header("X-Forwarded-Proto") == "https" {
		scheme = "https://"
	}
	if c.byHost {
		path = c.key
	}
	return scheme + c.r.Host + "/" + signature.Escape(path, true)
}
