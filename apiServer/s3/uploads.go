package s3

import (
	"strings"

	"hexad/lib/access"
	"hexad/lib/catalog"
	"hexad/lib/object"
)

type partEntry struct {
	PartNumber   int
	LastModified string `xml:",omitempty"`
	ETag         string `xml:",omitempty"`
	Size         int64
	checksums
}

type uploadEntry struct {
	UploadID     string `xml:"UploadId"`
	Key          keyText
	Initiated    string
	StorageClass string
	Owner        *owner
	Initiator    initiator
	checksumKind
}

type checksumKind struct {
	ChecksumAlgorithm string `xml:",omitempty"`
	ChecksumType      string `xml:",omitempty"`
}

func kindOf(upload *object.Multipart) checksumKind {
	return checksumKind{upload.Attributes.Checksum.Algorithm, upload.Attributes.Checksum.Type}
}

type partsResult struct {
	createResult
	PartNumberMarker, NextPartNumberMarker, MaxParts int
	IsTruncated                                      bool
	Part                                             []partEntry
	Initiator                                        initiator
	Owner                                            *owner
	StorageClass                                     string
	checksumKind
}

func (c *call) listParts() error {
	upload, err := c.upload()
	if err != nil {
		return err
	}
	b, err := c.bucket()
	if err != nil {
		return err
	}
	result := partsResult{
		createResult: createResult{c.bucketName, keyText(c.key), upload.ID}, Initiator: initiator{ownerID, ownerID}, Owner: theOwner(),
		StorageClass: classOf(&upload.Attributes), checksumKind: kindOf(&upload),
	}
	if result.MaxParts, err = pageSize("max-parts", c.query.Get("max-parts")); err != nil {
		return err
	}
	if result.PartNumberMarker, err = count("part-number-marker", c.query.Get("part-number-marker"), 0); err != nil {
		return err
	}
	for part, err := range c.Store.Parts(c.ctx, upload, result.PartNumberMarker) {
		if err != nil {
			return err
		}
		if len(result.Part) == result.MaxParts {
			result.IsTruncated = result.MaxParts > 0
			break
		}
		result.NextPartNumberMarker = part.Number
		result.Part = append(result.Part, partEntry{
			PartNumber: part.Number, LastModified: timestamp(part.Written), ETag: quoted(part.ETag), Size: part.Size,
			checksums: checksumsOf(result.ChecksumAlgorithm, part.Checksum),
		})
	}
	c.setAbortDate(&upload, &b.Collection)
	return c.answer("ListPartsResult", result)
}

type uploadsResult struct {
	Bucket             string
	KeyMarker          keyText
	UploadIDMarker     string `xml:"UploadIdMarker"`
	NextKeyMarker      keyText
	Prefix             keyText
	Delimiter          keyText `xml:",omitempty"`
	NextUploadIDMarker string  `xml:"NextUploadIdMarker"`
	MaxUploads         int
	IsTruncated        bool
	Upload             []uploadEntry
	CommonPrefixes     []commonPrefix
	EncodingType       string `xml:",omitempty"`
}

func (c *call) listUploads() error {
	l, err := c.listing("max-uploads", c.query.Get("key-marker"))
	if err != nil {
		return err
	}
	result := uploadsResult{
		Bucket: c.bucketName, MaxUploads: l.limit, KeyMarker: l.encode(l.marker),
		UploadIDMarker: c.query.Get("upload-id-marker"), Prefix: l.encode(l.prefix), Delimiter: l.encode(l.delimiter), EncodingType: l.encoding,
	}
	if l.limit > 0 {
		if err := c.addUploads(&l, &result); err != nil {
			return err
		}
	}
	return c.answer("ListMultipartUploadsResult", result)
}

// addUploads lists the uploads that the caller could add parts to.
func (c *call) addUploads(l *listing, result *uploadsResult) error {
	folder, err := catalog.NewFolder(catalog.ListQuery{Prefix: l.root + l.prefix, Delimiter: l.delimiter, Limit: l.limit})
	if err != nil {
		return err
	}
	listed, _ := folder.CommonPrefix(l.after())
	query := object.MultipartQuery{Prefix: l.root + l.prefix, AfterName: l.after(), AfterID: strings.ToValidUTF8(result.UploadIDMarker, "~")}
	for upload, err := range c.Store.Multiparts(c.ctx, query) {
		if err != nil {
			return err
		}
		common, folds := folder.CommonPrefix(upload.Name)
		if folds && common == listed {
			continue
		}
		if allowed, err := c.may(access.PutObject, upload.Name); err != nil {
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
		entry := uploadEntry{upload.ID, l.key(upload.Name), timestamp(upload.Started), classOf(&upload.Attributes), theOwner(), initiator{ownerID, ownerID}, kindOf(&upload)}
		result.Upload, result.NextKeyMarker, result.NextUploadIDMarker = append(result.Upload, entry), entry.Key, upload.ID
	}
	return nil
}
