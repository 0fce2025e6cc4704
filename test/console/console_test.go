// Package console_test uses the web console as a visitor does: in headless
// Chromium, with mouse and keyboard, against the real programs.
package console_test

import (
	"context"
	"net/http"
	"net/url"
	"testing"

	"github.com/chromedp/chromedp"

	"hexad/test/harness"
	"hexad/test/services"
)

// plainHost is loopback under a name that a browser does not trust, so it
// withholds what it would from any server on plain HTTP.
const plainHost = "console.test"

const adminKey = "admin:correct-horse"

// suite is what the tests share: one browser, and the programs built once.
type suite struct {
	browser  context.Context
	programs *harness.Programs
}

func TestConsole(t *testing.T) {
	s := newSuite(t)
	for name, test := range map[string]func(*testing.T, *suite){
		"MissedClick":     testMissedClick,
		"Browse":          testBrowse,
		"Search":          testSearch,
		"Keyboard":        testKeyboard,
		"Upload":          testUpload,
		"UploadMishaps":   testUploadMishaps,
		"Versions":        testVersions,
		"DeleteFolders":   testDeleteFolders,
		"Preview":         testPreview,
		"HostileNames":    testHostileNames,
		"HostileContent":  testHostileContent,
		"Keys":            testKeys,
		"FewRights":       testFewRights,
		"ClusterAndPhone": testClusterAndPhone,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, s)
		})
	}
}

func newSuite(t *testing.T) *suite {
	t.Helper()
	allocator, stopAllocator := chromedp.NewExecAllocator(context.Background(), append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(services.Tool(t, "chromium")), chromedp.DisableGPU,
		chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true), chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("host-resolver-rules", "MAP "+plainHost+" 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
		chromedp.Flag("lang", "en-US"), chromedp.WSURLReadTimeout(harness.Patience))...)
	t.Cleanup(stopAllocator)
	browser, stopBrowser := chromedp.NewContext(allocator)
	t.Cleanup(stopBrowser)
	must(t, chromedp.Do(browser))
	s := &suite{browser: browser, programs: &harness.Programs{}}
	t.Cleanup(func() { must(t, s.programs.Close()) })
	return s
}

// serve starts a store of the test's own.
func (s *suite) serve(t *testing.T, env harness.Env) *harness.Server {
	t.Helper()
	store := harness.Serve(t, s.programs, harness.Options{Env: env})
	must(t, store.Start(t.Context()))
	return store.API[0]
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func put(t *testing.T, server *harness.Server, name, data string, headers ...string) {
	t.Helper()
	_, err := server.Expect(t.Context(), http.StatusOK, http.MethodPut, harness.ObjectPath(name), []byte(data),
		append(headers, "Digest", harness.Digest([]byte(data)))...)
	must(t, err)
}

func wantStored(t *testing.T, server *harness.Server, name, want string) {
	t.Helper()
	got, err := server.Get(t.Context(), name, 0)
	if err != nil || string(got) != want {
		t.Fatalf("%q holds %d bytes, %.40q (%v); want %d bytes, %.40q", name, len(got), got, err, len(want), want)
	}
}

func wantAbsent(t *testing.T, server *harness.Server, name string) {
	t.Helper()
	_, err := server.Expect(t.Context(), http.StatusNotFound, http.MethodGet, harness.ObjectPath(name), nil)
	must(t, err)
}

// opened is the fragment that shows an object's panel.
func opened(name string) string { return "#files?open=" + url.QueryEscape(name) }
