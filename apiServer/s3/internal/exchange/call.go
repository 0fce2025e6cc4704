// Package exchange reads the parts of an S3 request and writes its answer: headers,
// XML documents, bodies with their digests, and errors in Amazon's words. It decides nothing.
package exchange

import (
	"context"
	"net/http"
	"net/url"
	"strconv"

	"hexad/apiServer/s3/bucket"
	"hexad/apiServer/s3/refusal"
	"hexad/apiServer/s3/signature"
	"hexad/lib/catalog"
	"hexad/lib/object"
)

// Opener finds buckets. bucket.Service is one.
type Opener interface {
	Open(ctx context.Context, name string) (*bucket.Bucket, error)
}

// Call is one request and its answer.
type Call struct {
	W     http.ResponseWriter
	R     *http.Request
	Ctx   context.Context
	Query url.Values

	BucketName, Key string
	Name            string // "<bucket>/<key>"
	ByHost          bool   // whether the Host header names the bucket

	Claim *signature.Claim // verified, or nil

	buckets Opener
	opened  *bucket.Bucket
}

// NewCall returns a Call whose bucket, key and query are still to be found.
func NewCall(w http.ResponseWriter, r *http.Request, buckets Opener) *Call {
	return &Call{W: w, R: r, Ctx: r.Context(), buckets: buckets}
}

// SetVersionID names a version, unless it is the null one and nobody asked.
func (c *Call) SetVersionID(version *catalog.Version) {
	if !version.Null || c.Query.Has("versionId") {
		c.Set("X-Amz-Version-Id", bucket.ID(version.Number, version.Null))
	}
}

// PartNumber reads the parameter partNumber.
func (c *Call) PartNumber() (int, error) {
	number, err := strconv.Atoi(c.Query.Get("partNumber"))
	if err != nil || number < 1 || number > object.MaxParts {
		return 0, refusal.InvalidArgument.Because("partNumber must be from 1 to %d", object.MaxParts)
	}
	return number, nil
}

// Location is the URL of the request's object.
func (c *Call) Location() string {
	scheme, path := "http://", c.Name
	if c.R.TLS != nil || c.Header("X-Forwarded-Proto") == "https" {
		scheme = "https://"
	}
	if c.ByHost {
		path = c.Key
	}
	return scheme + c.R.Host + "/" + signature.Escape(path, true)
}

// IsForm reports whether the request, once routed, is a form, whose body has the key and the credentials.
func (c *Call) IsForm() bool {
	return c.R.Method == http.MethodPost && c.Key == "" && !c.Query.Has("delete")
}

// Safe reports whether the request only reads.
func (c *Call) Safe() bool { return c.R.Method == http.MethodGet || c.R.Method == http.MethodHead }

// Bucket reads the request's bucket, at most once.
func (c *Call) Bucket() (b *bucket.Bucket, err error) {
	if c.opened == nil {
		c.opened, err = c.buckets.Open(c.Ctx, c.BucketName)
	}
	return c.opened, err
}

// Header returns a request header, given its canonical name.
func (c *Call) Header(name string) string { return First(c.R.Header, name) }

func First(header http.Header, name string) string {
	if values := header[name]; len(values) > 0 {
		return values[0]
	}
	return ""
}

// Set sets a response header, spelt exactly so, unless the value is empty.
func (c *Call) Set(name, value string) {
	if value != "" {
		c.W.Header()[name] = []string{value}
	}
}

// NoContent answers with 204.
func (c *Call) NoContent() error {
	c.W.WriteHeader(http.StatusNoContent)
	return nil
}
