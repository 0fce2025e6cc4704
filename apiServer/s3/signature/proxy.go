package signature

import (
	"errors"
	"fmt"
	"iter"
	"net"
	"net/http"
	"strings"

	"hexad/apiServer/s3/refusal"
)

// otherForms yields what a client may have signed in place of the request that arrived.
// They differ only in what concerns the connection, so all of them mean the same.
func (c *Claim) otherForms(r *http.Request) iter.Seq[*http.Request] {
	return func(yield func(*http.Request) bool) {
		// Proxies remove or rewrite these headers. Clients send one value in each.
		if c.signs("expect") || c.signs("transfer-encoding") || c.signs("accept-encoding") {
			sent := r.Clone(r.Context())
			sent.TransferEncoding = []string{"chunked"}
			if sent.Header["Expect"] == nil {
				sent.Header.Set("Expect", "100-continue")
			}
			if !yield(sent) {
				return
			}
			if sent.Header.Set("Accept-Encoding", "identity"); c.signs("accept-encoding") && !yield(sent) {
				return
			}
		}
		// libcloud presigns the host without its port.
		if _, port, err := net.SplitHostPort(r.Host); err == nil && c.Presigned {
			portless := *r
			portless.Host = strings.TrimSuffix(r.Host, ":"+port)
			yield(&portless)
		}
	}
}

// explain adds to a mismatch what a proxy seems to have done to cause it.
func (c *Claim) explain(err error, r *http.Request) error {
	known, ok := errors.AsType[*refusal.Error](err)
	if !ok || known.Code != refusal.SignatureDoesNotMatch {
		return err
	}
	for name := range strings.SplitSeq(c.signedHeaders, ";") {
		if name != "host" && name != "expect" && name != "transfer-encoding" && r.Header.Values(name) == nil {
			known.Message += fmt.Sprintf(". The signed header %.100q is not in the request; a proxy may have removed it", name)
			return err
		}
	}
	if !r.ProtoAtLeast(1, 1) || r.Header["X-Forwarded-For"] != nil || r.Header["X-Real-Ip"] != nil || r.Header["Via"] != nil {
		known.Message += fmt.Sprintf(". A proxy must pass the path and the Host on unchanged, port included; here the Host is %.255q", r.Host)
	}
	return err
}
