package uploads

import (
	"hexad/apiServer/s3/internal/acl"
	"hexad/apiServer/s3/internal/admission"
	"hexad/apiServer/s3/internal/exchange"
	"hexad/apiServer/s3/internal/metadata"
)

type partsResult struct {
	createResult
	PartNumberMarker, NextPartNumberMarker, MaxParts int
	IsTruncated                                      bool
	Part                                             []exchange.PartEntry
	Initiator                                        acl.Initiator
	Owner                                            *acl.Owner
	StorageClass                                     string
	metadata.ChecksumKind
}

func (s *Service) ListParts(c *admission.Request) error {
	upload, err := s.upload(c)
	if err != nil {
		return err
	}
	b, err := c.Bucket()
	if err != nil {
		return err
	}
	result := partsResult{
		createResult: createResult{c.BucketName, exchange.KeyText(c.Key), upload.ID}, Initiator: acl.TheInitiator(), Owner: acl.TheOwner(),
		StorageClass: metadata.ClassOf(&upload.Attributes), ChecksumKind: metadata.KindOf(&upload),
	}
	if result.MaxParts, err = exchange.PageSize("max-parts", c.Query.Get("max-parts")); err != nil {
		return err
	}
	if result.PartNumberMarker, err = exchange.Count("part-number-marker", c.Query.Get("part-number-marker"), 0); err != nil {
		return err
	}
	for part, err := range s.Store.Parts(c.Ctx, upload, result.PartNumberMarker) {
		if err != nil {
			return err
		}
		if len(result.Part) == result.MaxParts {
			result.IsTruncated = result.MaxParts > 0
			break
		}
		result.NextPartNumberMarker = part.Number
		result.Part = append(result.Part, exchange.PartEntry{
			PartNumber: part.Number, LastModified: exchange.Timestamp(part.Written), ETag: exchange.Quoted(part.ETag), Size: part.Size,
			Checksums: exchange.ChecksumsOf(result.ChecksumAlgorithm, part.Checksum),
		})
	}
	s.Expiry.SetAbortDate(c.Call, &upload, &b.Collection)
	return c.Answer("ListPartsResult", result)
}
