package s3_test

import (
	"cmp"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"net/http"
	"net/http/httptest"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"

	"hexad/apiServer/s3"
	"hexad/lib/access"
	"hexad/lib/catalog"
	"hexad/lib/object/objecttest"
)

const (
	adminKey = "admin:admin-secret"
	// The MD5 of "hello", as an ETag and as Content-MD5, and its CRC32.
	helloETag = `"5d41402abc4b2a76b9719d911017c592"`
	helloMD5  = "XUFAKrxLKna5cZ2REBfFkg=="
	helloCRC  = "NhCmhg=="
)

// site is a front on a store of its own, with a bucket named "box".
type site struct {
	*objecttest.Rig
	t      *testing.T
	guard  *access.Guard
	server *httptest.Server
	key    string // signs requests, unless empty
}

func newSite(t *testing.T, admin string, maxRequests int) site {
	t.Helper()
	return newSiteUnder(t, admin, maxRequests, "test", "s3.test")
}

func newSiteUnder(t *testing.T, admin string, maxRequests int, domains ...string) site {
	t.Helper()
	t.Parallel()
	s := site{Rig: objecttest.New(t, objecttest.Options{}), t: t, key: admin}
	var err error
	s.guard, err = access.New(access.Config{Store: s.Store, AdminKey: admin})
	s.must(err)
	s.server = httptest.NewServer(s3.New(s3.Config{
		Store: s.Store, Guard: s.guard, Domains: domains, MaxRequests: cmp.Or(maxRequests, 100), Log: slog.New(slog.DiscardHandler),
	}))
	s.server.Client().CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	t.Cleanup(s.server.Close)
	s.want("200", "PUT /box", "")
	return s
}

func (s site) must(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}

func (s site) as(key string) site {
	s.key = key
	return s
}

func (s site) credentials() aws.Credentials {
	id, secret, _ := strings.Cut(s.key, ":")
	return aws.Credentials{AccessKeyID: id, SecretAccessKey: secret}
}

func signer() *v4.Signer {
	return v4.NewSigner(func(o *v4.SignerOptions) { o.DisableURIPathEscaping = true })
}

// request builds "METHOD /target", with headers like "Name: value".
func (s site) request(line, body string, headers ...string) *http.Request {
	s.t.Helper()
	method, target, _ := strings.Cut(line, " ")
	r, err := http.NewRequestWithContext(s.t.Context(), method, s.server.URL+target, strings.NewReader(body))
	s.must(err)
	for _, header := range headers {
		if name, value, _ := strings.Cut(header, ": "); name == "Host" {
			r.Host = value
		} else {
			r.Header.Add(name, value)
		}
	}
	if s.key != "" {
		sum := sha256.Sum256([]byte(body))
		payload := cmp.Or(r.Header.Get("X-Amz-Content-Sha256"), hex.EncodeToString(sum[:]))
		r.Header.Set("X-Amz-Content-Sha256", payload)
		s.must(signer().SignHTTP(s.t.Context(), s.credentials(), r, payload, "s3", "us-east-1", time.Now()))
	}
	return r
}

// sign4 is the admin's signature of a text, in a scope.
func sign4(scope, text string) string {
	key := []byte("AWS4admin-secret")
	for _, term := range append(strings.Split(scope, "/"), text) {
		mac := hmac.New(sha256.New, key)
		mac.Write([]byte(term))
		key = mac.Sum(nil)
	}
	return hex.EncodeToString(key)
}

// signByHand signs a request as if it had these headers, whether or not it does.
func signByHand(r *http.Request, headers map[string]string) {
	stamp := time.Now().UTC().Format("20060102T150405Z")
	scope := stamp[:8] + "/us-east-1/s3/aws4_request"
	r.Header.Set("X-Amz-Date", stamp)
	r.Header.Set("X-Amz-Content-Sha256", "UNSIGNED-PAYLOAD")
	signed := map[string]string{"host": r.Host, "x-amz-date": stamp}
	maps.Copy(signed, headers)
	names, canonical := slices.Sorted(maps.Keys(signed)), r.Method+"\n"+r.URL.Path+"\n\n"
	for _, name := range names {
		canonical += name + ":" + signed[name] + "\n"
	}
	sum := sha256.Sum256([]byte(canonical + "\n" + strings.Join(names, ";") + "\nUNSIGNED-PAYLOAD"))
	r.Header.Set("Authorization", fmt.Sprintf("AWS4-HMAC-SHA256 Credential=admin/%s, SignedHeaders=%s, Signature=%s",
		scope, strings.Join(names, ";"), sign4(scope, fmt.Sprintf("AWS4-HMAC-SHA256\n%s\n%s\n%x", stamp, scope, sum))))
}

type answer struct {
	*http.Response
	body string
}

// all returns the text of every element with one of these names, joined by spaces.
func (a answer) all(elements string) string {
	var texts []string
	for _, match := range regexp.MustCompile(`<(?:`+elements+`)>([^<]*)<`).FindAllStringSubmatch(a.body, -1) {
		texts = append(texts, match[1])
	}
	return strings.Join(texts, " ")
}

// check sends a request, whose outcome must be a status and, if there is an error
// body, its code.
func (s site) check(outcome string, r *http.Request) answer {
	s.t.Helper()
	response, err := s.server.Client().Do(r)
	s.must(err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	s.must(err)
	a, got := answer{response, string(body)}, response.Status[:3]
	if response.StatusCode >= 400 {
		got = strings.TrimSpace(got + " " + a.all("Code"))
	}
	if got != outcome {
		s.t.Errorf("%s %.100s with %.100v gives %s, not %s: %.500s", r.Method, r.URL.RequestURI(), r.Header, got, outcome, body)
	}
	return a
}

func (s site) want(outcome, line, body string, headers ...string) answer {
	s.t.Helper()
	return s.check(outcome, s.request(line, body, headers...))
}

func (s site) equal(got, want string) {
	s.t.Helper()
	if got != want {
		s.t.Errorf("got %.300q, not %.300q", got, want)
	}
}

func (s site) versionCount() (count int) {
	s.t.Helper()
	for _, err := range s.Catalog.Versions(s.t.Context(), catalog.VersionQuery{}) {
		s.must(err)
		count++
	}
	return count
}

func (s site) setVersioning(state string) {
	s.t.Helper()
	s.want("200", "PUT /box?versioning", "<VersioningConfiguration><Status>"+state+"</Status></VersioningConfiguration>")
}
