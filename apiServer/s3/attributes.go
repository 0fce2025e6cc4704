package s3

import (
	"strings"
	"time"

	"hexad/apiServer/internal/conditional"
	"hexad/apiServer/s3/refusal"
	"hexad/lib/catalog"
)

type attributesResult struct {
	ETag         string `xml:",omitempty"`
	Checksum     *typedChecksum
	ObjectParts  *objectParts
	StorageClass string `xml:",omitempty"`
	ObjectSize   *int64
}

type objectParts struct {
	PartsCount, PartNumberMarker, NextPartNumberMarker, MaxParts int
	IsTruncated                                                  bool
	Part                                                         []partEntry
}

// getAttributes is GetObjectAttributes.
func (c *call) getAttributes() error {
	version, err := c.stat()
	if err != nil {
		return err
	}
	required := c.conditions()
	required.NoneMatch, required.ModifiedSince = nil, time.Time{}
	if _, err := c.read(&version, c.query.Get("versionId")).Evaluate(c.ctx, required); err != nil {
		return err
	}
	var result attributesResult
	for wanted := range strings.SplitSeq(strings.Join(c.r.Header["X-Amz-Object-Attributes"], ","), ",") {
		switch strings.TrimSpace(wanted) {
		case "ETag":
			result.ETag = conditional.S3ETag(version.ETag)
		case "Checksum":
			if version.Checksum.Value != "" {
				result.Checksum = new(typed(version.Checksum))
			}
		case "ObjectParts":
			if result.ObjectParts, err = c.objectParts(&version); err != nil {
				return err
			}
		case "StorageClass":
			result.StorageClass = classOf(&version.Attributes)
		case "ObjectSize":
			result.ObjectSize = &version.Size
		default:
			return refusal.InvalidArgument.Because("X-Amz-Object-Attributes must list some of ETag, Checksum, ObjectParts, StorageClass and ObjectSize")
		}
	}
	c.set("Last-Modified", httpTime(version.Created))
	c.setVersionID(&version)
	return c.answer("GetObjectAttributesResponse", result)
}

func (c *call) objectParts(version *catalog.Version) (page *objectParts, err error) {
	if !isMultipart(version) {
		return nil, nil
	}
	page = &objectParts{PartsCount: len(version.Parts)}
	if page.MaxParts, err = pageSize("X-Amz-Max-Parts", c.header("X-Amz-Max-Parts")); err != nil {
		return nil, err
	}
	if page.PartNumberMarker, err = count("X-Amz-Part-Number-Marker", c.header("X-Amz-Part-Number-Marker"), 0); err != nil {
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
		page.Part = append(page.Part, partEntry{PartNumber: part.Number, Size: part.Size, checksums: checksumsOf(version.Checksum.Algorithm, part.Checksum)})
	}
	return page, nil
}
