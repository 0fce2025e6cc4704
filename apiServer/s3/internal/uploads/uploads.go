// Package uploads serves the operations on one multipart upload.
package uploads

import (
	"cmp"
	"context"
	"iter"
	"strings"

	"hexad/apiServer/s3/checksum"
	"hexad/apiServer/s3/internal/admission"
	"hexad/apiServer/s3/internal/exchange"
	"hexad/apiServer/s3/internal/lifecycle"
	"hexad/apiServer/s3/internal/resolve"
	"hexad/apiServer/s3/refusal"
	"hexad/lib/catalog"
	"hexad/lib/object"
)

// Store is the part of object.Store that uploads need.
type Store interface {
	BeginMultipart(ctx context.Context, name string, attributes catalog.Attributes) (object.Multipart, error)
	Multipart(ctx context.Context, name, id string) (object.Multipart, error)
	AbortMultipart(ctx context.Context, name, id string) error
	PutPart(ctx context.Context, upload object.Multipart, label object.PartLabel, held object.Held) (object.StoredPart, error)
	Parts(ctx context.Context, upload object.Multipart, after int) iter.Seq2[object.StoredPart, error]

	Precheck(ctx context.Context, draft object.Draft, thorough bool) error
	Write(ctx context.Context, body object.Body) (object.Held, error)
	Hold(ctx context.Context, parts []catalog.Part) (object.Held, error)
	Stat(ctx context.Context, name string, number int64) (catalog.Version, error)
	Open(ctx context.Context, version *catalog.Version, offset, length int64) (*object.Reader, error)
}

// Service completes an upload through the request's bucket.
type Service struct {
	Store    Store
	Resolver *resolve.Resolver
	Expiry   *lifecycle.Expiry
}

type createResult struct {
	Bucket   string
	Key      exchange.KeyText
	UploadID string `xml:"UploadId"`
}

// Create is CreateMultipartUpload.
func (s *Service) Create(c *admission.Request) error {
	b, draft, err := s.Resolver.Draft(c, c.R.Header)
	if err != nil {
		return err
	}
	wanted, err := exchange.ChecksumIn(c.R.Header)
	if err != nil {
		return err
	}
	if kind := strings.ToUpper(c.Header("X-Amz-Checksum-Type")); wanted.Algorithm != "" || kind != "" {
		if kind = cmp.Or(kind, wanted.Algorithm.DefaultType()); wanted.Algorithm == "" || !wanted.Algorithm.Supports(kind) {
			return refusal.InvalidRequest.Because("the checksum type %.40q does not go with the algorithm %q", kind, wanted.Algorithm)
		}
		draft.Attributes.Checksum = catalog.Checksum{Algorithm: string(wanted.Algorithm), Type: kind}
	}
	// The condition is not kept: to be atomic, it must come with the completion too.
	if err := s.Store.Precheck(c.Ctx, draft, draft.Check != nil); err != nil {
		return err
	}
	upload, err := s.Store.BeginMultipart(c.Ctx, c.Name, draft.Attributes)
	if err != nil {
		return err
	}
	c.Set("X-Amz-Checksum-Algorithm", upload.Attributes.Checksum.Algorithm)
	c.Set("X-Amz-Checksum-Type", upload.Attributes.Checksum.Type)
	s.Expiry.SetAbortDate(c.Call, &upload, &b.Collection)
	return c.Answer("InitiateMultipartUploadResult", createResult{c.BucketName, exchange.KeyText(c.Key), upload.ID})
}

// upload returns the upload that the request names.
func (s *Service) upload(c *admission.Request) (object.Multipart, error) {
	upload, err := s.Store.Multipart(c.Ctx, c.Name, c.Query.Get("uploadId"))
	if err != nil {
		_, openErr := c.Bucket()
		err = cmp.Or(openErr, err)
	}
	return upload, err
}

// PutPart is UploadPart and UploadPartCopy.
func (s *Service) PutPart(c *admission.Request) error {
	number, err := c.PartNumber()
	if err != nil {
		return err
	}
	upload, err := s.upload(c)
	if err != nil {
		return err
	}
	if c.R.Header["X-Amz-Copy-Source"] != nil {
		return s.copyPart(c, upload, number)
	}
	in, err := c.OpenContent()
	if err != nil {
		return err
	}
	if algorithm := checksum.Algorithm(upload.Attributes.Checksum.Algorithm); algorithm != "" {
		if cmp.Or(in.Stated.Algorithm, algorithm) != algorithm {
			return refusal.InvalidRequest.Because("the upload was created with %s checksums, and this part has %s", algorithm, in.Stated.Algorithm)
		}
		in.Stated.Algorithm = algorithm
	}
	held, err := s.Store.Write(c.Ctx, in.Body())
	if err != nil {
		return err
	}
	if _, err := s.Store.PutPart(c.Ctx, upload, object.PartLabel{Number: number, ETag: in.ETag, Checksum: in.Checksum}, held); err != nil {
		return err
	}
	c.Set("ETag", exchange.Quoted(in.ETag))
	c.SetChecksum(catalog.Checksum{Algorithm: string(in.Stated.Algorithm), Value: in.Checksum})
	return nil
}

// Abort is AbortMultipartUpload.
func (s *Service) Abort(c *admission.Request) error {
	if _, err := c.Bucket(); err != nil {
		return err
	}
	if err := s.Store.AbortMultipart(c.Ctx, c.Name, c.Query.Get("uploadId")); err != nil {
		return err
	}
	return c.NoContent()
}
