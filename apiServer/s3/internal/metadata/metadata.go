// Package metadata translates what S3 clients say about a version: its headers, its own
// metadata, its storage class and its tags.
package metadata

import (
	"cmp"
	"mime"
	"net/http"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"

	"hexad/apiServer/s3/internal/exchange"
	"hexad/apiServer/s3/refusal"
	"hexad/lib/catalog"
	"hexad/lib/object"
)

const (
	MetaPrefix    = "x-amz-meta-"
	standardClass = "STANDARD"
)

// AttributesIn reads what headers, or form fields, say about a new version.
func AttributesIn(header http.Header) (attributes catalog.Attributes, err error) {
	attributes.Headers = catalog.Headers{
		ContentType:        exchange.First(header, "Content-Type"),
		ContentEncoding:    storedEncoding(header["Content-Encoding"]),
		ContentDisposition: exchange.First(header, "Content-Disposition"),
		ContentLanguage:    strings.Join(header["Content-Language"], ","),
		CacheControl:       strings.Join(header["Cache-Control"], ","),
		Expires:            exchange.First(header, "Expires"),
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
	if attributes.StorageClass, err = parseClass(exchange.First(header, "X-Amz-Storage-Class")); err != nil {
		return attributes, err
	}
	if attributes.Tags, err = parseTagHeader(exchange.First(header, "X-Amz-Tagging")); err != nil {
		return attributes, err
	}
	return attributes, object.CheckAttributes(&attributes)
}

// decodeMeta returns the text of a metadata value, which may come as UTF-8, as Latin-1
// or as the encoded words of RFC 2047. Words that stand for plain ASCII, or for what no
// header can hold, are kept as they are, since EncodeMeta could not give them back.
func decodeMeta(value string) string {
	if !utf8.ValidString(value) {
		value, _ = charmap.ISO8859_1.NewDecoder().String(value) // every byte has a meaning
	}
	decoded, err := new(mime.WordDecoder).DecodeHeader(value)
	if err != nil || isASCII(decoded) || exchange.HasControl(decoded) || !utf8.ValidString(decoded) {
		return value
	}
	return decoded
}

// EncodeMeta is a metadata value as Amazon sends it: in ASCII.
func EncodeMeta(value string) string {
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

// ClassOf is the storage class to report.
func ClassOf(attributes *catalog.Attributes) string {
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

// ChecksumKind is the kind of checksum that an upload was created with.
type ChecksumKind struct {
	ChecksumAlgorithm string `xml:",omitempty"`
	ChecksumType      string `xml:",omitempty"`
}

// KindOf returns an upload's ChecksumKind.
func KindOf(upload *object.Multipart) ChecksumKind {
	return ChecksumKind{upload.Attributes.Checksum.Algorithm, upload.Attributes.Checksum.Type}
}
