package s3

import (
	"context"
	"encoding/base64"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"hexad/apiServer/s3/bucket"
	"hexad/apiServer/s3/refusal"
	"hexad/apiServer/s3/signature"
	"hexad/lib/access"
	"hexad/lib/catalog"
)

const (
	maxPage = 1000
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

// listFooter ends the listings of objects and of versions.
type listFooter struct {
	Name           keyText
	Prefix         keyText
	Delimiter      keyText `xml:",omitempty"`
	MaxKeys        int
	CommonPrefixes []commonPrefix
	EncodingType   string `xml:",omitempty"`
}

type commonPrefix struct{ Prefix keyText }

func (l *listing) footer(page catalog.Page) listFooter {
	footer := listFooter{Name: keyText(l.bucket.Name), Prefix: l.encode(l.prefix), Delimiter: l.encode(l.delimiter), MaxKeys: l.limit, EncodingType: l.encoding}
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
	return contentFields{quoted(version.ETag), version.Checksum.Algorithm, version.Checksum.Type, version.Size, classOf(&version.Attributes)}
}

type objectEntry struct {
	Key          keyText
	LastModified string
	contentFields
	Owner *owner
}

// objectsResult is the answer of both forms of ListObjects.
type objectsResult struct {
	IsTruncated bool
	// In the first form:
	Marker     *keyText
	NextMarker keyText `xml:",omitempty"`

	Contents []objectEntry
	listFooter

	// In the second:
	KeyCount              *int
	ContinuationToken     *string
	NextContinuationToken string  `xml:",omitempty"`
	StartAfter            keyText `xml:",omitempty"`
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
	if strings.EqualFold(c.query.Get("fetch-owner"), "true") {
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
	if l.limit > 0 {
		page, err = c.Guard.ListFor(c.ctx, c.principal, access.ListBucket, query)
	}
	result = objectsResult{IsTruncated: page.More, listFooter: l.footer(page)}
	for _, entry := range page.Entries {
		if last = entry.Name; entry.Version != nil {
			result.Contents = append(result.Contents, objectEntry{l.key(entry.Name), timestamp(entry.Version.Created), contentOf(entry.Version), by})
		}
	}
	return result, last, err
}
