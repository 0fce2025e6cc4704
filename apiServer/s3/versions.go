package s3

import (
	"context"
	"encoding/xml"
	"iter"

	"hexad/apiServer/s3/bucket"
	"hexad/apiServer/s3/refusal"
	"hexad/lib/catalog"
)

type versionsResult struct {
	IsTruncated         bool
	KeyMarker           keyText
	VersionIDMarker     string  `xml:"VersionIdMarker"`
	NextKeyMarker       keyText `xml:",omitempty"`
	NextVersionIDMarker string  `xml:"NextVersionIdMarker,omitempty"`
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
	Key          keyText
	VersionID    string `xml:"VersionId"`
	IsLatest     bool
	LastModified string
}

func (e versionEntry) MarshalXML(encoder *xml.Encoder, _ xml.StartElement) error {
	if e.content == nil {
		return encoder.EncodeElement(struct {
			Owner *owner
			versionFields
		}{theOwner(), e.versionFields}, xml.StartElement{Name: xml.Name{Local: "DeleteMarker"}})
	}
	return encoder.EncodeElement(struct {
		contentFields
		versionFields
		Owner *owner
	}{*e.content, e.versionFields, theOwner()}, xml.StartElement{Name: xml.Name{Local: "Version"}})
}

func (c *call) listVersions() error {
	l, err := c.listing("max-keys", c.query.Get("key-marker"))
	if err != nil {
		return err
	}
	afterID := c.query.Get("version-id-marker")
	if afterID != "" && l.marker == "" {
		return refusal.InvalidArgument.Because("a version-id-marker needs a key-marker")
	}
	var page catalog.Page
	if l.limit > 0 {
		source := func(ctx context.Context, query catalog.VersionQuery) iter.Seq2[catalog.Version, error] {
			return c.Guard.Versions(ctx, c.principal, query)
		}
		page, err = l.bucket.Versions(c.ctx, source, bucket.VersionQuery{
			Prefix: l.root + l.prefix, Delimiter: l.delimiter, AfterName: l.after(), AfterID: afterID, Limit: l.limit,
		})
		if err != nil {
			return err
		}
	}
	result := versionsResult{IsTruncated: page.More, KeyMarker: l.encode(l.marker), VersionIDMarker: afterID, listFooter: l.footer(page)}
	for _, listed := range page.Entries {
		if version := listed.Version; version != nil {
			entry := versionEntry{versionFields: versionFields{l.key(version.Name), bucket.ID(version.Number, version.Null), version.IsLatest, timestamp(version.Created)}}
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
	return c.answer("ListVersionsResult", result)
}
