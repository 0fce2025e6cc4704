package native

import (
	"cmp"
	"net/http"
	"strconv"
	"strings"

	"hexad/apiServer/internal/conditional"
	"hexad/lib/catalog"
	"hexad/lib/content"
	"hexad/lib/object"
)

const (
	metaPrefix  = "X-Meta-"
	defaultType = "application/octet-stream"
)

// fieldWriter sets headers, named in canonical form, with one allocation for all.
type fieldWriter struct {
	header http.Header
	values []string
}

// set does nothing if the value is empty.
func (f *fieldWriter) set(name, value string) {
	if value != "" {
		f.values = append(f.values, value)
		n := len(f.values)
		f.header[name] = f.values[n-1 : n : n]
	}
}

// field is a header's lines as one. Its name is in canonical form.
func field(header http.Header, name string) string { return strings.Join(header[name], ", ") }

// readDigest finds the SHA-256 in any of the three headers that can carry it.
func readDigest(header http.Header) (content.Hash, error) {
	var digest content.Hash
	found := false
	for _, name := range [...]string{"Digest", "Repr-Digest", "Content-Digest"} {
		for item := range strings.SplitSeq(field(header, name), ",") {
			algorithm, value, _ := strings.Cut(item, "=")
			if algorithm = strings.TrimSpace(algorithm); !strings.EqualFold(algorithm, "sha-256") && !strings.EqualFold(algorithm, "sha256") {
				continue
			}
			value, _, _ = strings.Cut(value, ";")
			hash, err := content.ParseHash(strings.Trim(value, ": \t\""))
			if err != nil {
				return hash, refuse(errDigest, "the digest %.100q in %s is %v", value, name, err)
			}
			if found && hash != digest {
				return hash, refuse(errDigest, "the request has two different digests, %s and %s; send one", digest, hash)
			}
			digest, found = hash, true
		}
	}
	if !found {
		return digest, refuse(errDigest, `the request has no SHA-256 digest; add -H "Digest: SHA-256=$(openssl dgst -sha256 -binary FILE | base64)", or upload with curl -F file=@FILE to /submit`)
	}
	return digest, nil
}

func readAttributes(header http.Header) catalog.Attributes {
	return catalog.Attributes{Meta: readMeta(header), Headers: catalog.Headers{
		ContentType:        keptType(header.Get("Content-Type")),
		ContentEncoding:    field(header, "Content-Encoding"),
		ContentDisposition: field(header, "Content-Disposition"),
		ContentLanguage:    field(header, "Content-Language"),
		CacheControl:       field(header, "Cache-Control"),
		Expires:            field(header, "Expires"),
	}}
}

// keptType drops the type that curl sends when it was told none.
func keptType(contentType string) string {
	if media, _, _ := strings.Cut(contentType, ";"); strings.EqualFold(strings.TrimSpace(media), "application/x-www-form-urlencoded") {
		return ""
	}
	return contentType
}

func readMeta(header http.Header) (meta map[string]string) {
	for name := range header {
		if key, ok := strings.CutPrefix(name, metaPrefix); ok {
			if meta == nil {
				meta = map[string]string{}
			}
			meta[strings.ToLower(key)] = field(header, name)
		}
	}
	return meta
}

// condition is what a request requires of a name's latest version.
func (h *Handler) condition(c *call, name string) (object.Condition, error) {
	return conditional.ParseChange(c.r.Header).OnName(c.ctx, h.store, name)
}

// draft reads what a request says about the version it would create.
func (h *Handler) draft(c *call) (object.Draft, error) {
	ttl, err := c.query.duration("ttl")
	if err := cmp.Or(err, object.CheckName(c.rest)); err != nil {
		return object.Draft{}, err
	}
	condition, err := h.condition(c, c.rest)
	return object.Draft{Name: c.rest, TTL: ttl, Attributes: readAttributes(c.r.Header), Condition: condition}, err
}

// identifyVersion sets the headers that say which version an answer is about.
func identifyVersion(fields *fieldWriter, v *catalog.Version) {
	fields.set("Object-Version", strconv.FormatInt(v.Number, 10))
	if v.IsDeleteMarker() {
		return
	}
	fields.set("Etag", `"`+v.ETag+`"`)
	if !v.Expires.IsZero() {
		fields.set("Object-Expires", v.Expires.UTC().Format(http.TimeFormat))
	}
}

// describeCaching sets what a 304 carries too.
func describeCaching(fields *fieldWriter, v *catalog.Version) {
	identifyVersion(fields, v)
	fields.set("Last-Modified", v.Created.UTC().Format(http.TimeFormat))
	fields.set("Vary", "Accept-Encoding")
	fields.set("Expires", v.Headers.Expires)
	fields.set("Cache-Control", v.Headers.CacheControl)
	if v.Headers.CacheControl == "" && v.Headers.Expires == "" {
		// Otherwise caches guess, and serve what was since replaced or revoked.
		fields.set("Cache-Control", "no-cache")
	}
}

func typeOf(v *catalog.Version) string {
	if v.Headers.ContentType == "" {
		return defaultType
	}
	return v.Headers.ContentType
}

// describeObject sets the headers of an answer that has a version's bytes.
func describeObject(header http.Header, v *catalog.Version, length int64) {
	fields := fieldWriter{header: header, values: make([]string, 0, 12)}
	describeCaching(&fields, v)
	fields.set("Accept-Ranges", "bytes")
	fields.set("Content-Length", strconv.FormatInt(length, 10))
	fields.set("Content-Type", typeOf(v))
	fields.set("Content-Encoding", v.Headers.ContentEncoding)
	fields.set("Content-Disposition", v.Headers.ContentDisposition)
	fields.set("Content-Language", v.Headers.ContentLanguage)
	if !strings.HasPrefix(v.Hash, catalog.MultipartPrefix) {
		fields.set("Digest", "SHA-256="+v.Hash)
	} else {
		fields.set("Object-Parts", describeParts(v))
	}
	if !inert(typeOf(v)) {
		fields.set("Content-Security-Policy", "sandbox")
	}
	for key, value := range v.Meta {
		header.Set(metaPrefix+key, value)
	}
}
