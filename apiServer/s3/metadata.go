package s3

import (
	"cmp"
	"mime"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"

	"hexad/apiServer/s3/refusal"
	"hexad/lib/catalog"
	"hexad/lib/object"
)

const (
	metaPrefix    = "x-amz-meta-"
	standardClass = "STANDARD"
)

// attributesIn reads what headers, or form fields, say about a new version.
func attributesIn(header http.Header) (attributes catalog.Attributes, err error) {
	attributes.Headers = catalog.Headers{
		ContentType:        first(header, "Content-Type"),
		ContentEncoding:    storedEncoding(header["Content-Encoding"]),
		ContentDisposition: first(header, "Content-Disposition"),
		ContentLanguage:    strings.Join(header["Content-Language"], ","),
		CacheControl:       strings.Join(header["Cache-Control"], ","),
		Expires:            first(header, "Expires"),
	}
	size := 0
	for name, values := range header {
		if key, ok := strings.CutPrefix(name, "X-Amz-Meta-"); ok {
			if attributes.Meta == nil {
				attributes.Meta = map[string]string{}
			}
			value := decodeMeta(strings.Join(values, ","))
			attributes.Meta[strings.ToLower(key)] = value
			size += len(key) + len(value)
		}
	}
	if size > object.MaxAttributesSize {
		return attributes, refusal.MetadataTooLarge.Because("the metadata has %d bytes, and at most %d are allowed", size, object.MaxAttributesSize)
	}
	if attributes.StorageClass, err = parseClass(first(header, "X-Amz-Storage-Class")); err != nil {
		return attributes, err
	}
	if attributes.Tags, err = parseTagHeader(first(header, "X-Amz-Tagging")); err != nil {
		return attributes, err
	}
	return attributes, object.CheckAttributes(&attributes)
}

// decodeMeta returns the text of a metadata value, which may come as UTF-8, as Latin-1
// or as the encoded words of RFC 2047. Words that stand for plain ASCII, or for what no
// header can hold, are kept as they are, since encodeMeta could not give them back.
func decodeMeta(value string) string {
	if !utf8.ValidString(value) {
		value, _ = charmap.ISO8859_1.NewDecoder().String(value) // every byte has a meaning
	}
	decoded, err := new(mime.WordDecoder).DecodeHeader(value)
	if err != nil || isASCII(decoded) || hasControl(decoded) || !utf8.ValidString(decoded) {
		return value
	}
	return decoded
}

// encodeMeta is a metadata value as Amazon sends it: in ASCII.
func encodeMeta(value string) string {
	if isASCII(value) {
		return value
	}
	return strings.ReplaceAll(mime.BEncoding.Encode("UTF-8", value), "?b?", "?B?")
}

func isASCII(text string) bool {
	return !strings.ContainsFunc(text, func(c rune) bool { return c >= utf8.RuneSelf })
}

// parseClass accepts the storage classes whose objects can be read without a restore.
func parseClass(class string) (string, error) {
	switch class {
	case "", standardClass:
		return "", nil
	case "REDUCED_REDUNDANCY", "STANDARD_IA", "ONEZONE_IA", "INTELLIGENT_TIERING", "GLACIER_IR":
		return class, nil
	}
	return "", refusal.InvalidStorageClass.Because(
		"the storage class %.40q is not one of STANDARD, REDUCED_REDUNDANCY, STANDARD_IA, ONEZONE_IA, INTELLIGENT_TIERING and GLACIER_IR", class)
}

func classOf(attributes *catalog.Attributes) string {
	return cmp.Or(attributes.StorageClass, standardClass)
}

// storedEncoding leaves out aws-chunked, which describes the request and not the object.
func storedEncoding(values []string) string {
	if len(values) == 0 {
		return ""
	}
	codings := slices.DeleteFunc(strings.Split(strings.Join(values, ","), ","), func(coding string) bool {
		return strings.EqualFold(strings.TrimSpace(coding), "aws-chunked")
	})
	return strings.TrimSpace(strings.Join(codings, ","))
}

// checkFields holds what came in a query or a form to the rules for headers.
func checkFields(header http.Header) error {
	for name, values := range header {
		if strings.ContainsFunc(name, func(c rune) bool { return c <= ' ' || c > '~' || strings.ContainsRune(`"(),/:;<=>?@[\]{}`, c) }) ||
			slices.ContainsFunc(values, hasControl) {
			return refusal.InvalidArgument.Because("%.100q has characters that a header cannot", name)
		}
	}
	return nil
}

func hasControl(value string) bool {
	return strings.ContainsFunc(value, func(c rune) bool { return c < ' ' && c != '\t' || c == 0x7f })
}

// servedHeaders are a version's standard headers, with the request's overrides.
func (c *call) servedHeaders(version *catalog.Version) (catalog.Headers, error) {
	headers := version.Headers
	headers.ContentType = cmp.Or(headers.ContentType, "binary/octet-stream")
	if len(c.query) == 0 {
		return headers, nil
	}
	for parameter, field := range map[string]*string{
		"response-content-type": &headers.ContentType, "response-content-encoding": &headers.ContentEncoding,
		"response-content-disposition": &headers.ContentDisposition, "response-content-language": &headers.ContentLanguage,
		"response-cache-control": &headers.CacheControl, "response-expires": &headers.Expires,
	} {
		switch value := c.query.Get(parameter); {
		case value == "":
		case c.anonymous():
			return headers, refusal.InvalidRequest.Because("only a signed request may use %s", parameter)
		case hasControl(value):
			return headers, refusal.InvalidArgument.Because("%s has characters that a header cannot", parameter)
		default:
			*field = value
		}
	}
	return headers, nil
}

// setValidators sets the headers that a 304 has too.
func (c *call) setValidators(version *catalog.Version, headers *catalog.Headers) {
	c.set("ETag", quoted(version.ETag))
	c.set("Last-Modified", httpTime(version.Created))
	c.set("Cache-Control", headers.CacheControl)
	c.set("Expires", headers.Expires)
	c.set("Vary", varyOnOrigin)
	c.setVersionID(version)
}

func (c *call) setAttributes(version *catalog.Version, headers *catalog.Headers, tagCount int) {
	c.set("Content-Type", headers.ContentType)
	c.set("Content-Encoding", headers.ContentEncoding)
	c.set("Content-Disposition", headers.ContentDisposition)
	c.set("Content-Language", headers.ContentLanguage)
	c.set("Accept-Ranges", "bytes")
	c.set("X-Amz-Storage-Class", version.StorageClass)
	for key, value := range version.Meta {
		c.w.Header()[metaPrefix+key] = []string{encodeMeta(value)} // some clients keep the letter case that they see
	}
	if tagCount > 0 {
		c.set("X-Amz-Tagging-Count", strconv.Itoa(tagCount))
	}

	// A stored page must not act as this server's own. Browsers show no PDF in a
	// sandbox, and give a PDF's scripts no origin anyway.
	c.set("X-Content-Type-Options", "nosniff")
	if headers.ContentType != "application/pdf" {
		c.set("Content-Security-Policy", "sandbox")
	}
}
