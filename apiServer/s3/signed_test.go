package s3_test

import (
	"crypto/hmac"
	"crypto/sha1"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"log/slog"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"time"

	"hexad/apiServer/s3"
	"hexad/lib/access"
)

const farFuture = "4102444800"

// link4 presigns "METHOD /target?query" with Version 4.
func (s site) link4(line string, at time.Time) string {
	r := s.as("").request(line+"&X-Amz-Expires=604800", "")
	link, _, err := signer().PresignHTTP(s.t.Context(), s.credentials(), r, "UNSIGNED-PAYLOAD", "s3", "us-east-1", at)
	s.must(err)
	return r.Method + " " + strings.TrimPrefix(link, s.server.URL)
}

func (s site) sign2(text string) string {
	mac := hmac.New(sha1.New, []byte(s.credentials().SecretAccessKey))
	mac.Write([]byte(text))
	return base64.StdEncoding.EncodeToString(mac.Sum(nil))
}

// query2 is the parameters that presign a GET of a resource with Version 2.
func (s site) query2(resource string) string {
	return "AWSAccessKeyId=" + s.credentials().AccessKeyID + "&Expires=" + farFuture + "&Signature=" + url.QueryEscape(s.sign2("GET\n\n\n"+farFuture+"\n"+resource))
}

func policyOf(conditions string) string {
	return base64.StdEncoding.EncodeToString([]byte(`{"expiration":"2099-01-01T00:00:00Z","conditions":[["starts-with","$bucket",""],["starts-with","$key",""]` + conditions + `]}`))
}

func (s site) form2(key string) map[string]string {
	return map[string]string{"key": key, "AWSAccessKeyId": s.credentials().AccessKeyID, "policy": policyOf(""), "signature": s.sign2(policyOf(""))}
}

// form4 has a policy that fixes its date, or else one that allows any.
func (s site) form4(at time.Time, fixed bool) map[string]string {
	stamp, date := at.UTC().Format("20060102T150405Z"), `["starts-with","$x-amz-date",""]`
	if fixed {
		date = fmt.Sprintf(`{"x-amz-date":%q}`, stamp)
	}
	scope := stamp[:8] + "/us-east-1/s3/aws4_request"
	policy := policyOf(`,["starts-with","$x-amz-algorithm",""],["starts-with","$x-amz-credential",""],` + date)
	sum := []byte("AWS4" + s.credentials().SecretAccessKey)
	for _, term := range append(strings.Split(scope, "/"), policy) {
		mac := hmac.New(sha256.New, sum)
		mac.Write([]byte(term))
		sum = mac.Sum(nil)
	}
	return map[string]string{
		"key": "posted", "policy": policy, "x-amz-algorithm": "AWS4-HMAC-SHA256", "x-amz-date": stamp,
		"x-amz-credential": s.credentials().AccessKeyID + "/" + scope, "x-amz-signature": hex.EncodeToString(sum),
	}
}

func (s site) addApp() site {
	_, err := s.guard.AddKey(s.t.Context(), access.Key{ID: "app", Secret: "app-secret", Rights: access.Rights{Admin: []string{"box/"}}})
	s.must(err)
	return s.as("app:app-secret")
}

func TestAddingAKeyAgainRevivesNoURLOrForm(t *testing.T) {
	s := newSite(t, adminKey, 0)
	s.want("200", "PUT /box/k", "hello")
	anyone, app, signed := s.as(""), s.addApp(), time.Now()
	use := func(get, post string) {
		t.Helper()
		anyone.want(get, app.link4("GET /box/k?a=b", signed), "")
		anyone.want(get, "GET /box/k?"+app.query2("/box/k"), "")
		for _, form := range []map[string]string{app.form4(signed, true), app.form4(signed, false), app.form2("posted")} {
			s.post(post, form, "hello")
		}
	}
	use("200", "204")
	anyone.want("200", app.link4("GET /box/k?a=b", signed.Add(-time.Hour)), "") // a slow clock is no harm to a new key
	s.must(s.guard.RemoveKey(t.Context(), "app"))
	s.addApp()
	use("403 AccessDenied", "403 AccessDenied")

	redated := app.form4(signed, false)
	redated["x-amz-date"] = redated["x-amz-date"][:9] + "235959Z"
	s.post("403 AccessDenied", redated, "hello")

	app.want("200", "GET /box/k", "")
	anyone.want("200", app.link4("GET /box/k?a=b", time.Now()), "")
	s.post("204", app.form4(time.Now(), true), "hello")
}

func TestChangingTheAdminKeyEndsDatedURLs(t *testing.T) {
	s := newSite(t, adminKey, 0)
	s.want("200", "PUT /box/k", "hello")
	app, signed := s.addApp(), time.Now()
	for _, previous := range []string{adminKey, ""} {
		guard, err := access.New(access.Config{Store: s.Store, AdminKey: "admin:changed-secret", PreviousAdminKey: previous})
		s.must(err)
		app.server = httptest.NewServer(s3.New(s3.Config{Store: s.Store, Guard: guard, MaxRequests: 10, Log: slog.New(slog.DiscardHandler)}))
		t.Cleanup(app.server.Close)
		anyone := app.as("")
		anyone.want("403 AccessDenied", app.link4("GET /box/k?a=b", signed), "")
		anyone.post("403 AccessDenied", app.form4(signed, true), "hello")
		anyone.want("200", app.link4("GET /box/k?a=b", time.Now()), "")
		anyone.want("200", "GET /box/k?"+app.query2("/box/k"), "") // it has no date, as the manual warns
		_, err = guard.Reseal(t.Context())
		s.must(err)
	}
}

func TestAURLForAVersionReachesNoLaterOne(t *testing.T) {
	s := newSite(t, adminKey, 0)
	s.setVersioning("Enabled")
	s.want("200", "PUT /box/k", "hello")
	use := func(signed time.Time, read, changed string) {
		t.Helper()
		s.as("").want(read, s.link4("GET /box/k?versionId=1", signed), "")
		s.as("").want(read, s.link4("GET /box/k?tagging&versionId=1", signed), "")
		s.as("").want(read, s.link4("PUT /box/copy?x-amz-copy-source="+url.QueryEscape("box/k?versionId=1"), signed), "")
		s.as("").want(changed, s.link4("DELETE /box/k?versionId=1", signed), "")
	}
	yesterday := time.Now().Add(-25 * time.Hour)
	use(yesterday, "403 AccessDenied", "403 AccessDenied")
	s.as("").want("200", s.link4("GET /box/k?a=b", yesterday), "")
	s.as("").want("404 NoSuchVersion", s.link4("GET /box/k?versionId=2", yesterday), "")
	use(time.Now().Add(-time.Minute), "200", "204")
}

func TestVersion2KeepsParametersApart(t *testing.T) {
	s := newSite(t, adminKey, 0)
	s.setVersioning("Enabled")
	s.want("200", "PUT /box/k", "signed")
	s.want("200", "PUT /box/k", "latest")
	anyone, signed := s.as(""), s.query2("/box/k?response-content-type=text/x&versionId=1")
	s.equal(anyone.want("200", "GET /box/k?response-content-type=text/x&versionId=1&"+signed, "").body, "signed")
	anyone.want("403 SignatureDoesNotMatch", "GET /box/k?response-content-type=text/x%26versionId%3D1&"+signed, "")
	anyone.want("403 SignatureDoesNotMatch", "GET /box/k?response-expires=0%26tagging&"+s.query2("/box/k?response-expires=0&tagging"), "")
	anyone.want("200", "GET /box/k?response-content-disposition=R%26D.txt&"+s.query2("/box/k?response-content-disposition=R&D.txt"), "")
}
