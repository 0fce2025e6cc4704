package objects

import (
	"cmp"
	"errors"
	"strconv"

	"hexad/apiServer/s3/internal/admission"
	"hexad/apiServer/s3/internal/cors"
	"hexad/apiServer/s3/internal/exchange"
	"hexad/apiServer/s3/internal/metadata"
	"hexad/apiServer/s3/refusal"
	"hexad/lib/catalog"
	"hexad/lib/object"
)

// rulesForRead returns the rules that can expire the object that a request reads.
// Lifecycle rules expire only latest versions, so a read by id has none.
func (s *Reader) rulesForRead(c *admission.Request) (object.Collection, error) {
	if c.Query.Has("versionId") {
		return object.Collection{}, nil
	}
	collection, err := s.Store.RulesForWrite(c.Ctx, c.BucketName)
	if errors.Is(err, object.ErrNotFound) || errors.Is(err, object.ErrBadName) {
		return object.Collection{}, nil
	}
	return collection, err
}

// servedHeaders are a version's standard headers, with the request's overrides.
func servedHeaders(c *admission.Request, version *catalog.Version) (catalog.Headers, error) {
	headers := version.Headers
	headers.ContentType = cmp.Or(headers.ContentType, "binary/octet-stream")
	if len(c.Query) == 0 {
		return headers, nil
	}
	for parameter, field := range map[string]*string{
		"response-content-type": &headers.ContentType, "response-content-encoding": &headers.ContentEncoding,
		"response-content-disposition": &headers.ContentDisposition, "response-content-language": &headers.ContentLanguage,
		"response-cache-control": &headers.CacheControl, "response-expires": &headers.Expires,
	} {
		switch value := c.Query.Get(parameter); {
		case value == "":
		case c.Anonymous():
			return headers, refusal.InvalidRequest.Because("only a signed request may use %s", parameter)
		case exchange.HasControl(value):
			return headers, refusal.InvalidArgument.Because("%s has characters that a header cannot", parameter)
		default:
			*field = value
		}
	}
	return headers, nil
}

// setValidators sets the headers that a 304 has too.
func setValidators(c *admission.Request, version *catalog.Version, headers *catalog.Headers) {
	c.Set("ETag", exchange.Quoted(version.ETag))
	c.Set("Last-Modified", exchange.HTTPTime(version.Created))
	c.Set("Cache-Control", headers.CacheControl)
	c.Set("Expires", headers.Expires)
	c.Set("Vary", cors.VaryOnOrigin)
	c.SetVersionID(version)
}

func setAttributes(c *admission.Request, version *catalog.Version, headers *catalog.Headers, tagCount int) {
	c.Set("Content-Type", headers.ContentType)
	c.Set("Content-Encoding", headers.ContentEncoding)
	c.Set("Content-Disposition", headers.ContentDisposition)
	c.Set("Content-Language", headers.ContentLanguage)
	c.Set("Accept-Ranges", "bytes")
	c.Set("X-Amz-Storage-Class", version.StorageClass)
	for key, value := range version.Meta {
		c.W.Header()[metadata.MetaPrefix+key] = []string{metadata.EncodeMeta(value)} // some clients keep the letter case that they see
	}
	if tagCount > 0 {
		c.Set("X-Amz-Tagging-Count", strconv.Itoa(tagCount))
	}

	// A stored page must not act as this server's own. Browsers show no PDF in a
	// sandbox, and give a PDF's scripts no origin anyway.
	c.Set("X-Content-Type-Options", "nosniff")
	if headers.ContentType != "application/pdf" {
		c.Set("Content-Security-Policy", "sandbox")
	}
}
