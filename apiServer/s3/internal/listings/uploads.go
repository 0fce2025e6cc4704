package listings

import (
	"strings"

	"hexad/apiServer/s3/internal/acl"
	"hexad/apiServer/s3/internal/admission"
	"hexad/apiServer/s3/internal/exchange"
	"hexad/apiServer/s3/internal/metadata"
	"hexad/lib/access"
	"hexad/lib/catalog"
	"hexad/lib/object"
)

type uploadEntry struct {
	UploadID     string `xml:"UploadId"`
	Key          exchange.KeyText
	Initiated    string
	StorageClass string
	Owner        *acl.Owner
	Initiator    acl.Initiator
	metadata.ChecksumKind
}

type uploadsResult struct {
	Bucket             string
	KeyMarker          exchange.KeyText
	UploadIDMarker     string `xml:"UploadIdMarker"`
	NextKeyMarker      exchange.KeyText
	Prefix             exchange.KeyText
	Delimiter          exchange.KeyText `xml:",omitempty"`
	NextUploadIDMarker string           `xml:"NextUploadIdMarker"`
	MaxUploads         int
	IsTruncated        bool
	Upload             []uploadEntry
	CommonPrefixes     []commonPrefix
	EncodingType       string `xml:",omitempty"`
}

// Uploads is ListMultipartUploads.
func (s *Service) Uploads(c *admission.Request) error {
	l, err := newListing(c, "max-uploads", c.Query.Get("key-marker"))
	if err != nil {
		return err
	}
	result := uploadsResult{
		Bucket: c.BucketName, MaxUploads: l.limit, KeyMarker: l.encode(l.marker),
		UploadIDMarker: c.Query.Get("upload-id-marker"), Prefix: l.encode(l.prefix), Delimiter: l.encode(l.delimiter), EncodingType: l.encoding,
	}
	if l.limit > 0 {
		if err := s.addUploads(c, &l, &result); err != nil {
			return err
		}
	}
	return c.Answer("ListMultipartUploadsResult", result)
}

// addUploads lists the uploads that the caller could add parts to.
func (s *Service) addUploads(c *admission.Request, l *listing, result *uploadsResult) error {
	folder, err := catalog.NewFolder(catalog.ListQuery{Prefix: l.root + l.prefix, Delimiter: l.delimiter, Limit: l.limit})
	if err != nil {
		return err
	}
	listed, _ := folder.CommonPrefix(l.after())
	query := object.MultipartQuery{Prefix: l.root + l.prefix, AfterName: l.after(), AfterID: strings.ToValidUTF8(result.UploadIDMarker, "~")}
	for upload, err := range s.store.Multiparts(c.Ctx, query) {
		if err != nil {
			return err
		}
		common, folds := folder.CommonPrefix(upload.Name)
		if folds && common == listed {
			continue
		}
		if allowed, err := c.May(access.PutObject, upload.Name); err != nil {
			return err
		} else if !allowed {
			continue
		}
		if result.IsTruncated = len(result.Upload)+len(result.CommonPrefixes) == l.limit; result.IsTruncated {
			break
		}
		if folds {
			listed, result.NextKeyMarker, result.NextUploadIDMarker = common, l.key(common), ""
			result.CommonPrefixes = append(result.CommonPrefixes, commonPrefix{l.key(common)})
			continue
		}
		entry := uploadEntry{upload.ID, l.key(upload.Name), exchange.Timestamp(upload.Started), metadata.ClassOf(&upload.Attributes), acl.TheOwner(), acl.TheInitiator(), metadata.KindOf(&upload)}
		result.Upload, result.NextKeyMarker, result.NextUploadIDMarker = append(result.Upload, entry), entry.Key, upload.ID
	}
	return nil
}
