package native

import (
	"fmt"
	"regexp"
	"testing"
	"time"
)

// newKeyedSite has its clock where adding a removed key again waits least.
func newKeyedSite(t *testing.T) *site {
	s := newSite(t, setup{key: adminKey})
	s.clock.Add(int64(999 * time.Millisecond))
	return s
}

func (s *site) beginUpload(name, body string) string {
	s.t.Helper()
	return s.want(201, "POST /objects/"+name, "", digestOf(body), fmt.Sprint("Size: ", len(body))).Header.Get("Location")
}

func TestAHashGrantsOnlyWhatCanBeReadNow(t *testing.T) {
	s := newKeyedSite(t)
	reader := s.newKey("reader", `"Read":[""],"Write":["tmp/"],"Admin":["tmp/"]`)
	s.put("removed", "removed")
	s.want(200, "DELETE /objects/removed?version=1", "")
	s.put("latest?ttl=1s", "expired latest")
	s.put("older?ttl=1s", "expired older")
	s.put("older", "hidden")
	s.want(200, "DELETE /objects/older", "")
	s.want(200, "PUT /collections/purged", "")
	s.put("purged/a", "purged")
	s.want(200, "DELETE /collections/purged?purge=true", "")
	s.clock.Add(int64(time.Second))
	for _, body := range []string{"removed", "expired latest", "expired older", "purged"} {
		reader.want(404, "GET /locate/"+hashOf(body), "")
		reader.want(200, "PUT "+reader.beginUpload("tmp/a", body), "")
		reader.want(404, "GET /objects/tmp/a", "")
	}
	reader.get("/locate/" + hashOf("hidden"))
	reader.want(200, "POST /objects/tmp/a", "", digestOf("hidden"), "Size: 6")

	// The store's admin, as everyone is without keys, can recover what has no name.
	for _, admin := range []*site{s, newSite(t, setup{})} {
		admin.put("lost", "lost")
		admin.want(200, "DELETE /objects/lost?version=1", "")
		admin.get("/locate/" + hashOf("lost"))
		admin.want(200, "POST /objects/found", "", digestOf("lost"), "Size: 4")
		admin.get("/objects/found").is("lost")
	}
}

func TestAURLForAVersionServesNoOther(t *testing.T) {
	s := newKeyedSite(t)
	anyone := s.as("")
	s.put("a", "signed")
	link := s.want(200, "POST /sign/a?version=1&expires=7d", "").text("Path")
	anyone.get(link).is("signed")
	s.want(404, "POST /sign/a?version=2", "")

	// Another store with the same admin key is this one after the numbers have restarted.
	later := newKeyedSite(t)
	later.put("a", "unrelated").has("Object-Version: 1")
	later.as("").want(404, "GET "+link, "").says("signed for")
	later.as("").want(404, "HEAD "+link, "")
	later.as("").want(403, "GET "+regexp.MustCompile(`identity=\w+&`).ReplaceAllString(link, ""), "").says("bad-signature")
	s.want(400, "GET /objects/a?identity=x", "")
}

func TestAddingAKeyAgainRevivesNoURL(t *testing.T) {
	s := newKeyedSite(t)
	s.put("a", "one")
	var ended []string
	for range 3 {
		signer := s.newKey("signer", `"Admin":["a"]`)
		for _, request := range ended {
			s.as("").want(403, request, "one", digestOf("one")).says("bad-signature")
		}
		for _, method := range []string{"GET", "PUT"} {
			request := method + " " + signer.want(200, "POST /sign/a?method="+method, "").text("Path")
			s.as("").want(200, request, "one", digestOf("one"))
			ended = append(ended, request)
		}
		s.want(200, "DELETE /keys/signer", "")
	}
}
