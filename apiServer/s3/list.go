package s3

import (
	"context"
	"encoding/base64"
	"encoding/xml"
	"iter"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"hexad/apiServer/s3/bucket"
	"hexad/apiServer/s3/refusal"
	"hexad/apiServer/s3/signature"
	"hexad/lib/catalog"
)

const (
	maxPage       = 1000
	standardClass = "STANDARD"
	// maxListings bounds the pages of objects and versions that are in memory at once.
	maxListings     = 100
	listingPatience = 5 * time.Second
)

// inTurn has a listing wait for room, which it keeps until its answer has been sent.
func inTurn(list func(*call) error) func(*call) error {
	return func(c *call) error {
		ctx, cancel := context.WithTimeout(c.ctx, listingPatience)
		defer cancel()
		if err := c.listings.Acquire(ctx, 1); err != nil {
			return refusal.SlowDown.Because("the server is busy with %d other listings; try again shortly", maxListings)
		}
		defer c.listings.Release(1)
		return list(c)
	}
}

// count reads a number that may be absent.
func count(parameter, text string, absent int) (int, error) {
	if text == "" {
		return absent, nil
	}
	n, err := strconv.ParseUint(text, 10, 31)
	if err != nil {
		return 0, refusal.InvalidArgument.Because("%s must be a whole number from 0 to 2147483647", parameter)
	}
	return int(n), nil
}

func pageSize(parameter, text string) (int, error) {
	n, err := count(parameter, text, maxPage)
	return min(n, maxPage), err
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

func (c *call) listing(limitParameter, marker string) (l listing, err error) {
	l = listing{root: c.name, prefix: c.query.Get("prefix"), delimiter: c.query.Get("delimiter"), marker: marker, encoding: c.query.Get("encoding-type")}
	if l.bucket, err = c.bucket(); err != nil {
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
	l.limit, err = pageSize(limitParameter, c.query.Get(limitParameter))
	return l, err
}

// after is the name that the page follows. The name "<bucket>/" has no key, so it
// is always skipped.
func (l *listing) after() string { return l.root + l.marker }

// key shows a name as the client wants its key.
func (l *listing) key(name string) keyText { return l.encode(name[len(l.root):]) }

func (l *listing) encode(text string) keyText {
	if l.encoding != "" {
		return keyText(signature.Escape(text, true))
	}
	return keyText(text)
}

type listHeader struct {
	Prefix         keyText
	Delimiter      keyText `xml:",omitempty"`
	EncodingType   string  `xml:",omitempty"`
	IsTruncated    bool
	CommonPrefixes []commonPrefix
}

type commonPrefix struct{ Prefix keyText }

func (l *listing) header(page catalog.Page) listHeader {
	header := listHeader{Prefix: l.encode(l.prefix), Delimiter: l.encode(l.delimiter), EncodingType: l.encoding, IsTruncated: page.More}
	for _, entry := range page.Entries {
		if entry.Version == nil {
			header.CommonPrefixes = append(header.CommonPrefixes, commonPrefix{l.key(entry.Name)})
		}
	}
	return header
}

// objectEntry is an object, a version or a delete marker.
type objectEntry struct {
	XMLName           xml.Name
	Key               keyText
	VersionID         string `xml:"VersionId,omitempty"`
	IsLatest          *bool
	LastModified      string
	ETag              string `xml:",omitempty"`
	ChecksumAlgorithm string `xml:",omitempty"`
	ChecksumType      string `xml:",omitempty"`
	Size              *int64
	StorageClass      string `xml:",omitempty"`
	Owner             *owner
}

func (l *listing) entry(element string, version *catalog.Version, by *owner) objectEntry {
	entry := objectEntry{XMLName: xml.Name{Local: element}, Key: l.key(version.Name), LastModified: timestamp(version.Created), Owner: by}
	if version.IsDeleteMarker() {
		entry.XMLName.Local = "DeleteMarker"
		return entry
	}
	entry.ETag, entry.Size, entry.StorageClass = quoted(version.ETag), &version.Size, standardClass
	entry.ChecksumAlgorithm, entry.ChecksumType = version.Checksum.Algorithm, version.Checksum.Type
	return entry
}

// objectsResult is the answer of both forms of ListObjects.
type objectsResult struct {
	Name    string
	MaxKeys int
	// In the first form:
	Marker     *keyText
	NextMarker keyText `xml:",omitempty"`
	// In the second:
	KeyCount              *int
	StartAfter            keyText `xml:",omitempty"`
	ContinuationToken     *string
	NextContinuationToken string `xml:",omitempty"`

	listHeader
	Contents []objectEntry
}

func (c *call) listObjects() error {
	switch c.query.Get("list-type") {
	case "":
	case "2":
		return c.listObjectsV2()
	default:
		return refusal.InvalidArgument.Because("list-type must be 2, or absent")
	}
	l, err := c.listing("max-keys", c.query.Get("marker"))
	if err != nil {
		return err
	}
	result, last, err := c.objects(&l, theOwner())
	if err != nil {
		return err
	}
	// Amazon leaves this one field unencoded, and botocore does not decode it.
	result.Prefix = keyText(l.prefix)
	if result.Marker = new(l.encode(l.marker)); result.IsTruncated {
		result.NextMarker = l.key(last)
	}
	return c.answer("ListBucketResult", result)
}

func (c *call) listObjectsV2() error {
	marker, token := c.query.Get("start-after"), c.query.Get("continuation-token")
	if token != "" {
		decoded, err := base64.RawURLEncoding.DecodeString(token)
		if err != nil {
			return refusal.InvalidArgument.Because("the continuation token is not one that a listing gave")
		}
		marker = string(decoded)
	}
	l, err := c.listing("max-keys", marker)
	if err != nil {
		return err
	}
	var by *owner
	if c.query.Get("fetch-owner") == "true" {
		by = theOwner()
	}
	result, last, err := c.objects(&l, by)
	if err != nil {
		return err
	}
	result.KeyCount = new(len(result.Contents) + len(result.CommonPrefixes))
	result.StartAfter = l.encode(c.query.Get("start-after"))
	if c.query.Has("continuation-token") {
		result.ContinuationToken = &token
	}
	if result.IsTruncated {
		result.NextContinuationToken = base64.RawURLEncoding.EncodeToString([]byte(last[len(l.root):]))
	}
	return c.answer("ListBucketResult", result)
}

// objects lists a page, and also returns the name of its last entry.
func (c *call) objects(l *listing, by *owner) (result objectsResult, last string, err error) {
	var page catalog.Page
	query := catalog.ListQuery{Prefix: l.root + l.prefix, Delimiter: l.delimiter, After: l.after(), Limit: l.limit}
	switch {
	case l.limit == 0:
	case hasPublicACL(&l.bucket.Rules):
		page, err = c.Store.List(c.ctx, query)
	default:
		page, err = c.Guard.List(c.ctx, c.principal, query)
	}
	result = objectsResult{Name: c.bucketName, MaxKeys: l.limit, listHeader: l.header(page)}
	for _, entry := range page.Entries {
		if last = entry.Name; entry.Version != nil {
			result.Contents = append(result.Contents, l.entry("Contents", entry.Version, by))
		}
	}
	return result, last, err
}

type versionsResult struct {
	Name                string
	MaxKeys             int
	KeyMarker           keyText
	VersionIDMarker     string  `xml:"VersionIdMarker"`
	NextKeyMarker       keyText `xml:",omitempty"`
	NextVersionIDMarker string  `xml:"NextVersionIdMarker,omitempty"`
	listHeader
	Entries []objectEntry // each is named Version or DeleteMarker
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
	result := versionsResult{Name: c.bucketName, MaxKeys: l.limit, KeyMarker: l.encode(l.marker), VersionIDMarker: afterID, listHeader: l.header(page)}
	for _, listed := range page.Entries {
		if version := listed.Version; version != nil {
			entry := l.entry("Version", version, theOwner())
			entry.VersionID, entry.IsLatest = bucket.ID(version.Number, version.Null), &version.IsLatest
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
