// Package signature checks that S3 requests come from the holders of keys:
// Signature Versions 4 and 2, in headers, in presigned URLs and in POST forms, and
// the chunked bodies of Version 4. Its errors are *refusal.Error.
package signature

import (
	"crypto/hmac"
	"crypto/sha256"
	"crypto/subtle"
	"net/http"
	"net/url"
	"strings"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"hexad/apiServer/internal/httpdate"
	"hexad/apiServer/s3/refusal"
)

const (
	// MaxSkew is how far a client's clock may be from the server's.
	MaxSkew = 15 * time.Minute
	// MaxExpiry is the longest that a presigned URL of Version 4 may last.
	MaxExpiry = 7 * 24 * time.Hour

	cachedKeys = 1024
)

// Request is what a signature covers.
type Request struct {
	*http.Request
	// Query is the parsed query.
	Query url.Values
	// HostBucket is the bucket, if the Host header names it.
	HostBucket string
}

// Claim is a signature that has been parsed, and not yet checked.
type Claim struct {
	KeyID string
	// Presigned says that the claim is in the query.
	Presigned bool

	signature string
	// The request is valid until expires if that is set, and otherwise around at.
	at, expires time.Time

	// These are set in Version 4 alone.
	stamp, scope  string
	signedHeaders string
	key           []byte // set once verified
}

// Date is when the signer says that it signed, or zero for a URL or a form of Version 2,
// which does not say.
func (c *Claim) Date() time.Time { return c.at }

// Parse returns the request's claim, or nil if it is anonymous.
func Parse(r Request) (*Claim, error) {
	header, inHeader := r.Header["Authorization"]
	inQuery4 := r.Query.Has("X-Amz-Algorithm") || r.Query.Has("X-Amz-Credential") || r.Query.Has("X-Amz-Signature")
	inQuery2 := r.Query.Has("AWSAccessKeyId") || r.Query.Has("Signature")
	switch {
	case inHeader && (inQuery4 || inQuery2 || len(header) > 1), inQuery4 && inQuery2:
		return nil, refusal.InvalidArgument.Because("a request may be signed in only one way")
	case inQuery4:
		return parseQuery4(r.Query)
	case inQuery2:
		return parseQuery2(r.Query)
	case !inHeader || header[0] == "":
		return nil, nil
	}
	switch scheme, rest, _ := strings.Cut(header[0], " "); scheme {
	case algorithm:
		return parseHeader4(rest, r.Header)
	case "AWS":
		return parseHeader2(rest, r.Header)
	default:
		return nil, refusal.InvalidArgument.Because("the Authorization header is of an unsupported type; sign with %s", algorithm)
	}
}

// Verifier checks claims. It remembers the keys that it derives from secrets, and
// is safe for concurrent use.
type Verifier struct {
	keys *lru.Cache[keySource, []byte]
}

type keySource struct{ secret, scope string }

// NewVerifier returns a Verifier.
func NewVerifier() *Verifier {
	keys, _ := lru.New[keySource, []byte](cachedKeys) // fails only for a size below 1
	return &Verifier{keys: keys}
}

// Verify checks a request's claim against the secret of its key, and the clock.
func (v *Verifier) Verify(r Request, claim *Claim, secret string, now time.Time) error {
	if err := claim.checkTime(now); err != nil {
		return err
	}
	if claim.scope == "" {
		return claim.verify2(r, secret)
	}
	return v.withKey(claim, secret, func(key []byte) error { return claim.verify4(r, key) })
}

// withKey runs a check with the claim's signing key, and remembers the key only if
// the check passes, so that strangers cannot fill the cache.
func (v *Verifier) withKey(claim *Claim, secret string, check func(key []byte) error) error {
	source := keySource{secret, claim.scope}
	key, cached := v.keys.Get(source)
	if !cached {
		key = []byte("AWS4" + secret)
		for term := range strings.SplitSeq(claim.scope, "/") {
			key = mac(key, []byte(term))
		}
	}
	if err := check(key); err != nil {
		return err
	}
	if claim.key = key; !cached {
		source.scope = strings.Clone(source.scope)
		v.keys.Add(source, key)
	}
	return nil
}

func (c *Claim) checkTime(now time.Time) error {
	switch {
	case !c.Presigned && now.Sub(c.at).Abs() > MaxSkew:
		return refusal.RequestTimeTooSkewed.Because("the request is dated %s and the server's time is %s; they may differ by %s",
			c.at.UTC().Format(time.RFC3339), now.UTC().Format(time.RFC3339), MaxSkew)
	case c.Presigned && c.at.Sub(now) > MaxSkew:
		return refusal.AccessDenied.Because("Request is not valid yet")
	case c.Presigned && !now.Before(c.expires):
		return refusal.AccessDenied.Because("Request has expired")
	}
	return nil
}

// requestTime reads X-Amz-Date, or else Date.
func requestTime(header http.Header) (time.Time, error) {
	text := header.Get("Date")
	if values := header["X-Amz-Date"]; len(values) > 0 {
		text = values[0]
	}
	at, err := time.Parse(stampLayout, text)
	valid := err == nil
	if !valid {
		at, valid = httpdate.Parse(text)
	}
	if valid && at.Unix() >= 0 {
		return at, nil
	}
	return time.Time{}, refusal.AccessDenied.Because("a signed request needs a valid X-Amz-Date or Date header")
}

func mac(key, message []byte) []byte {
	h := hmac.New(sha256.New, key)
	h.Write(message)
	return h.Sum(nil)
}

func equal(a, b string) bool { return subtle.ConstantTimeCompare([]byte(a), []byte(b)) == 1 }

func mismatch(canonical, signed string) *refusal.Error {
	err := refusal.SignatureDoesNotMatch.Because("the signature is not the one that the server computes; check the secret key and the signing method")
	err.CanonicalRequest, err.StringToSign = canonical, signed
	return err
}

// Escape percent-encodes everything but RFC 3986's unreserved characters and, if
// path is set, the slash.
func Escape(text string, path bool) string {
	escaped := strings.ReplaceAll(url.QueryEscape(text), "+", "%20")
	if path {
		return strings.ReplaceAll(escaped, "%2F", "/")
	}
	return escaped
}
