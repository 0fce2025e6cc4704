package native

import (
	"net/http"
	"regexp"
	"strings"
	"testing"
	"time"

	"hexad/lib/access"
	"hexad/lib/object"
	"hexad/lib/object/objecttest"
)

// addedRoutes stand for those of other packages.
func addedRoutes() []Route {
	echo := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, _ = w.Write([]byte(access.PrincipalOf(r.Context()).ID() + ":" + r.PathValue("path")))
	})
	return []Route{
		{Method: "POST", Pattern: "/added/{path}", Summary: "Says nothing of its need", Handler: echo},
		{Method: "GET", Pattern: "/console/{path...}", Need: NeedNothing, Summary: "The console", Handler: echo},
	}
}

// The expected statuses are spelled out, not derived from Route.Need, so that a
// new route fails this test until someone has decided who may use it.
func TestEveryRouteChecksAccess(t *testing.T) {
	s := newSite(t, setup{key: adminKey, config: Config{Routes: addedRoutes()}, rig: objecttest.Options{Journal: true}})
	s.want(200, "PUT /collections/secret", "")
	s.put("secret/name", "classified")
	closed, filtered, open := [3]int{401, 401, 403}, [3]int{401, 401, 200}, [3]int{200, 200, 200}
	noUpload := [3]int{404, 401, 404}
	expected := map[string][3]int{ // with no key, a wrong key, and rights only elsewhere
		"GET /objects/": filtered, "GET /search": filtered, "GET /versions/": filtered, "GET /collections/": filtered, "GET /metrics": filtered,
		"GET /objects/{name...}": closed, "PUT /objects/{name...}": closed, "POST /objects/{name...}": closed, "DELETE /objects/{name...}": closed,
		"GET /versions/{name...}": closed, "POST /copy/{name...}": closed, "POST /sign/{name...}": closed, "POST /submit": closed,
		"GET /collections/{collection}": closed, "PUT /collections/{collection}": closed, "DELETE /collections/{collection}": closed,
		"GET /keys/": closed, "POST /keys/": closed, "DELETE /keys/{id}": closed, "POST /reseal": closed, "POST /added/{path}": closed,
		"GET /changes": filtered, "GET /cursors/": closed, "GET /cursors/{cursor}": closed, "PUT /cursors/{cursor}": closed, "DELETE /cursors/{cursor}": closed,
		"GET /locate/{hash...}": {401, 401, 404}, "GET /whoami": {200, 401, 200},
		"HEAD /temp/{token...}": noUpload, "PUT /temp/{token...}": noUpload, "DELETE /temp/{token...}": noUpload,
		"GET /healthz": open, "GET /readyz": open, "GET /openapi.json": open, "GET /": open, "GET /console/{path...}": open,
	}
	fill := strings.NewReplacer("{name...}", "secret/name", "{collection}", "secret", "{hash...}", hashOf("classified"),
		"{token...}", strings.Repeat("A", 43), "{id}", "other", "{cursor}", "x", "{path}", "x", "{path...}", "x")
	callers := [3]*site{s.as(""), s.as("admin:wrong-secret"), s.newKey("other", `"Admin":["other/"]`)}
	for _, route := range s.handler.Routes() {
		statuses, decided := expected[route.Method+" "+route.Pattern]
		if !decided {
			t.Errorf("say here who may use %s %s", route.Method, route.Pattern)
			continue
		}
		request := route.Method + " " + fill.Replace(route.Pattern)
		for i, caller := range callers {
			r := caller.want(statuses[i], request, "")
			if r.StatusCode == 200 && statuses != open && strings.Contains(r.body, "secret") {
				t.Errorf("%s shows caller %d too much: %s", request, i, r.body)
			}
			if route.Method == "GET" {
				caller.want(statuses[i], "HEAD "+fill.Replace(route.Pattern), "")
			}
		}
		for _, foreign := range []string{"Sec-Fetch-Site: cross-site", "Sec-Fetch-Site: same-site", "Origin: http://127.0.0.1:1", "Origin: null"} {
			s.want(403, request, "", foreign).has("Access-Control-Allow-Origin: ")
		}
	}
	s.get("/versions/").lists("secret/name")
	s.want(200, "POST /added/x", "").is("admin:x")
	s.want(302, "GET /", "", "Accept: text/html").has("Location: /console/")
}

func TestRightsAreSeparate(t *testing.T) {
	s := newSite(t, setup{key: adminKey})
	s.put("a/1", "one")
	s.put("b/1", "secret")
	reader, writer := s.newKey("reader", `"Read":["a/"]`), s.newKey("writer", `"Write":["a/"]`)
	both := s.newKey("both", `"Read":["a/"],"Write":["a/"]`)
	reader.get("/objects/a/1").is("one")
	reader.get("/locate/" + hashOf("one"))
	reader.get("/search?hash=" + hashOf("secret")).is("")
	reader.get("/objects/?delimiter=/").lists("a/")
	reader.get("/whoami").says(`"Authentication":true,"ID":"reader","Read":["a/"]`)
	reader.want(403, "DELETE /objects/a/1", "").says("write right")
	reader.want(403, "POST /sign/a/1?method=PUT", "")
	writer.put("a/2", "two")
	writer.want(403, "GET /objects/a/2", "")
	writer.get("/versions/").is("")
	both.want(403, "PUT /collections/a?public=true", "")
	both.want(403, "POST /copy/a/3?from=b/1", "")
	both.want(403, "POST /submit?name=b/2", "")

	// A hash alone gives nothing: the bytes must be sent.
	both.want(200, "POST /objects/a/3", "", digestOf("one"), "Size: 3")
	writer.want(201, "POST /objects/a/3", "", digestOf("one"), "Size: 3")
	upload := both.want(201, "POST /objects/a/4", "", digestOf("secret"), "Size: 6").Header.Get("Location")
	both.want(404, "GET /locate/"+hashOf("secret"), "")
	both.want(200, "PUT "+upload, "")
	both.want(404, "GET /objects/a/4", "")
	s.as("").want(200, "PUT "+upload, "secret").lists("a/4")

	if listed := s.get("/keys"); listed.text("ID") != "both reader writer" || strings.Contains(listed.body, "secret-of") {
		t.Errorf("keys: %s", listed.body)
	}
	s.want(409, "POST /keys", `{"ID":"both","Read":[""]}`)
	s.want(200, "DELETE /keys/reader", "")
	reader.want(401, "GET /objects/a/1", "").has(`WWW-Authenticate: Basic realm="Hexad", charset="UTF-8"`)
	reader.want(401, "GET /objects/a/1", "", "X-Requested-With: console").has("WWW-Authenticate: ")
	s.as("").want(401, "GET /objects/a/1", "", "Authorization: Bearer x").says("Basic")
}

func TestPublicCollections(t *testing.T) {
	s := newSite(t, setup{key: adminKey})
	anyone := s.as("")
	s.put("pub/a", "old")
	s.put("pub/a", "new")
	s.put("public", "private")
	anyone.want(401, "GET /objects/pub/a", "")
	s.want(200, "PUT /collections/pub?public=true", "")
	anyone.get("/objects/pub/a").is("new")
	anyone.get("/objects/pub/a", "Sec-Fetch-Site: cross-site").has("Cross-Origin-Resource-Policy: cross-origin", "Access-Control-Allow-Origin: ")
	for _, request := range []string{"GET /objects/pub/a?version=1", "GET /versions/pub/a", "GET /objects/?prefix=pub/", "GET /objects/public", "DELETE /objects/pub/a", "PUT /objects/pub/b"} {
		anyone.want(401, request, "")
	}
	s.want(200, "PUT /collections/pub?public=false", "")
	anyone.want(401, "GET /objects/pub/a", "")
}

func TestAPublicListingEndsWithBeingPublic(t *testing.T) {
	s := newSite(t, setup{})
	_, err := s.Store.SetCollection(t.Context(), "pub", func(rules *object.Rules, _ bool) error {
		rules.Public, rules.Documents = true, map[string]string{object.ListedDocument: "public-read", "other": "kept"}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	s.want(200, "PUT /collections/pub?public=false", "")
	s.want(200, "PUT /collections/pub?public=true", "")
	if found, err := s.Store.Collection(t.Context(), "pub"); err != nil || len(found.Documents) != 1 || found.Documents["other"] != "kept" {
		t.Errorf("the documents are %v: %v", found.Documents, err)
	}
}

func TestSignedURLs(t *testing.T) {
	s := newSite(t, setup{key: adminKey})
	anyone, signer := s.as(""), s.newKey("signer", `"Read":["a"],"Write":["a"]`)
	s.put("a", "one")
	s.put("a", "two")
	s.put("ab", "other")
	read := signer.want(200, "POST /sign/a?version=1&expires=90s", "").says(`"Expires":"2030-01-31T14:01:30Z"`).text("Path")
	write := signer.want(200, "POST /sign/a?method=put", "").text("Path")
	anyone.get(read, "Sec-Fetch-Site: cross-site").is("one").has("Access-Control-Allow-Origin: *")
	anyone.want(204, "OPTIONS "+write, "", "Access-Control-Request-Method: PUT").has("Access-Control-Allow-Methods: PUT")
	anyone.want(200, "PUT "+write, "three", digestOf("three"))
	for _, request := range []string{
		"PUT " + read, "GET " + write, "PUT " + write + "&ttl=1s", "GET " + strings.Replace(read, "/a?", "/ab?", 1),
		"GET " + strings.Replace(read, "version=1", "version=2", 1), "GET " + strings.Replace(read, "&version=1", "", 1),
		"GET " + strings.Replace(read, "expires=1", "expires=2", 1), "GET " + strings.Replace(read, "key=signer", "key=admin", 1),
		"GET " + regexp.MustCompile(`signature=[^&]*`).ReplaceAllString(read, "signature="),
	} {
		anyone.want(403, request, "x", digestOf("x")).says("bad-signature")
	}
	for _, request := range []string{"DELETE " + write, "POST " + write, "GET " + strings.Replace(read, "/objects/", "/versions/", 1)} {
		anyone.want(401, request, "")
	}
	s.clock.Add(int64(90 * time.Second))
	anyone.want(403, "GET "+read, "").says("expired")
	s.want(200, "DELETE /keys/signer", "")
	anyone.want(403, "PUT "+write, "x", digestOf("x"))

	s.put("..", "dots")
	anyone.get(s.want(200, "POST /sign/-?name=..", "").text("Path")).is("dots")
}

func TestOtherSitesCannotUseAnOpenStore(t *testing.T) {
	s := newSite(t, setup{config: Config{Hosts: []string{"store.example"}}})
	s.put("a", "private")
	s.get("/objects/a").has("Cross-Origin-Resource-Policy: same-origin", "X-Frame-Options: SAMEORIGIN", "X-Content-Type-Options: nosniff")
	for headers, status := range map[string]int{
		"Host: rebound.example:12345": 403, "Host: store.example:12345": 200, "Host: localhost": 200,
		"Sec-Fetch-Site: same-origin": 200, "Sec-Fetch-Site: none": 200, "Origin: http://" + s.address: 200, "Origin: http://other.example": 403,
		"Sec-Fetch-Site: cross-site|Sec-Fetch-Mode: no-cors|Sec-Fetch-Dest: script":    403,
		"Sec-Fetch-Site: cross-site|Sec-Fetch-Mode: navigate|Sec-Fetch-Dest: iframe":   403,
		"Sec-Fetch-Site: cross-site|Sec-Fetch-Mode: navigate|Sec-Fetch-Dest: document": 200,
	} {
		s.want(status, "GET /objects/a", "", strings.Split(headers, "|")...)
	}
	s.want(403, "POST /submit", form(file("a.txt", "x")), formType, "Sec-Fetch-Site: cross-site", "Sec-Fetch-Mode: navigate", "Sec-Fetch-Dest: document")
	s.want(403, "OPTIONS /objects/a", "", "Origin: http://other.example", "Access-Control-Request-Method: PUT").has("Access-Control-Allow-Origin: ")
	s.want(403, "GET /objects/a?signature=x&expires=9999999999&key=", "", "Origin: http://other.example")

	for contentType, policy := range map[string]string{
		"text/html": "sandbox", "TEXT/HTML; charset=utf-8": "sandbox", "image/svg+xml": "sandbox", "application/xhtml+xml": "sandbox", "text/xml": "sandbox",
		"image/png;a=b, text/html": "sandbox", "unknown/unknown": "sandbox", "application/pdf": "", "image/png": "",
	} {
		s.put("page", "<script>1</script>", "Content-Type: "+contentType)
		s.get("/objects/page").has("Content-Security-Policy: " + policy)
		s.want(206, "GET /objects/page", "", "Range: bytes=0-").has("Content-Security-Policy: " + policy)
	}
}
