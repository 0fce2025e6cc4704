package signature

import (
	"crypto/hmac"
	"crypto/sha1"
	"encoding/base64"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"hexad/apiServer/s3/refusal"
)

// Version 2 is obsolete, but boto3 and the AWS CLI 1 still presign URLs and forms
// with it unless told otherwise.

func parseHeader2(text string, header http.Header) (*Claim, error) {
	id, signature, _ := strings.Cut(text, ":")
	if id == "" || signature == "" {
		return nil, refusal.InvalidArgument.Because("the Authorization header must be AWS <key>:<signature>")
	}
	at, err := requestTime(header)
	return &Claim{KeyID: id, signature: signature, at: at}, err
}

func parseQuery2(query url.Values) (*Claim, error) {
	claim := &Claim{Presigned: true, KeyID: query.Get("AWSAccessKeyId"), signature: query.Get("Signature")}
	expires, err := strconv.ParseInt(query.Get("Expires"), 10, 40)
	if err != nil || claim.KeyID == "" || claim.signature == "" {
		return nil, refusal.AccessDenied.Because("a presigned URL needs AWSAccessKeyId, Expires and Signature")
	}
	claim.expires = time.Unix(expires, 0)
	return claim, nil
}

func (c *Claim) verify2(r Request, secret string) error {
	if err := refuseFolded(r.Query); err != nil {
		return err
	}
	date := r.Header.Get("Date")
	if c.Presigned {
		date = r.Query.Get("Expires")
	} else if len(r.Header["X-Amz-Date"]) > 0 {
		date = ""
	}
	head := appendLines(nil, r.Method, r.Header.Get("Content-Md5"), r.Header.Get("Content-Type"), date)
	head = appendLines(head, c.amazonHeaders(r)...)

	path := r.URL.EscapedPath()
	if r.HostBucket != "" {
		path = "/" + r.HostBucket + path
	}
	signed := string(head) + path + subresources(r.Query)
	if equal(c.signature, sign2(secret, signed)) {
		return nil
	}
	// botocore signs a bucket's path with a slash that it does not send.
	if strings.Count(path, "/") == 1 && equal(c.signature, sign2(secret, string(head)+path+"/"+subresources(r.Query))) {
		return nil
	}
	return mismatch("", signed)
}

func sign2(secret, text string) string {
	h := hmac.New(sha1.New, []byte(secret))
	h.Write([]byte(text))
	return base64.StdEncoding.EncodeToString(h.Sum(nil))
}

// amazonHeaders lists the x-amz- headers as they are signed. A presigned URL may
// carry them in its query, and they then take the place of the header.
func (c *Claim) amazonHeaders(r Request) []string {
	header := r.Header.Clone()
	if c.Presigned {
		maps.Copy(header, Hoisted(r.Query))
	}
	var lines []string
	for name, values := range header {
		if strings.HasPrefix(name, "X-Amz-") {
			lines = append(lines, strings.ToLower(name)+":"+strings.Join(values, ","))
		}
	}
	slices.SortFunc(lines, func(a, b string) int {
		return strings.Compare(a[:strings.IndexByte(a, ':')], b[:strings.IndexByte(b, ':')])
	})
	return lines
}

// Hoisted returns the x-amz- headers that a presigned URL carries in its query.
func Hoisted(query url.Values) http.Header {
	header := http.Header{}
	for _, name := range slices.Sorted(maps.Keys(query)) {
		if canonical := http.CanonicalHeaderKey(name); strings.HasPrefix(canonical, "X-Amz-") {
			header[canonical] = append(header[canonical], query[name]...)
		}
	}
	return header
}

// isSubresource reports whether a parameter is signed. Every one that selects an
// operation which writes is.
func isSubresource(name string) bool {
	switch name {
	case "accelerate", "acl", "analytics", "cors", "delete", "inventory", "lifecycle", "location", "logging", "metrics",
		"notification", "object-lock", "partNumber", "policy", "replication", "requestPayment",
		"response-cache-control", "response-content-disposition", "response-content-encoding",
		"response-content-language", "response-content-type", "response-expires", "restore", "select", "select-type",
		"tagging", "torrent", "uploadId", "uploads", "versionId", "versioning", "versions", "website":
		return true
	}
	return false
}

// refuseFolded refuses a signed value that holds another signed parameter. Values are
// signed unescaped, so moving a parameter into the one before it keeps the signature.
func refuseFolded(query url.Values) error {
	for name, values := range query {
		if !isSubresource(name) {
			continue
		}
		for _, value := range values {
			for _, piece := range strings.Split(value, "&")[1:] {
				if inner, _, _ := strings.Cut(piece, "="); isSubresource(inner) {
					return refusal.SignatureDoesNotMatch.Because("the value of %s has &%s in it, which Signature Version 2 cannot tell from a parameter; sign with Version 4", name, inner)
				}
			}
		}
	}
	return nil
}

// subresources is the part of the query that is signed.
func subresources(query url.Values) string {
	var text strings.Builder
	for _, name := range slices.Sorted(maps.Keys(query)) {
		if !isSubresource(name) {
			continue
		}
		for _, value := range query[name] {
			text.WriteString("&" + name)
			if value != "" {
				text.WriteString("=" + value)
			}
		}
	}
	return strings.Replace(text.String(), "&", "?", 1)
}
