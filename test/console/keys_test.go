package console_test

import (
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"hexad/test/harness"
)

// On plain HTTP off localhost, where a browser has no crypto.subtle and no clipboard API.
func testKeys(t *testing.T, s *suite) {
	server := s.serve(t, harness.Env{"ADMIN_KEY": adminKey})
	put(t, server, "secret", "first")
	b := s.visit(t, strings.Replace(server.URL, "127.0.0.1", plainHost, 1))
	b.until(`!isSecureContext`)
	b.says("main", "not encrypted")
	b.signIn("admin:wrong-secret")
	b.says("[role=alert]", "is wrong")
	b.signIn(adminKey)
	b.shows("a.name", "secret")
	b.do(chromedp.Reload())
	b.shows("a.name", "secret")

	b.click("table", "Share secret")
	forADay := b.text("dialog code")
	b.enter("dialog [name=expires]", "7")
	b.enter("dialog [name=version]", "V")
	b.says("dialog code", "version=1")
	forAWeek := b.text("dialog code")
	b.click("dialog", "Copy the link")
	b.until(`document.querySelector('dialog .icon-check')`)
	b.click("dialog", "Done")
	b.drop(writeFile(t, t.TempDir(), "secret", "second"))
	b.shows(".tray h2", "1 file uploaded")
	wantLink(t, server, forADay, "second", 24*time.Hour)
	wantLink(t, server, forAWeek, "first", 7*24*time.Hour)

	b.click("header", "Sign out")
	b.shows("h1", "Sign in to Hexad")
	b.until(`sessionStorage.length + localStorage.length === 0 && !document.cookie`)
}

func wantLink(t *testing.T, server *harness.Server, link, content string, life time.Duration) {
	t.Helper()
	parsed, err := url.Parse(link)
	must(t, err)
	stranger := *server.Client
	stranger.Key = ""
	answer, err := stranger.Expect(t.Context(), http.StatusOK, http.MethodGet, parsed.RequestURI(), nil)
	must(t, err)
	expires, err := strconv.ParseInt(parsed.Query().Get("expires"), 10, 64)
	must(t, err)
	if left := time.Until(time.Unix(expires, 0)); string(answer.Body) != content || (life-left).Abs() > time.Hour {
		t.Errorf("%s gives %q for %s, want %q for %s", link, answer.Body, left, content, life)
	}
}

func testFewRights(t *testing.T, s *suite) {
	server := s.serve(t, harness.Env{"ADMIN_KEY": adminKey})
	put(t, server, "public/leaflet", "for all")
	put(t, server, "private/salaries", "for few")
	_, err := server.Expect(t.Context(), http.StatusOK, http.MethodPost, "/keys/",
		[]byte(`{"ID":"guest","Secret":"guest-secret","Read":["public/"],"Write":["inbox/"]}`))
	must(t, err)
	file := writeFile(t, t.TempDir(), "letter", "hello")
	b := s.visit(t, server.URL)
	b.signIn("guest:guest-secret")

	b.shows("a.name", "public")
	b.shows(".side nav a", "Files", "Search", "Deleted")
	b.click("table", "public")
	b.click("table", "leaflet")
	b.shows(".preview pre", "for all")
	b.shows(".panel .button, .view-head .button, .versions button, [type=checkbox]", "Download", "Share")
	b.says(".panel h3", "6 of 6")
	b.open(opened("private/salaries"))
	b.says(".panel [role=alert]", "has no read right")
	b.open("#cluster")
	b.says("main", "needs an administrator")

	b.open("#files")
	b.click(".places", "inbox/write")
	b.says("main", "can add files here, but not see them")
	b.drop(file)
	b.shows(".tray h2", "1 file uploaded")
	wantStored(t, server, "inbox/letter", "hello")

	_, err = server.Expect(t.Context(), http.StatusOK, http.MethodDelete, "/keys/guest", nil)
	must(t, err)
	b.drop(file)
	b.says(".gate [role=alert]", "no longer works")
}
