package native

import (
	"bufio"
	"compress/gzip"
	"fmt"
	"io"
	"mime"
	"mime/multipart"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"hexad/lib/content"
	"hexad/lib/daemon"
	"hexad/lib/object/objecttest"
)

func TestVersionsDeleteAndRestore(t *testing.T) {
	s := newSite(t, setup{})
	const one = `{"Name":"test3","Version":1,"Size":20,"Hash":"GYqqAdFPt+CScnUDc0/Gcu3kwcWmOADKNYpiZtdbgsM="}` + "\n"
	s.put("test3", "this is object test3", "Content-Type: text/plain", "X-Meta-City: ঢাকা").is(one)
	two := s.put("test3", "two").body
	marker := s.want(200, "DELETE /objects/test3", "").is(`{"Name":"test3","Version":3,"Size":0,"Hash":""}` + "\n").body
	for _, path := range []string{"/versions/test3", "/versions/", "/versions"} {
		s.get(path).is(one + two + marker)
	}
	s.get("/versions/test3?detail=true").says(`"ContentType":"text/plain","Modified":"2030-01-31T14:00:00Z"`, `"Latest":true,"Deleted":true`)
	s.get("/versions/?after=test3").is("")
	for _, query := range []string{"", "?version=0", "?version=3", "?version=4"} {
		s.want(404, "GET /objects/test3"+query, "")
	}
	s.want(200, "POST /copy/test3?version=1", "").has("Object-Version: 4")
	s.want(412, "POST /copy/test3?version=2", "", "If-None-Match: *")
	s.want(200, "DELETE /objects/test3?version=1", "")
	s.want(404, "DELETE /objects/test3?version=1", "")
	s.get("/objects/test3").is("this is object test3").has("Content-Type: text/plain", "X-Meta-City: ঢাকা", "Accept-Ranges: bytes",
		"Digest: SHA-256=GYqqAdFPt+CScnUDc0/Gcu3kwcWmOADKNYpiZtdbgsM=", "Last-Modified: Thu, 31 Jan 2030 14:00:00 GMT")
	s.want(200, "HEAD /objects/test3", "").has("Content-Length: 20", "Object-Version: 4")
}

func TestNamesAreNeverCleaned(t *testing.T) {
	s := newSite(t, setup{})
	for typed, name := range map[string]string{
		"a%20b": "a b", "a+b": "a+b", "100%25": "100%", "%2541": "%41", "বাংলা": "বাংলা", "%F0%9F%8E%89": "🎉", "a//b": "a//b", "a/../b": "a/../b",
		"dir/": "dir/", "/root": "/root", "a%2Fb": "a/b", "A/b": "A/b", "a%3Fb%23c": "a?b#c", "%3Cb%3E%22%0A": "<b>\"\n", "..": "..", "-?name=.": ".", "-": "-",
		strings.Repeat("n", 1024): strings.Repeat("n", 1024),
	} {
		s.put(typed, name).lists(name)
		s.get("/versions/" + typed).lists(name)
		s.get(objectPath(name, query{})).is(name)
	}
}

func TestDigestSpellings(t *testing.T) {
	s := newSite(t, setup{})
	const body = "this is object test3"
	hash := hashOf(body)
	for _, header := range []string{
		"Digest: sha-256=" + hash, "Digest: SHA-256=" + hash + " ", "Digest: MD5=1B2M2Y8AsgTpgAmY7PhCfg==,Sha-256=" + hash,
		"Digest: SHA-256=" + strings.NewReplacer("+", "-", "/", "_", "=", "").Replace(hash), "Digest: SHA-256=" + content.Sum([]byte(body)).Hex(),
		"Repr-Digest: sha-512=:AAAA:, sha-256=:" + hash + ":", "Content-Digest: sha-256=:" + hash + ":",
	} {
		s.want(200, "PUT /objects/a", body, header)
	}
	for _, spelling := range []string{hash, strings.NewReplacer("+", "%2B", "/", "%2F").Replace(hash), content.Sum([]byte(body)).Hex()} {
		s.get("/locate/"+spelling).says(`"0":`, `"5":`)
	}
	s.want(404, "GET /locate/"+hashOf("other"), "")
}

// leftNothing asserts that no name has a version.
func (s *site) leftNothing() {
	s.t.Helper()
	s.get("/versions/").is("")
}

func TestBadInput(t *testing.T) {
	s := newSite(t, setup{})
	good, zeros := digestOf("x"), "Digest: SHA-256="+strings.Repeat("0", 64)
	for _, c := range []struct {
		status                       int
		request, body, headers, says string
	}{
		{400, "PUT /objects/a", "x", "", "no SHA-256 digest"},
		{400, "PUT /objects/a", "x", "Digest: MD5=1B2M2Y8AsgTpgAmY7PhCfg==", "no SHA-256 digest"},
		{400, "PUT /objects/a", "x", "Digest: SHA-256=abc", "abc"},
		{400, "PUT /objects/a", "y", good, hashOf("x") + " but the body's is SHA-256=" + hashOf("y")},
		{400, "PUT /objects/a", "", good, "body was empty"},
		{400, "PUT /objects/a", "x", zeros, hashOf("x")},
		{400, "PUT /objects/a", "x", good + "|" + digestOf("y"), "two different"},
		{400, "PUT /objects/a", "x", good + "|Content-Range: bytes 5-5/6", "Content-Range"},
		{400, "PUT /objects/a", "x", good + "|X-Meta-Long: " + strings.Repeat("v", 8192), "8192"},
		{400, "PUT /objects/a", "x", good + "|X-Meta-City: Z\xfcrich", "city"},
		{400, "PUT /objects/", "x", good, "empty"},
		{400, "PUT /objects/a%00", "x", good, "NUL"},
		{400, "PUT /objects/a%FF", "x", good, "UTF-8"},
		{400, "PUT /objects/" + strings.Repeat("n", 1025), "x", good, "1025"},
		{400, "PUT /objects/a?tll=1h", "x", good, "tll"},
		{400, "PUT /objects/a?ttl=1h&ttl=2h", "x", good, "twice"},
		{400, "PUT /objects/a?ttl=%zz", "x", good, "ttl"},
		{400, "PUT /objects/a?ttl=90", "x", good, "ttl"},
		{400, "PUT /objects/a?ttl=0s", "x", good, "ttl"},
		{400, "PUT /objects/a?ttl=-1h", "x", good, "ttl"},
		{400, "PUT /objects/a?ttl=1.5h", "x", good, "ttl"},
		{400, "PUT /objects/a?ttl=9999999999999y", "x", good, "ttl"},
		{400, "GET /objects/a?version=latest", "", "", "version"},
		{400, "GET /objects/a?version=-1", "", "", "version"},
		{400, "DELETE /objects/a?version=", "", "", "version"},
		{400, "DELETE /objects/a?version=0", "", "", "version"},
		{400, "DELETE /objects/a?revision=1", "", "", "revision"},
		{400, "DELETE /objects/", "", "", "empty"},
		{400, "POST /objects/a", "", "Size: 1", "digest"},
		{400, "POST /objects/a", "", zeros + "|Size: 1", "zeros"},
		{403, "POST /objects/a", "", good, "Size"},
		{403, "POST /objects/a", "", good + "|Size: -1", "Size"},
		{403, "POST /objects/a", "", good + "|Size: 99999999999999", "5 TiB"},
		{400, "POST /objects/a", "x", good + "|Size: 1", "PUT"},
		{403, "PUT /temp/nonsense", "x", "", "token"},
		{404, "PUT /temp/" + strings.Repeat("A", 43), "x", "", "expired"},
		{400, "POST /copy/a", "", "", "from"},
		{404, "POST /copy/a?from=b", "", "", "no object"},
		{400, "GET /locate/abc", "", "", "SHA-256"},
		{400, "GET /objects/?limit=0", "", "", "limit"},
		{400, "GET /objects/?limit=10001", "", "", "limit"},
		{400, "GET /objects/?prefix=%FF", "", "", "prefix"},
		{400, "GET /objects/?type=image", "", "", "type"},
		{400, "GET /search?meta.=a", "", "", "meta."},
		{400, "GET /search?min_size=-1", "", "", "min_size"},
		{400, "GET /search?hash=abc", "", "", "hash"},
		{400, "GET /search?until=2030-02-30", "", "", "until"},
		{400, "GET /versions/?detail=please", "", "", "detail"},
		{400, "PUT /collections/c?keep=-1", "", "", "keep"},
		{400, "PUT /collections/c?ttl=soon", "", "", "ttl"},
		{400, "PUT /collections/c", `{"Kepe":1}`, "", "Kepe"},
		{400, "PUT /collections/c", `{"Keep":1`, "", "JSON"},
		{400, "PUT /collections/c", `{} {}`, "", "more follows"},
		{404, "GET /collections/c", "", "", "no collection"},
		{400, "POST /sign/a?method=DELETE", "", "", "method"},
		{400, "POST /sign/a?expires=2y", "", "", "expires"},
		{409, "POST /keys", `{"Read":[""]}`, "", "ADMIN_KEY"},
		{404, "GET /object/a", "", "", "/objects/"},
		{404, "PUT /objects%2Fa", "x", good, "nothing is served"},
	} {
		s.want(c.status, c.request, c.body, strings.FieldsFunc(c.headers, func(r rune) bool { return r == '|' })...).says(c.says)
	}
	s.leftNothing()
	for _, server := range s.Servers {
		if shards := server.Shards(); len(shards) > 0 {
			t.Errorf("refused writes left shards: %v", shards)
		}
	}
	s.want(405, "PATCH /objects/a", "").has("Allow: DELETE, GET, HEAD, POST, PUT")
	s.want(405, "GET /temp/a", "").has("Allow: DELETE, HEAD, PUT")
	s.want(405, "POST /versions/", "").has("Allow: GET, HEAD")
}

// begin sends a request's head and part of its body.
func (s *site) begin(request string, length int, body string, headers ...string) *net.TCPConn {
	s.t.Helper()
	conn, err := net.Dial("tcp", s.address)
	if err != nil {
		s.t.Fatal(err)
	}
	s.t.Cleanup(func() { conn.Close() })
	head := strings.Join(append(headers, "Host: localhost", fmt.Sprint("Content-Length: ", length)), "\r\n")
	fmt.Fprintf(conn, "%s HTTP/1.1\r\n%s\r\n\r\n%s", request, head, body)
	return conn.(*net.TCPConn)
}

func (s *site) answerOn(conn net.Conn) daemon.Problem {
	s.t.Helper()
	_ = conn.SetReadDeadline(time.Now().Add(time.Minute))
	response, err := http.ReadResponse(bufio.NewReader(conn), nil)
	if err != nil {
		s.t.Fatal(err)
	}
	return daemon.ReadProblem(response)
}

func TestBodiesThatBreakOffOrStall(t *testing.T) {
	s := newSite(t, setup{serving: daemon.Serving{Stall: 300 * time.Millisecond}})
	body := noise(1, 1000)
	if problem := s.answerOn(s.begin("PUT /objects/a", 1000, body[:10], digestOf(body))); problem.Status != 408 || problem.Code != "stalled" {
		t.Errorf("stalled: %+v", problem)
	}
	short := s.begin("PUT /objects/a", 1000, body[:10], digestOf(body))
	_ = short.CloseWrite()
	if problem := s.answerOn(short); problem.Status != 400 || !strings.Contains(problem.Detail, "after 10 bytes") {
		t.Errorf("short: %+v", problem)
	}
	s.leftNothing()
}

func TestOverloadGets503(t *testing.T) {
	s := newSite(t, setup{config: Config{MaxRequests: 1}})
	held := s.begin("PUT /objects/a", 2, "x", digestOf("xy"))
	objecttest.Eventually(t, "the PUT is under way", func() bool { return s.handler.active.Load() == 1 })
	s.want(503, "GET /objects/a", "").has("Retry-After: 1").says("MAX_REQUESTS")
	s.get("/healthz")
	s.get("/metrics").says(`hexad_api_errors_total{code="busy"} 1`)
	fmt.Fprint(held, "y")
	if answer := s.answerOn(held); answer.Status != 200 {
		t.Fatalf("%+v", answer)
	}
	s.get("/objects/a").is("xy")
}

func TestRangesAndConditions(t *testing.T) {
	s := newSite(t, setup{})
	body := noise(2, 100_000)
	etag := s.put("a", body).Header.Get("ETag")
	for text, want := range map[string][2]int{
		"0-": {0, 99999}, "32000-": {32000, 99999}, "5-5": {5, 5}, "-10": {99990, 99999}, "-200000": {0, 99999},
		"99999-99999999999999999999999": {99999, 99999}, "200000-, 1-2": {1, 2},
	} {
		s.want(206, "GET /objects/a", "", "Range: bytes="+text).is(body[want[0] : want[1]+1]).has(fmt.Sprintf("Content-Range: bytes %d-%d/100000", want[0], want[1]))
	}
	for _, text := range []string{"bytes=100000-", "bytes=-0", "bytes=5-4", "bytes=a-", "bytes=-", "bytes=", "5-9", "bytes=" + strings.Repeat("0-0,", 300)} {
		s.want(416, "GET /objects/a", "", "Range: "+text).has("Content-Range: bytes */100000")
	}
	const then, before = "Thu, 31 Jan 2030 14:00:00 GMT", "Thu, 31 Jan 2030 13:59:59 GMT"
	for headers, status := range map[string]int{
		"Range: lines=1-2": 200, "Range: bytes=0-,0-": 200,
		"If-None-Match: " + etag: 304, `If-None-Match: "x", W/` + etag: 304, "If-None-Match: *": 304, `If-None-Match: "x"|If-Modified-Since: ` + then: 200,
		"If-Modified-Since: " + then: 304, "If-Modified-Since: " + before: 200, "If-Modified-Since: nonsense": 200,
		"If-Match: " + etag: 200, "If-Match: W/" + etag: 412, `If-Match: "x"`: 412, "If-Unmodified-Since: " + before: 412, "If-Unmodified-Since: " + then: 200,
		"Range: bytes=1-|If-Range: " + etag: 206, "Range: bytes=1-|If-Range: " + then: 206, "Range: bytes=1-|If-Range: W/" + etag: 200, "Range: bytes=1-|If-Range: " + before: 200,
	} {
		s.want(status, "GET /objects/a", "", strings.Split(headers, "|")...)
	}

	several := s.want(206, "GET /objects/a", "", "Range: bytes=70000-70009,-3,0-0")
	_, parameters, _ := mime.ParseMediaType(several.Header.Get("Content-Type"))
	parts := multipart.NewReader(strings.NewReader(several.body), parameters["boundary"])
	for _, want := range []span{{70000, 10}, {99997, 3}, {0, 1}} {
		part, err := parts.NextPart()
		if err != nil {
			t.Fatal(err)
		}
		if data, _ := io.ReadAll(part); string(data) != body[want.offset:][:want.length] || part.Header.Get("Content-Range") != want.contentRange(100000) {
			t.Errorf("part %v: %q %v", want, data, part.Header)
		}
	}

	s.want(412, "PUT /objects/a", "x", digestOf("x"), "If-None-Match: *")
	s.want(412, "PUT /objects/new", "x", digestOf("x"), "If-Match: *").says("If-Match")
	s.put("a", "", "If-Match: "+etag)
	s.want(412, "DELETE /objects/a", "", "If-Match: "+etag)
	s.want(416, "GET /objects/a", "", "Range: bytes=0-")
	s.get("/objects/a", "Range: bytes=-5").is("").has("Content-Length: 0")
}

func TestGzip(t *testing.T) {
	s := newSite(t, setup{})
	text := strings.Repeat(`{"id":7,"level":"info"}`+"\n", 50_000)
	s.put("text", text)
	s.put("noise", noise(3, 50_000))
	s.put("encoded", text, "Content-Encoding: br")
	zipped := s.get("/objects/text", "Accept-Encoding: br, GZIP;q=0.5").has("Content-Encoding: gzip", "Vary: Accept-Encoding")
	reader, err := gzip.NewReader(strings.NewReader(zipped.body))
	if err != nil {
		t.Fatal(err)
	}
	if plain, err := io.ReadAll(reader); err != nil || string(plain) != text || len(zipped.body) > len(text)/10 {
		t.Errorf("%d bytes gave %d: %v", len(zipped.body), len(plain), err)
	}
	const accept = "Accept-Encoding: gzip"
	s.get("/objects/text", "Accept-Encoding: *, gzip;q=0").is(text)
	s.want(206, "GET /objects/text", "", accept, "Range: bytes=1-").is(text[1:])
	s.get("/objects/noise", accept).has("Content-Encoding: ")
	s.get("/objects/encoded", accept).is(text).has("Content-Encoding: br")
	etag := zipped.Header.Get("ETag")
	s.want(304, "GET /objects/text", "", accept, "If-None-Match: "+etag)
	s.get("/objects/text", "Range: bytes=1-", "If-Range: "+etag).is(text)
	s.put("text", "new", "If-Match: "+etag)
}

func TestResumableUpload(t *testing.T) {
	s := newSite(t, setup{})
	body := noise(4, 100_000)
	begin := func(body string) string {
		return s.want(201, "POST /objects/a?ttl=1h", "", digestOf(body), fmt.Sprint("Size: ", len(body)), "X-Meta-K: v").Header.Get("Location")
	}
	upload := begin(body)
	s.want(200, "PUT "+upload, body[:50000]).has("Upload-Offset: 32000")
	s.want(200, "HEAD "+upload, "").has("Content-Length: 32000", "Upload-Length: 100000")
	s.want(416, "PUT "+upload, body[50000:], "Range: bytes=50000-").has("Upload-Offset: 32000")
	s.want(416, "PUT "+upload, body[32000:], "Range: bytes=-68000").says("malformed")
	s.want(400, "PUT "+upload, body[32000:], "Range: bytes=32000-32001")
	s.want(200, "PUT "+upload, body[32000:64000], "Content-Range: bytes 32000-63999/100000")
	s.want(200, "PUT "+upload, body[64000:], "Range: bytes=64000-").lists("a")
	s.get("/objects/a").is(body).has("X-Meta-K: v", "Object-Expires: Thu, 31 Jan 2030 15:00:00 GMT")
	s.want(404, "HEAD "+upload, "")
	s.want(200, "POST /objects/b", "", digestOf(body), "Size: 100000").lists("b")

	for sent, code := range map[string]string{"abd": "digest-mismatch", "abcd": "upload-ended"} {
		upload = begin("abc")
		s.want(403, "PUT "+upload, sent).says(code)
		s.want(404, "HEAD "+upload, "")
	}
	upload = begin("abc")
	s.want(200, "DELETE "+upload, "")
	s.want(404, "PUT "+upload, "abc")
	s.want(200, "PUT "+begin(""), "").has("Object-Version: 2")
}

func TestLostServersAre503(t *testing.T) {
	s := newSite(t, setup{})
	s.put("a", "content")
	s.get("/readyz")
	s.Servers[0].Stop()
	s.Servers[1].Stop()
	s.get("/objects/a").is("content")
	s.want(503, "PUT /objects/b", "x", digestOf("x")).has("Retry-After: 1")
	s.want(503, "POST /objects/b", "", digestOf("x"), "Size: 1")
	s.want(503, "GET /readyz", "")
	s.Servers[2].Stop()
	s.want(503, "GET /objects/a", "").has("ETag: ").says("unreadable")
	s.want(503, "HEAD /objects/a", "")
}

func TestAFailureMidStreamAbortsTheConnection(t *testing.T) {
	s := newSite(t, setup{})
	// The second part was never stored, so the read fails once it has begun.
	text := strings.Repeat(noise(5, 4000), 400)
	version := s.Put("a", []byte(text))
	lost := version.Parts[0]
	lost.Hash = content.Sum([]byte("lost"))
	version.Parts, version.Size, version.Op, version.Hash = append(version.Parts, lost), 2*version.Size, "second", "parts:x"
	s.commit(version)
	for _, header := range []string{"Accept-Encoding: identity", "Accept-Encoding: gzip", "Range: bytes=0-", "Range: bytes=0-99999,-5"} {
		if r := s.send("GET /objects/a", "", header); r.StatusCode >= 300 || r.err == nil {
			t.Errorf("%s: status %d and %d bytes, with error %v", header, r.StatusCode, len(r.body), r.err)
		}
	}
}

func BenchmarkSmallGet(b *testing.B) {
	s := newSite(b, setup{})
	s.put("a", noise(6, 4096))
	b.ReportAllocs()
	b.SetParallelism(16)
	b.ResetTimer()
	b.RunParallel(func(pb *testing.PB) {
		for pb.Next() {
			response, err := s.client.Get("http://" + s.address + "/objects/a")
			if err != nil {
				b.Error(err)
				return
			}
			if n, _ := io.Copy(io.Discard, response.Body); n != 4096 {
				b.Errorf("got %d bytes", n)
			}
			response.Body.Close()
		}
	})
	b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "GETs/s")
}
