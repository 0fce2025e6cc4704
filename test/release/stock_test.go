package release

import (
	"context"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"hexad/lib/content"
	"hexad/test/harness"
)

// stock is one of everything that a store can hold.
type stock struct {
	visit
	// bytes is what was stored, by the native path of its version.
	bytes    map[string]string
	partTags []string // of the unfinished multipart upload
}

// large is past the size up to which shards are kept in volumes.
const large = 3 << 20

func (s *stock) add(name string, version int64, query, body string, headers ...string) {
	s.t.Helper()
	s.put(url.PathEscape(name)+query, body, headers...)
	s.bytes[harness.VersionPath(name, version)] = body
}

func (s *stock) addObjects() {
	s.send(200, "PUT /collections/docs?keep=2", "")
	s.send(200, "PUT /collections/open?public=true&ttl=30d", "")
	s.send(200, "POST /keys", `{"ID":"reader","Secret":"a-long-reader-secret","Read":["docs/"],"Write":["docs/in/"],"Admin":["own/"]}`)
	s.send(200, "POST /keys", `{"ID":"removed","Secret":"a-long-removed-secret","Read":[""]}`)
	s.send(200, "DELETE /keys/removed", "")

	s.add("empty", 1, "", "")
	s.add("large", 1, "", random(1, large))
	s.add("the same bytes", 1, "", random(1, large))
	s.add("prose", 1, "", prose(large), "Content-Type", "text/plain")
	s.add("short prose", 1, "", prose(20_000))
	s.add("ü/../a+b%\n", 1, "", "an awkward name")
	s.add(strings.Repeat("n", 1024), 1, "", "the longest name")
	s.add("open/a", 1, "", "public, with its collection's TTL")
	s.add("described", 1, "?ttl=1y", "headers", "Content-Type", "text/csv", "Content-Language", "bn", "Content-Disposition", "attachment",
		"Cache-Control", "max-age=5", "X-Meta-City", "Dhaka", "X-Meta-Native", "ঢাকা")
	s.send(200, "POST /copy/copied?from=described", "")
	s.bytes[harness.VersionPath("copied", 1)] = "headers"

	for version := range int64(3) {
		s.add("docs/a", version+1, "", random(uint64(10+version), 40_000))
	}
	// Its number stays spent, and its content is garbage.
	s.put("docs/a", "removed for good")
	s.send(200, "DELETE /objects/docs/a?version=4", "")
	s.add("deleted", 1, "", "behind a marker")
	s.send(200, "DELETE /objects/deleted", "")
	s.put("expired?ttl=1s", "past its TTL")
	harness.Eventually(s.t, func(ctx context.Context) error {
		_, err := s.server.Expect(ctx, 404, "GET", "/objects/expired", nil)
		return err
	})
	s.learn("link", `"Path":"([^"]+)`, unescapeJSON(s.text(200, "POST /sign/described?expires=1d", "")))
}

func (s *stock) addBucket() {
	v := s.throughS3()
	configureBucket(v)
	s.add("box/native", 1, "", "written natively")
	v.send(200, "PUT /box/a", "first")
	v.send(200, "PUT /box/a", "second", "X-Amz-Meta-City", "Dhaka", "X-Amz-Checksum-Sha256", content.Sum([]byte("second")).String())
	v.send(200, "PUT /box/a?tagging", tagging)
	v.send(200, "PUT /box/deleted", "behind a marker")
	v.send(204, "DELETE /box/deleted", "")
	parts := []string{random(2, smallestPart), prose(100_000)}
	v.completeMultipart("/box/parts", v.beginMultipart("/box/parts", parts...)...)
	v.send(200, "PUT /plain", "")
	v.send(200, "PUT /plain/a", "replaced")
	v.send(200, "PUT /plain/a", "unversioned")
	v.presign("plain", "a")
	for path, body := range map[string]string{
		"box/a?version=1": "first", "box/a": "second", "box/deleted?version=1": "behind a marker",
		"box/parts": strings.Join(parts, ""), "plain/a": "unversioned",
	} {
		s.bytes["/objects/"+path] = body
	}
}

// The unfinished resumable upload has two stripes stored, which are compressed.
const resumableSize, resumableStored = 200_000, 64_000

func (s *stock) addUploads() {
	data := prose(resumableSize)
	begun := s.send(201, "POST /objects/resumed?ttl=1y", "", "Digest", harness.Digest([]byte(data)), "Size", fmt.Sprint(len(data)), "X-Meta-Sent", "twice")
	s.learn("token", "^/temp/(.+)", begun.Header.Get("Location"))
	s.send(200, "PUT /temp/{token}", data[:resumableStored])
	s.partTags = s.throughS3().beginMultipart("/box/unfinished", random(3, smallestPart))
}

// carryOn finishes the uploads, and requires the stored counters and rules to apply.
func (s *stock) carryOn() {
	wantObject := func(name, body, metadata string) {
		s.t.Helper()
		if answer := s.send(200, "GET /objects/"+name, ""); string(answer.Body) != body || answer.Header.Get("X-Meta-Sent") != metadata {
			s.t.Errorf("%s has other bytes or metadata than were sent: %v", name, answer.Header)
		}
	}
	s.send(200, "PUT /temp/{token}", prose(resumableSize)[resumableStored:], "Range", fmt.Sprintf("bytes=%d-", resumableStored))
	wantObject("resumed", prose(resumableSize), "twice")
	v := s.throughS3()
	v.completeMultipart("/box/unfinished", append(s.partTags, v.sendPart("/box/unfinished", 2, "the end"))...)
	wantObject("box/unfinished", random(3, smallestPart)+"the end", "in parts")

	s.put("docs/a", "after the upgrade")
	v.send(200, "PUT /box/a", "third")
	v.send(200, "PUT /plain/a", "replaced again")
	runPass(s.t, s.server, "prune", "{}")
	for name, want := range map[string][]int64{"docs/a": {3, 5}, "box/a": {1, 2, 3}, "plain/a": {3}, "deleted": {1, 2}} {
		versions, err := s.server.Versions(s.t.Context(), name)
		check(s.t, err)
		if !slices.EqualFunc(versions, want, func(v harness.Version, number int64) bool { return v.Version == number }) {
			s.t.Errorf("after a write and a prune, %s has %+v, want the numbers %v", name, versions, want)
		}
	}
	s.put("open/b", "gets the collection's TTL")
	if s.as("").send(200, "GET /objects/open/b", "").Header.Get("Object-Expires") == "" {
		s.t.Error("the collection's TTL no longer applies")
	}
}
