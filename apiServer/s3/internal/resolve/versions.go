// Package resolve finds what an admitted request is about: the version that it names, the
// source of its copy, the version that it would create, and its conditions. It changes nothing.
package resolve

import (
	"errors"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"hexad/apiServer/internal/conditional"
	"hexad/apiServer/s3/bucket"
	"hexad/apiServer/s3/internal/acl"
	"hexad/apiServer/s3/internal/admission"
	"hexad/apiServer/s3/internal/exchange"
	"hexad/apiServer/s3/internal/metadata"
	"hexad/apiServer/s3/internal/slips"
	"hexad/apiServer/s3/refusal"
	"hexad/lib/access"
	"hexad/lib/catalog"
	"hexad/lib/object"
)

// Resolver is safe for concurrent use.
type Resolver struct {
	store   *object.Store
	buckets bucket.Service
}

// New returns a Resolver.
func New(buckets bucket.Service) *Resolver { return &Resolver{store: buckets.Store, buckets: buckets} }

// CopySource returns the version that X-Amz-Copy-Source names, and whether it was
// named by its id.
func (s *Resolver) CopySource(c *admission.Request) (source catalog.Version, byID bool, err error) {
	path, rawQuery, _ := strings.Cut(c.Header("X-Amz-Copy-Source"), "?")
	name, pathErr := url.PathUnescape(path)
	query, queryErr := url.ParseQuery(rawQuery)
	name = strings.TrimPrefix(name, "/")
	bucketName, key, _ := strings.Cut(name, "/")
	byID = len(query) == 1 && len(query["versionId"]) == 1
	if pathErr != nil || queryErr != nil || bucketName == "" || key == "" || rawQuery != "" && !byID {
		return source, false, refusal.InvalidArgument.Because("X-Amz-Copy-Source must be <bucket>/<key>[?versionId=<id>], percent-encoded")
	}
	if err := c.MustOn(access.GetObject, name, query["versionId"]); err != nil {
		return source, byID, err
	}
	if err := c.AdmitPageToSource(bucketName); err != nil {
		return source, byID, err
	}

	source, err = s.find(c, name, query["versionId"])
	if deleted, ok := errors.AsType[*object.DeletedError](err); ok && byID && deleted.Version.IsDeleteMarker() {
		return source, byID, refusal.InvalidRequest.Because("the source of a copy cannot be a delete marker")
	} else if errors.Is(err, object.ErrNotFound) {
		if _, err := s.buckets.Open(c.Ctx, bucketName); err != nil {
			return source, byID, err
		}
	}
	if err != nil {
		return source, byID, err
	}
	if known, err := s.Read(c, &source, query.Get("versionId")).Evaluate(c.Ctx, conditional.Parse(c.R.Header, slips.SourcePrefix)); err != nil {
		return source, byID, err
	} else if known {
		return source, byID, exchange.PreconditionFailed()
	}
	if byID || !source.Null {
		c.Set("X-Amz-Copy-Source-Version-Id", bucket.ID(source.Number, source.Null))
	}
	return source, byID, nil
}

// Stat returns the readable version that the request names. It reads the bucket
// only to explain why there is none.
func (s *Resolver) Stat(c *admission.Request) (catalog.Version, error) {
	version, err := s.find(c, c.Name, c.Query["versionId"])
	deleted, isDeleted := errors.AsType[*object.DeletedError](err)
	if !errors.Is(err, object.ErrNotFound) && !errors.Is(err, refusal.NoSuchVersion) {
		return version, err
	}
	b, openErr := c.Bucket()
	if openErr != nil {
		return version, openErr
	}
	isMarker := isDeleted && deleted.Version.IsDeleteMarker() && b.State() != bucket.Unversioned
	c.Set("X-Amz-Delete-Marker", strconv.FormatBool(isMarker))
	if isMarker {
		c.Set("X-Amz-Version-Id", bucket.ID(deleted.Version.Number, deleted.Version.Null))
	}
	switch {
	case isMarker && c.Query.Has("versionId"):
		c.Set("Allow", http.MethodDelete)
		c.Set("Last-Modified", exchange.HTTPTime(deleted.Version.Created))
		return version, refusal.MethodNotAllowed.Because("this version is a delete marker, and can only be deleted")
	case c.Query.Has("versionId"):
		return version, refusal.NoSuchVersion.Because("the object has no such version")
	}
	return version, refusal.NoSuchKey.Because("there is no object with this key")
}

// find is object.Store.Stat by version id; no id means the latest.
func (s *Resolver) find(c *admission.Request, name string, id []string) (catalog.Version, error) {
	if id == nil {
		return s.store.Stat(c.Ctx, name, 0)
	}
	version, err := s.buckets.Find(c.Ctx, name, id[0])
	if err == nil && !version.Readable(s.store.Now()) {
		return catalog.Version{}, &object.DeletedError{Version: version}
	}
	return version, err
}

// Draft describes the version that headers, or form fields, ask for.
func (s *Resolver) Draft(c *admission.Request, header http.Header) (*bucket.Bucket, object.Draft, error) {
	draft := object.Draft{Name: c.Name}
	b, err := s.buckets.Open(c.Ctx, c.BucketName)
	if err == nil {
		err = acl.CheckForObject(exchange.First(header, "X-Amz-Acl"), b)
	}
	if err == nil {
		draft.Attributes, err = metadata.AttributesIn(header)
	}
	if err == nil {
		draft.Check, err = s.WriteCheck(c, "")
	}
	return b, draft, err
}
