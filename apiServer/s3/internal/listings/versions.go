package listings

import (
	"encoding/xml"

	"hexad/apiServer/s3/bucket"
	"hexad/apiServer/s3/internal/acl"
	"hexad/apiServer/s3/internal/admission"
	"hexad/apiServer/s3/internal/exchange"
	"hexad/apiServer/s3/refusal"
	"hexad/lib/catalog"
)

type versionsResult struct {
	IsTruncated         bool
	KeyMarker           exchange.KeyText
	VersionIDMarker     string           `xml:"VersionIdMarker"`
	NextKeyMarker       exchange.KeyText `xml:",omitempty"`
	NextVersionIDMarker string           `xml:"NextVersionIdMarker,omitempty"`
	Entries             []versionEntry
	listFooter
}

// versionEntry is a version or a delete marker. They come in one sequence, as at Amazon,
// since their order is the name's history.
type versionEntry struct {
	content *contentFields // nil in a delete marker
	versionFields
}

type versionFields struct {
	Key          exchange.KeyText
	VersionID    string `xml:"VersionId"`
	IsLatest     bool
	LastModified string
}

func (e versionEntry) MarshalXML(encoder *xml.Encoder, _ xml.StartElement) error {
	if e.content == nil {
		return encoder.EncodeElement(struct {
			Owner *acl.Owner
			versionFields
		}{acl.TheOwner(), e.versionFields}, xml.StartElement{Name: xml.Name{Local: "DeleteMarker"}})
	}
	return encoder.EncodeElement(struct {
		contentFields
		versionFields
		Owner *acl.Owner
	}{*e.content, e.versionFields, acl.TheOwner()}, xml.StartElement{Name: xml.Name{Local: "Version"}})
}

// Versions is ListObjectVersions.
func (s *Service) Versions(c *admission.Request) error {
	release, err := s.awaitTurn(c)
	if err != nil {
		return err
	}
	defer release()
	l, err := newListing(c, "max-keys", c.Query.Get("key-marker"))
	if err != nil {
		return err
	}
	afterID := c.Query.Get("version-id-marker")
	if afterID != "" && l.marker == "" {
		return refusal.InvalidArgument.Because("a version-id-marker needs a key-marker")
	}
	var page catalog.Page
	if l.limit > 0 {
		page, err = l.bucket.Versions(c.Ctx, c.VisibleVersions, bucket.VersionQuery{
			Prefix: l.root + l.prefix, Delimiter: l.delimiter, AfterName: l.after(), AfterID: afterID, Limit: l.limit,
		})
		if err != nil {
			return err
		}
	}
	result := versionsResult{IsTruncated: page.More, KeyMarker: l.encode(l.marker), VersionIDMarker: afterID, listFooter: l.footer(page)}
	for _, listed := range page.Entries {
		if version := listed.Version; version != nil {
			entry := versionEntry{versionFields: versionFields{l.key(version.Name), bucket.ID(version.Number, version.Null), version.IsLatest, exchange.Timestamp(version.Created)}}
			if !version.IsDeleteMarker() {
				entry.content = new(contentOf(version))
			}
			result.Entries = append(result.Entries, entry)
		}
	}
	if page.More {
		last := page.Entries[len(page.Entries)-1]
		// A number keeps its place in the order after the version has been removed.
		if result.NextKeyMarker = l.key(last.Name); last.Version != nil {
			result.NextVersionIDMarker = bucket.ID(last.Version.Number, false)
		}
	}
	return c.Answer("ListVersionsResult", result)
}
