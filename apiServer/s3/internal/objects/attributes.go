package objects

import (
	"strings"
	"time"

	"hexad/apiServer/internal/conditional"
	"hexad/apiServer/s3/internal/admission"
	"hexad/apiServer/s3/internal/exchange"
	"hexad/apiServer/s3/internal/metadata"
	"hexad/apiServer/s3/internal/resolve"
	"hexad/apiServer/s3/refusal"
	"hexad/lib/catalog"
)

type attributesResult struct {
	ETag         string `xml:",omitempty"`
	Checksum     *exchange.TypedChecksum
	ObjectParts  *objectParts
	StorageClass string `xml:",omitempty"`
	ObjectSize   *int64
}

type objectParts struct {
	PartsCount, PartNumberMarker, NextPartNumberMarker, MaxParts int
	IsTruncated                                                  bool
	Part                                                         []exchange.PartEntry
}

// GetAttributes is GetObjectAttributes.
func (s *Reader) GetAttributes(c *admission.Request) error {
	version, err := s.Resolver.Stat(c)
	if err != nil {
		return err
	}
	required := resolve.Conditions(c)
	required.NoneMatch, required.ModifiedSince = nil, time.Time{}
	if _, err := s.Resolver.Read(c, &version, c.Query.Get("versionId")).Evaluate(c.Ctx, required); err != nil {
		return err
	}
	var result attributesResult
	for wanted := range strings.SplitSeq(strings.Join(c.R.Header["X-Amz-Object-Attributes"], ","), ",") {
		switch strings.TrimSpace(wanted) {
		case "ETag":
			result.ETag = conditional.S3ETag(version.ETag)
		case "Checksum":
			if version.Checksum.Value != "" {
				result.Checksum = new(exchange.WithType(version.Checksum))
			}
		case "ObjectParts":
			if result.ObjectParts, err = partsOf(c, &version); err != nil {
				return err
			}
		case "StorageClass":
			result.StorageClass = metadata.ClassOf(&version.Attributes)
		case "ObjectSize":
			result.ObjectSize = &version.Size
		default:
			return refusal.InvalidArgument.Because("X-Amz-Object-Attributes must list some of ETag, Checksum, ObjectParts, StorageClass and ObjectSize")
		}
	}
	c.Set("Last-Modified", exchange.HTTPTime(version.Created))
	c.SetVersionID(&version)
	return c.Answer("GetObjectAttributesResponse", result)
}

func partsOf(c *admission.Request, version *catalog.Version) (page *objectParts, err error) {
	if !exchange.IsMultipart(version) {
		return nil, nil
	}
	page = &objectParts{PartsCount: len(version.Parts)}
	if page.MaxParts, err = exchange.PageSize("X-Amz-Max-Parts", c.Header("X-Amz-Max-Parts")); err != nil {
		return nil, err
	}
	if page.PartNumberMarker, err = exchange.Count("X-Amz-Part-Number-Marker", c.Header("X-Amz-Part-Number-Marker"), 0); err != nil {
		return nil, err
	}
	for _, part := range version.Parts {
		if part.Number <= page.PartNumberMarker {
			continue
		}
		if page.IsTruncated = len(page.Part) == page.MaxParts; page.IsTruncated {
			break
		}
		page.NextPartNumberMarker = part.Number
		page.Part = append(page.Part, exchange.PartEntry{PartNumber: part.Number, Size: part.Size, Checksums: exchange.ChecksumsOf(version.Checksum.Algorithm, part.Checksum)})
	}
	return page, nil
}
