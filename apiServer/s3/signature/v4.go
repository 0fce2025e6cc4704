package signature

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"hexad/apiServer/s3/refusal"
)

const (
	algorithm   = "AWS4-HMAC-SHA256"
	stampLayout = "20060102T150405Z"
	emptySHA256 = "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855"
	maxScope    = 128
)

func parseHeader4(text string, header http.Header) (*Claim, error) {
	const malformed = refusal.AuthorizationHeaderMalformed
	claim, credential := &Claim{}, ""
	for field := range strings.SplitSeq(text, ",") {
		switch name, value, _ := strings.Cut(strings.TrimSpace(field), "="); name {
		case "Credential":
			credential = value
		case "SignedHeaders":
			claim.signedHeaders = value
		case "Signature":
			claim.signature = value
		default:
			return nil, malformed.Because("the Authorization header has the unknown field %.40q", name)
		}
	}
	if claim.signedHeaders == "" || claim.signature == "" {
		return nil, malformed.Because("the Authorization header needs Credential, SignedHeaders and Signature")
	}
	var err error
	if claim.at, err = requestTime(header); err != nil {
		return nil, err
	}
	claim.stamp = claim.at.UTC().Format(stampLayout)
	return claim, claim.setCredential(credential, malformed)
}

func parseQuery4(query url.Values) (*Claim, error) {
	const malformed = refusal.AuthorizationQueryParametersError
	claim := &Claim{Presigned: true, signedHeaders: query.Get("X-Amz-SignedHeaders"), signature: query.Get("X-Amz-Signature")}
	seconds, err := strconv.ParseInt(query.Get("X-Amz-Expires"), 10, 64)
	if err != nil || claim.signedHeaders == "" || claim.signature == "" {
		return nil, malformed.Because("a presigned URL needs X-Amz-Algorithm, -Credential, -Date, -Expires, -SignedHeaders and -Signature")
	}
	if seconds < 0 || seconds > int64(MaxExpiry/time.Second) {
		return nil, refusal.AccessDenied.Because("X-Amz-Expires must be from 0 to %d seconds", MaxExpiry/time.Second)
	}
	if err := claim.setFields(query.Get("X-Amz-Algorithm"), query.Get("X-Amz-Date"), query.Get("X-Amz-Credential"), malformed); err != nil {
		return nil, err
	}
	claim.expires = claim.at.Add(time.Duration(seconds) * time.Second)
	return claim, nil
}

// setFields takes what presigned URLs and forms have in common.
func (c *Claim) setFields(named, stamp, credential string, malformed refusal.Code) (err error) {
	if named != algorithm {
		return malformed.Because("X-Amz-Algorithm must be %s", algorithm)
	}
	if c.at, err = time.Parse(stampLayout, stamp); err != nil {
		return malformed.Because("X-Amz-Date must look like %s", stampLayout)
	}
	c.stamp = stamp
	return c.setCredential(credential, malformed)
}

// setCredential reads <key>/<date>/<region>/s3/aws4_request. Any region will do.
func (c *Claim) setCredential(credential string, malformed refusal.Code) error {
	rest, ok := strings.CutSuffix(credential, "/s3/aws4_request")
	rest = rest[:max(strings.LastIndexByte(rest, '/'), 0)] // without the region
	cut := strings.LastIndexByte(rest, '/')
	if !ok || cut < 1 || len(credential)-cut > maxScope {
		return malformed.Because("the credential must be <key>/<date>/<region>/s3/aws4_request")
	}
	if date := rest[cut+1:]; len(date) != len("20060102") || !strings.HasPrefix(c.stamp, date) {
		return malformed.Because("the credential's date, %q, is not that of the request, %s", date, c.stamp)
	}
	c.KeyID, c.scope = rest[:cut], credential[cut+1:]
	return nil
}

func (c *Claim) verify4(r Request, key []byte) error {
	if err := c.checkCoverage(r.Header); err != nil {
		return err
	}
	payload := r.Header.Get("X-Amz-Content-Sha256")
	switch {
	case c.Presigned && !c.signs("x-amz-content-sha256"):
		payload = cmp.Or(r.Query.Get("X-Amz-Content-Sha256"), unsignedPayload)
	case payload != "":
	case r.ContentLength == 0:
		payload = emptySHA256
	default:
		return refusal.InvalidRequest.Because("a signed request with a body needs the header X-Amz-Content-Sha256")
	}

	err := c.comparePaths(r, key, payload)
	if err == nil {
		return nil
	}
	for other := range c.otherForms(r.Request) {
		if c.comparePaths(Request{Request: other, Query: r.Query}, key, payload) == nil {
			return nil
		}
	}
	return c.explain(err, r.Request)
}

// comparePaths allows for clients that sign the path as they send it, and for those
// that sign its normal form. Both spell the same name.
func (c *Claim) comparePaths(r Request, key []byte, payload string) error {
	sent := r.URL.EscapedPath()
	err := c.compare(r, key, sent, payload)
	if err != nil {
		if normal := Escape(r.URL.Path, true); normal != sent {
			return c.compare(r, key, normal, payload)
		}
	}
	return err
}

// checkCoverage refuses headers that would change the meaning of a signed request.
func (c *Claim) checkCoverage(header http.Header) error {
	if !c.signs("host") {
		return refusal.AccessDenied.Because("the Host header must be signed")
	}
	for name := range header {
		if strings.HasPrefix(name, "X-Amz-") && name != "X-Amz-Content-Sha256" && !c.signs(name) {
			return refusal.AccessDenied.Because("the header %s is present but not signed", name)
		}
	}
	return nil
}

func (c *Claim) signs(name string) bool {
	for signed := range strings.SplitSeq(c.signedHeaders, ";") {
		if len(signed) == len(name) && strings.EqualFold(signed, name) {
			return true
		}
	}
	return false
}

func (c *Claim) compare(r Request, key []byte, path, payload string) error {
	canonical := make([]byte, 0, 1024)
	canonical = appendLines(canonical, r.Method, cmp.Or(path, "/"), canonicalQuery(r.Query))
	previous := ""
	for name := range strings.SplitSeq(c.signedHeaders, ";") {
		// Strict order also keeps one large header from being copied many times.
		if name <= previous || name != strings.ToLower(name) {
			return refusal.AuthorizationHeaderMalformed.Because("the signed headers must be in lower case and in order, each once")
		}
		previous = name
		canonical = append(append(canonical, name...), ':')
		canonical = append(appendHeader(canonical, r.Request, name), '\n')
	}
	canonical = append(appendLines(canonical, "", c.signedHeaders), payload...)

	sum := sha256.Sum256(canonical)
	signed := hex.AppendEncode(appendLines(make([]byte, 0, 192), algorithm, c.stamp, c.scope), sum[:])
	if !equal(c.signature, hex.EncodeToString(mac(key, signed))) {
		return mismatch(string(canonical), string(signed))
	}
	return nil
}

func appendLines(text []byte, lines ...string) []byte {
	for _, line := range lines {
		text = append(append(text, line...), '\n')
	}
	return text
}

func canonicalQuery(query url.Values) string {
	var pairs [][2]string
	for name, values := range query {
		for _, value := range values {
			if name != "X-Amz-Signature" {
				pairs = append(pairs, [2]string{Escape(name, false), Escape(value, false)})
			}
		}
	}
	slices.SortFunc(pairs, func(a, b [2]string) int { return slices.Compare(a[:], b[:]) })
	var text strings.Builder
	for i, pair := range pairs {
		if i > 0 {
			text.WriteByte('&')
		}
		text.WriteString(pair[0] + "=" + pair[1])
	}
	return text.String()
}

// appendHeader adds a header's values, with each run of blanks made one space.
// net/http keeps a few headers outside the map.
func appendHeader(text []byte, r *http.Request, name string) []byte {
	var values []string
	switch name {
	case "host":
		return append(text, r.Host...)
	case "transfer-encoding":
		values = r.TransferEncoding
	default:
		values = r.Header.Values(name)
	}
	for i, value := range values {
		if i > 0 {
			text = append(text, ',')
		}
		separator := ""
		for word := range strings.FieldsFuncSeq(value, func(c rune) bool { return c == ' ' || c == '\t' }) {
			text, separator = append(append(text, separator...), word...), " "
		}
	}
	return text
}
