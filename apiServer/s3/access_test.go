package s3_test

import (
	"encoding/base64"
	"fmt"
	"io"
	"mime/multipart"
	"net/url"
	"strings"
	"testing"
	"time"

	"hexad/lib/access"
	"hexad/lib/object"
)

func (s site) addKey(id string, rights access.Rights) site {
	key, err := s.guard.AddKey(s.t.Context(), access.Key{ID: id, Rights: rights})
	s.must(err)
	return s.as(id + ":" + key.Secret)
}

func TestRights(t *testing.T) {
	s := newSite(t, adminKey, 0)
	s.want("200", "PUT /other", "")
	for _, name := range []string{"box/mine/k", "box/theirs/k", "other/k"} {
		s.want("200", "PUT /"+name, "hello")
		s.want("200", "POST /"+name+"?uploads", "")
	}
	mine := []string{"box/mine/"}
	user := s.addKey("user", access.Rights{Read: mine, Write: mine})
	reader, writer := s.addKey("reader", access.Rights{Read: mine}), s.addKey("writer", access.Rights{Write: mine})
	for _, line := range []string{
		"GET /box/theirs/k", "GET /box/theirs/absent", "GET /box/theirs/k?tagging", "GET /box/theirs/k?attributes", "PUT /box/theirs/k",
		"DELETE /box/theirs/k", "DELETE /box/theirs/k?tagging", "POST /box/theirs/k?uploads", "GET /box?prefix=theirs/",
		"GET /other", "GET /other?versions", "GET /other?uploads", "GET /other?location", "POST /other?delete", "PUT /other", "PUT /new",
		"DELETE /box", "PUT /box?acl", "PUT /box?versioning", "PUT /box?lifecycle", "PUT /box?cors", "DELETE /box?cors",
	} {
		user.want("403 AccessDenied", line, "")
		s.as("").want("403 AccessDenied", line, "")
	}
	s.as("").want("403 AccessDenied", "GET /", "")
	user.want("403 AccessDenied", "PUT /box/mine/stolen", "", "X-Amz-Copy-Source: box/theirs/k")
	reader.want("403 AccessDenied", "PUT /box/mine/k", "")
	writer.want("403 AccessDenied", "GET /box/mine/k", "")
	writer.want("403 AccessDenied", "GET /box", "")
	writer.want("200", "PUT /box", "") // tools do this before they upload
	s.equal(user.want("200", "GET /", "").all("Name"), "box")
	for _, listing := range []string{"", "?versions", "?uploads"} {
		s.equal(user.want("200", "GET /box"+listing, "").all("Key"), "mine/k")
	}
	batch := user.want("200", "POST /box?delete", "<Delete><Object><Key>theirs/k</Key></Object><Object><Key>mine/k</Key></Object></Delete>")
	s.equal(batch.all("Key|Code"), "mine/k theirs/k AccessDenied")
}

func TestPublicBuckets(t *testing.T) {
	s := newSite(t, adminKey, 0)
	anyone := s.as("")
	s.want("200", "PUT /box/k", "hello")
	_, err := s.Store.SetCollection(t.Context(), "box", func(rules *object.Rules, _ bool) error { rules.Public = true; return nil })
	s.must(err)
	anyone.want("200", "GET /box/k", "")
	anyone.want("403 AccessDenied", "GET /box", "") // public natively, where names may be secrets

	s.want("200", "PUT /box?acl", "", "X-Amz-Acl: public-read")
	s.equal(s.want("200", "GET /box?acl", "").all("Permission"), "READ FULL_CONTROL")
	s.equal(anyone.want("200", "GET /box", "").all("Key"), "k")
	for _, line := range []string{"PUT /box/k", "DELETE /box/k", "GET /box/k?versionId=null", "GET /box?versions", "GET /box?uploads", "GET /box/k?tagging"} {
		anyone.want("403 AccessDenied", line, "")
	}
	anyone.want("400 InvalidRequest", "GET /box/k?response-content-type=text/html", "")
	s.want("501 NotImplemented", "PUT /box/k?acl", "", "X-Amz-Acl: private")
	s.want("501 NotImplemented", "PUT /box?acl", "", "X-Amz-Acl: public-read-write")
	s.want("409 BucketAlreadyOwnedByYou", "PUT /box", "")
	s.want("200", "PUT /box?acl", "", "X-Amz-Acl: private")
	anyone.want("403 AccessDenied", "GET /box/k", "")
}

func TestPresignedURLs(t *testing.T) {
	s := newSite(t, adminKey, 0)
	presign := func(line string, at time.Time) string {
		r := s.as("").request(line+"&X-Amz-Expires=600", "")
		link, _, err := signer().PresignHTTP(t.Context(), s.credentials(), r, "UNSIGNED-PAYLOAD", "s3", "us-east-1", at)
		s.must(err)
		return r.Method + " " + strings.TrimPrefix(link, s.server.URL)
	}
	anyone, put := s.as(""), presign("PUT /box/k?x-amz-meta-by=link&x-amz-checksum-crc32=AAAAAA%3D%3D", time.Now())
	anyone.want("200", put, "hello")
	anyone.want("403 AccessDenied", put, "", "X-Amz-Copy-Source: box/secret")
	anyone.want("403 SignatureDoesNotMatch", strings.Replace(put, "PUT", "GET", 1), "")
	anyone.want("403 AccessDenied", presign("GET /box/k?a=b", time.Now().Add(-time.Hour)), "")
	anyone.want("501 NotImplemented", presign("PUT /box/k?x-amz-server-side-encryption=AES256", time.Now()), "")
	got := anyone.want("200", presign("GET /box/k?response-content-type=text/x", time.Now()), "")
	s.equal(got.body+" "+got.Header.Get("X-Amz-Meta-By")+" "+got.Header.Get("Content-Type"), "hello link text/x")
}

// post sends a form. A field whose value is "-" is left out.
func (s site) post(outcome string, fields map[string]string, file string, headers ...string) answer {
	s.t.Helper()
	var body strings.Builder
	form := multipart.NewWriter(&body)
	for name, value := range fields {
		if value != "-" {
			s.must(form.WriteField(name, value))
		}
	}
	part, err := form.CreateFormFile("file", "a.txt")
	s.must(err)
	_, _ = io.WriteString(part, file)
	s.must(form.Close())
	return s.as("").want(outcome, "POST /box", body.String(), append(headers, "Content-Type: "+form.FormDataContentType())...)
}

func signedForm(lasting time.Duration, changes ...string) map[string]string {
	now := time.Now().UTC()
	scope := now.Format("20060102") + "/us-east-1/s3/aws4_request"
	policy := base64.StdEncoding.EncodeToString(fmt.Appendf(nil, `{"expiration":%q,"conditions":[{"bucket":"box"},["starts-with","$key","in/"],
		["starts-with","$Content-Type","text/"],["content-length-range",2,5],["starts-with","$success_action_redirect",""],
		{"x-amz-algorithm":"AWS4-HMAC-SHA256"},["starts-with","$x-amz-credential",""],["starts-with","$x-amz-date",""]]}`, now.Add(lasting).Format(time.RFC3339)))
	fields := map[string]string{
		"key": "in/${filename}", "Content-Type": "text/plain", "Policy": policy, "X-Amz-Algorithm": "AWS4-HMAC-SHA256",
		"X-Amz-Credential": "admin/" + scope, "X-Amz-Date": now.Format("20060102T150405Z"), "X-Amz-Signature": sign4(scope, policy),
	}
	for i := 0; i < len(changes); i += 2 {
		fields[changes[i]] = changes[i+1]
	}
	return fields
}

func TestForms(t *testing.T) {
	s := newSite(t, adminKey, 0)
	for _, c := range [][]string{
		{"403 SignatureDoesNotMatch", "X-Amz-Signature", "00"},
		{"403 AccessDenied", "key", "out/k"},
		{"403 AccessDenied", "bucket", "other"},
		{"403 AccessDenied", "Content-Type", "text/plain, image/svg+xml"},
		{"403 AccessDenied", "x-amz-meta-extra", "1"},
		{"400 InvalidArgument", "Content-Type", "text/plain\r\nSet-Cookie: a"},
		{"400 InvalidArgument", "Policy", "-"},
		{"400 InvalidArgument", "key", "-"},
		{"400 InvalidArgument", "KEY", "in/twice"},
		{"400 BadDigest", "x-amz-checksum-crc32c", helloCRC},
		{"400 MaxPostPreDataLengthExceededError", "x-ignore-this", strings.Repeat("x", 70<<10)},
	} {
		s.post(c[0], signedForm(time.Hour, c[1:]...), "hello")
	}
	s.post("403 AccessDenied", signedForm(-time.Hour), "hello")
	s.post("403 AccessDenied", map[string]string{"key": "k"}, "hello")
	s.post("400 EntityTooLarge", signedForm(time.Hour), "hello!")
	s.post("400 EntityTooSmall", signedForm(time.Hour), "h")
	s.equal(fmt.Sprint(s.versionCount()), "0")

	s.post("204", signedForm(time.Hour), "hi")
	redirected := s.post("303", signedForm(time.Hour, "success_action_redirect", "https://app.test/done?a=1"), "hello")
	s.equal(redirected.Header.Get("Location"), "https://app.test/done?a=1&bucket=box&key=in%2Fa.txt&etag="+url.QueryEscape(helloETag))
	got := s.want("200", "GET /box/in/a.txt", "")
	s.equal(got.body+" "+got.Header.Get("Content-Type"), "hello text/plain")
}

func TestWebPagesAreHeldToCORSRulesWithoutKeys(t *testing.T) {
	s := newSite(t, "", 0)
	s.as("any:credentials").want("200", "PUT /box/k", "hello")
	s.want("200", "PUT /other", "")
	s.want("200", "PUT /other/k", "secret")
	s.want("200", "PUT /box?cors", `<CORSConfiguration><CORSRule><AllowedOrigin>https://*.app.test</AllowedOrigin><AllowedHeader>x-amz-*</AllowedHeader>
		<AllowedMethod>GET</AllowedMethod><AllowedMethod>PUT</AllowedMethod><AllowedMethod>POST</AllowedMethod></CORSRule></CORSConfiguration>`)
	const app, stranger, batch = "Origin: https://www.app.test", "Origin: https://app.test.evil.test", "<Delete><Object><Key>k</Key></Object></Delete>"
	for _, page := range []string{stranger, "Origin: null", "Referer: https://evil.test/page", "Sec-Fetch-Site: cross-site", "Sec-Fetch-Site: same-origin"} {
		for _, line := range []string{"GET /", "GET /box", "GET /box/k", "PUT /box/k", "POST /box?delete", "POST /box/k?uploads"} {
			s.equal(s.want("403 AccessDenied", line, batch, page).Header.Get("Access-Control-Allow-Origin"), "")
		}
		s.post("403 AccessDenied", map[string]string{"key": "k"}, "overwritten", page)
	}
	for _, line := range []string{"DELETE /box/k", "POST /box?delete", "PUT /box?cors", "PUT /box?acl", "GET /other/k", "PUT /new"} {
		s.want("403 AccessDenied", line, batch, app)
	}
	s.want("403 AccessDenied", "PUT /box/copy", "", app, "X-Amz-Copy-Source: other/k")
	s.want("403 AccessDenied", "GET /box/k", "", "Host: rebound.example")
	s.equal(s.want("200", "GET /box/k", "").Header.Get("Cross-Origin-Resource-Policy"), "same-origin")
	s.want("200", "GET /box/k", "", "Sec-Fetch-Site: cross-site", "Sec-Fetch-Mode: navigate", "Sec-Fetch-Dest: document")

	const asks = "Access-Control-Request-"
	s.want("403 AccessForbidden", "OPTIONS /box/k", "", stranger, asks+"Method: PUT")
	s.want("403 AccessForbidden", "OPTIONS /box/k", "", app, asks+"Method: DELETE")
	s.want("403 AccessForbidden", "OPTIONS /box/k", "", app, asks+"Method: PUT", asks+"Headers: x-amz-date, x-other")
	s.equal(s.want("200", "OPTIONS /box/k", "", app, asks+"Method: PUT", asks+"Headers: X-Amz-Date").Header.Get("Access-Control-Allow-Headers"), "X-Amz-Date")
	got := s.want("200", "GET /box/k", "", app)
	s.equal(got.body+" "+got.Header.Get("Access-Control-Allow-Origin"), "hello https://www.app.test")
	s.post("204", map[string]string{"key": "posted"}, "hello", app)
}

func TestFormAnswersAndTags(t *testing.T) {
	s := newSite(t, "", 0)
	const tags = "<Tagging><TagSet><Tag><Key>a</Key><Value>1</Value></Tag></TagSet></Tagging>"
	s.post("400 MalformedXML", map[string]string{"key": "k", "tagging": "a=1"}, "hello")
	s.post("204", map[string]string{"key": "k", "success_action_status": "404", "success_action_redirect": "javascript:run()"}, "hello")
	s.post("200", map[string]string{"key": "k", "success_action_status": "200"}, "hello")
	created := s.post("201", map[string]string{"key": "a k", "success_action_status": "201", "tagging": tags}, "hello")
	s.equal(created.all("Location|Bucket|Key"), s.server.URL+"/box/a%20k box a k")
	s.equal(s.want("200", "GET /box/a%20k?tagging", "").all("Key|Value"), "a 1")
}
