package native

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"hexad/lib/content"
)

func (s *site) pass(d time.Duration) { s.clock.Add(int64(d)) }

func (s *site) date() string { return time.Unix(0, s.clock.Load()).UTC().Format(http.TimeFormat) }

func TestAGzippedAnswerIsNeverResumedWithPlainBytes(t *testing.T) {
	s := newSite(t, setup{})
	text := strings.Repeat("a line of a log\n", 5000)
	plain := s.put("text", text).Header.Get("ETag")
	const get, accept, rest = "GET /objects/text", "Accept-Encoding: gzip", "Range: bytes=10-"
	zipped := s.get("/objects/text", accept).has("Content-Encoding: gzip").Header.Get("ETag")

	s.want(412, get, "", accept, rest, "If-Match: "+zipped)
	s.want(412, get, "", rest, "If-Match: "+zipped)
	s.want(412, get, "", "If-Match: "+zipped)
	for _, validator := range []string{"If-Range: " + zipped, "If-Range: " + s.date(), "If-Unmodified-Since: " + s.date()} {
		s.want(200, get, "", accept, rest, validator).is(text).has("ETag: " + plain)
	}
	s.want(200, get, "", rest, "If-Range: "+s.date()).is(text)
	for _, validator := range []string{"If-Range: " + plain, "If-Match: " + plain} {
		s.want(206, get, "", accept, rest, validator).is(text[10:])
	}

	s.want(200, get, "", accept, "If-Match: "+zipped).has("Content-Encoding: gzip", "ETag: "+zipped)
	s.want(200, get, "", accept, "If-Match: "+plain).is(text).has("ETag: " + plain)
	s.want(200, get, "", "If-None-Match: "+zipped).is(text)
	for validator, etag := range map[string]string{
		"If-None-Match: " + zipped: zipped, "If-None-Match: W/" + zipped: zipped, "If-None-Match: " + plain: plain,
		"If-None-Match: *": zipped, "If-Modified-Since: " + s.date(): zipped,
	} {
		s.want(304, get, "", accept, validator).has("ETag: "+etag, "Vary: Accept-Encoding")
	}
	s.want(304, get, "", "If-Modified-Since: "+s.date()).has("ETag: " + plain)
	random := s.put("noise", noise(1, 5000)).Header.Get("ETag")
	s.want(304, "GET /objects/noise", "", accept, "If-Modified-Since: "+s.date()).has("ETag: " + random)
	s.want(206, "GET /objects/noise", "", accept, rest, "If-Range: "+s.date())
}

func TestDatesAfterAnOlderVersionIsUncovered(t *testing.T) {
	s := newSite(t, setup{})
	s.put("a", "one")
	first := s.date()
	s.pass(time.Minute)
	s.put("a", "two")
	second := s.date()
	s.pass(time.Minute)
	s.want(304, "GET /objects/a", "", "If-Modified-Since: "+second)
	s.want(206, "GET /objects/a", "", "Range: bytes=1-", "If-Range: "+second)

	s.want(200, "DELETE /objects/a?version=2", "")
	s.get("/objects/a", "If-Modified-Since: "+second).is("one")
	s.want(412, "GET /objects/a", "", "Range: bytes=1-", "If-Unmodified-Since: "+second)
	s.want(412, "PUT /objects/a", "x", digestOf("x"), "If-Unmodified-Since: "+second)
	s.want(412, "POST /objects/a", "", digestOf("x"), "Size: 1", "If-Unmodified-Since: "+second)
	s.want(412, "DELETE /objects/a", "", "If-Unmodified-Since: "+second)
	s.want(304, "GET /objects/a?version=1", "", "If-Modified-Since: "+second)
	s.put("a", "three", "If-Unmodified-Since: "+first)
	s.want(304, "GET /objects/a", "", "If-Modified-Since: "+s.date())

	third := s.date()
	s.put("a", "in the same second")
	s.want(200, "GET /objects/a", "", "Range: bytes=1-", "If-Range: "+third)
	s.pass(-time.Hour)
	s.put("a", "by a slow clock")
	s.get("/objects/a", "If-Modified-Since: "+third).is("by a slow clock")
}

func TestASlipChangesNothing(t *testing.T) {
	s := newSite(t, setup{key: adminKey})
	s.want(200, "PUT /collections/c", "")
	s.put("c/a", "one")
	s.put("c/a", "two")
	s.newKey("app", `"Read":["c/"]`)
	state := func() string { return s.get("/versions/").body + s.get("/collections/").body + s.get("/keys").body }
	before := state()

	const form = "--b\r\nContent-Disposition: form-data; name=f; filename=f\r\n\r\nx\r\n--b--\r\n"
	const formType = "Content-Type: multipart/form-data; boundary=b"
	changes := func(status int, says, header string) {
		t.Helper()
		s.want(status, "PUT /objects/c/a", "x", digestOf("x"), header).says(says)
		s.want(status, "POST /objects/c/a", "", digestOf("one"), "Size: 3", header).says(says)
		s.want(status, "DELETE /objects/c/a", "", header).says(says)
		s.want(status, "POST /copy/c/a?version=1", "", header).says(says)
		s.want(status, "POST /submit?name=c/a", form, formType, header).says(says)
	}
	for _, header := range []string{
		"If-Match: ", "If-None-Match: ", "If-Unmodified-Since: ", "If-Unmodified-Since: 01/02/2024", "If-Modified-Since: " + s.date(),
		"If-Non-Match: *", "If-Range: x", "Range: bytes=0-1",
	} {
		name, _, _ := strings.Cut(header, ":")
		changes(400, name, header)
	}
	changes(412, "If-Unmodified-Since", "If-Unmodified-Since: Fri, 1 Sep 2023 10:00:00 GMT")
	changes(412, "If-None-Match", `If-None-Match: "*"`)
	for _, request := range []string{"DELETE /collections/c?purge=true", "PUT /collections/c?keep=1", "DELETE /keys/app", "DELETE /objects/c/a?version=1"} {
		s.want(400, request, "", `If-Match: "x"`)
	}
	s.want(400, "POST /submit", form, formType, "If-None-Match: *")
	s.want(400, "DELETE /objects/c/a", "version=1")
	s.want(400, "DELETE /objects/c/a", "", "Object-Version: 1")
	s.want(400, "DELETE /objects/c/a", "", "X-Amz-Version-Id: 1")
	s.want(412, "DELETE /objects/c/a", "", "X-Version: 2.1", "X-Session-Id: 7", `If-Match: "other"`)
	s.want(400, "POST /copy/c/a?from=&version=1", "").says("from")
	s.want(400, "PUT /collections/c", `{"Keep":9,"keep":1}`).says("twice")
	s.want(400, "POST /keys", `{"ID":"wide","Write":[null]}`).says("null")
	if after := state(); after != before {
		t.Errorf("the store went from\n%s\nto\n%s", before, after)
	}
	s.put("c/a", "three", `If-Match: "`+content.Sum([]byte("two")).Hex()+`-1"`) // as S3 shows it
}

func TestJSONAndKeysAsEditorsSaveThem(t *testing.T) {
	s := newSite(t, setup{key: adminKey})
	const body = `{"ID":"app","Read":["Köln/"],"Write":null}` + "\r\n"
	wide, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(body)
	if err != nil {
		t.Fatal(err)
	}
	for _, saved := range []string{body, "\uFEFF" + body, wide} {
		s.want(200, "POST /keys", saved).says(`"Read":["Köln/"]`)
		s.want(200, "DELETE /keys/app", "")
	}
	s.want(400, "POST /keys", strings.Replace(body, "ö", "\xf6", 1)).says("UTF-8")
	s.as("\uFEFF" + adminKey + "\r\n").get("/keys")
	s.as(adminKey+" ").want(401, "GET /keys", "")
}
