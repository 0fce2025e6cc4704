package listings

import (
	"context"
	"encoding/base64"
	"strings"
	"time"
	"unicode/utf8"

	"hexad/apiServer/s3/bucket"
	"hexad/apiServer/s3/internal/acl"
	"hexad/apiServer/s3/internal/admission"
	"hexad/apiServer/s3/internal/exchange"
	"hexad/apiServer/s3/internal/metadata"
	"hexad/apiServer/s3/refusal"
	"hexad/apiServer/s3/signature"
	"hexad/lib/catalog"
)

const (
	// maxListings bounds the pages of objects and versions that are in memory at once.
	maxListings     = 100
	listingPatience = 5 * time.Second
)

// awaitTurn has a listing wait for room, which it keeps until its answer has been sent.
func (s *Service) awaitTurn(c *admission.Request) (release func(), err error) {
	ctx, cancel := context.WithTimeout(c.Ctx, listingPatience)
	defer cancel()
	if err := s.room.Acquire(ctx, 1); err != nil {
		return nil, refusal.SlowDown.Because("the server is busy with %d other listings; try again shortly", maxListings)
	}
	return func() { s.room.Release(1) }, nil
}

// listing is what the listings of objects, versions and uploads have in common.
type listing struct {
	bucket            *bucket.Bucket
	root              string // "<bucket>/"
	prefix, delimiter string
	marker            string
	encoding          string
	limit             int
}

func newListing(c *admission.Request, limitParameter, marker string) (l listing, err error) {
	l = listing{root: c.Name, prefix: c.Query.Get("prefix"), delimiter: c.Query.Get("delimiter"), marker: marker, encoding: c.Query.Get("encoding-type")}
	if l.bucket, err = c.Bucket(); err != nil {
		return l, err
	}
	if l.encoding != "" && l.encoding != "url" {
		return l, refusal.InvalidArgument.Because("the only encoding-type is url")
	}
	for _, text := range [...]string{l.prefix, l.delimiter, l.marker} {
		if !utf8.ValidString(text) || strings.ContainsRune(text, 0) || len(text) > 2*catalog.MaxNameLength {
			return l, refusal.InvalidArgument.Because("a prefix, delimiter or marker is at most %d bytes of UTF-8 without NUL", 2*catalog.MaxNameLength)
		}
	}
	l.limit, err = exchange.PageSize(limitParameter, c.Query.Get(limitParameter))
	return l, err
}

// after is the name that the page follows. The name "<bucket>/" has no key, so it
// is always skipped.
func (l *listing) after() string { return l.root + l.marker }

// key shows a name as the client wants its key.
func (l *listing) key(name string) exchange.KeyText { return l.encode(name[len(l.root):]) }

func (l *listing) encode(text string) exchange.KeyText {
	if l.encoding != "" {
		return exchange.KeyText(signature.Escape(text, true))
	}
	return exchange.KeyText(text)
}

// listFooter ends the listings of objects and of versions.
type listFooter struct {
	Name           exchange.KeyText
	Prefix         exchange.KeyText
	Delimiter      exchange.KeyText `xml:",omitempty"`
	MaxKeys        int
	CommonPrefixes []commonPrefix
	EncodingType   string `xml:",omitempty"`
}

type commonPrefix struct{ Prefix exchange.KeyText }

func (l *listing) footer(page catalog.Page) listFooter {
	footer := listFooter{Name: exchange.KeyText(l.bucket.Name), Prefix: l.encode(l.prefix), Delimiter: l.encode(l.delimiter), MaxKeys: l.limit, EncodingType: l.encoding}
	for _, entry := range page.Entries {
		if entry.Version == nil {
			footer.CommonPrefixes = append(footer.CommonPrefixes, commonPrefix{l.key(entry.Name)})
		}
	}
	return footer
}

// contentFields describe the bytes of an object or a version.
type contentFields struct {
	ETag              string
	ChecksumAlgorithm string `xml:",omitempty"`
	ChecksumType      string `xml:",omitempty"`
	Size              int64
	StorageClass      string
}

func contentOf(version *catalog.Version) contentFields {
	return contentFields{exchange.Quoted(version.ETag), version.Checksum.Algorithm, version.Checksum.Type, version.Size, metadata.ClassOf(&version.Attributes)}
}

type objectEntry struct {
	Key          exchange.KeyText
	LastModified string
	contentFields
	Owner *acl.Owner
}

// objectsResult is the answer of both forms of ListObjects.
type objectsResult struct {
	IsTruncated bool
	// In the first form:
	Marker     *exchange.KeyText
	NextMarker exchange.KeyText `xml:",omitempty"`

	Contents []objectEntry
	listFooter

	// In the second:
	KeyCount              *int
	ContinuationToken     *string
	NextContinuationToken string           `xml:",omitempty"`
	StartAfter            exchange.KeyText `xml:",omitempty"`
}

// Objects is ListObjects, in both forms.
func (s *Service) Objects(c *admission.Request) error {
	release, err := s.awaitTurn(c)
	if err != nil {
		return err
	}
	defer release()
	switch c.Query.Get("list-type") {
	case "":
	case "2":
		return listObjectsV2(c)
	default:
		return refusal.InvalidArgument.Because("list-type must be 2, or absent")
	}
	l, err := newListing(c, "max-keys", c.Query.Get("marker"))
	if err != nil {
		return err
	}
	result, last, err := pageOfObjects(c, &l, acl.TheOwner())
	if err != nil {
		return err
	}
	// Amazon leaves this one field unencoded, and botocore does not decode it.
	result.Prefix = exchange.KeyText(l.prefix)
	if result.Marker = new(l.encode(l.marker)); result.IsTruncated {
		result.NextMarker = l.key(last)
	}
	return c.Answer("ListBucketResult", result)
}

func listObjectsV2(c *admission.Request) error {
	marker, token := c.Query.Get("start-after"), c.Query.Get("continuation-token")
	if token != "" {
		decoded, err := base64.RawURLEncoding.DecodeString(token)
		if err != nil {
			return refusal.InvalidArgument.Because("the continuation token is not one that a listing gave")
		}
		marker = string(decoded)
	}
	l, err := newListing(c, "max-keys", marker)
	if err != nil {
		return err
	}
	var by *acl.Owner
	if strings.EqualFold(c.Query.Get("fetch-owner"), "true") {
		by = acl.TheOwner()
	}
	result, last, err := pageOfObjects(c, &l, by)
	if err != nil {
		return err
	}
	result.KeyCount = new(len(result.Contents) + len(result.CommonPrefixes))
	result.StartAfter = l.encode(c.Query.Get("start-after"))
	if c.Query.Has("continuation-token") {
		result.ContinuationToken = &token
	}
	if result.IsTruncated {
		result.NextContinuationToken = base64.RawURLEncoding.EncodeToString([]byte(last[len(l.root):]))
	}
	return c.Answer("ListBucketResult", result)
}

// pageOfObjects lists a page, and also returns the name of its last entry.
func pageOfObjects(c *admission.Request, l *listing, by *acl.Owner) (result objectsResult, last string, err error) {
	var page catalog.Page
	query := catalog.ListQuery{Prefix: l.root + l.prefix, Delimiter: l.delimiter, After: l.after(), Limit: l.limit}
	if l.limit > 0 {
		page, err = c.VisibleObjects(query)
	}
	result = objectsResult{IsTruncated: page.More, listFooter: l.footer(page)}
	for _, entry := range page.Entries {
		if last = entry.Name; entry.Version != nil {
			result.Contents = append(result.Contents, objectEntry{l.key(entry.Name), exchange.Timestamp(entry.Version.Created), contentOf(entry.Version), by})
		}
	}
	return result, last, err
}
