package console_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"

	"hexad/test/harness"
)

// zoned starts a cluster of three zones, with two racks in each.
func (s *suite) zoned(t *testing.T, env harness.Env) *harness.Store {
	t.Helper()
	store := harness.Cluster(t, s.programs, harness.Options{Env: env, APIServers: 1})
	for i, server := range store.Data {
		server.Env["ZONE"], server.Env["RACK"] = []string{"east", "north", "west"}[i%3], "r"+strconv.Itoa(i/3+1)
	}
	must(t, store.Start(t.Context()))
	return store
}

func runPass(t *testing.T, server *harness.Server, task string) {
	t.Helper()
	_, err := server.Expect(t.Context(), http.StatusOK, http.MethodPost, "/cluster/"+task, nil)
	must(t, err)
}

// startLongPass starts a collection that waits out the grace, which outlasts the test.
func startLongPass(t *testing.T, server *harness.Server) {
	t.Helper()
	put(t, server, "garbage", "for the collector to mark")
	_, err := server.Expect(t.Context(), http.StatusOK, http.MethodDelete, harness.VersionPath("garbage", 1), nil)
	must(t, err)
	var asking sync.WaitGroup
	t.Cleanup(asking.Wait)
	asking.Go(func() { _, _ = server.Do(t.Context(), http.MethodPost, "/cluster/gc", []byte(`{"wait":true}`)) })
}

func (b *tab) usePhone() {
	b.t.Helper()
	b.do(chromedp.EmulateViewport(360, 740, chromedp.EmulateMobile, chromedp.EmulateTouch, chromedp.EmulatePortrait))
}

func (b *tab) prefer(scheme string) {
	b.t.Helper()
	call(b, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}}})
	b.until(`document.documentElement.dataset.theme === ` + literal(scheme))
}

func testClusterAndPhone(t *testing.T, s *suite) {
	store := s.zoned(t, nil)
	api, content := store.API[0], string(harness.Random(1, 1<<20))
	long := strings.Repeat("unbroken", 30)
	put(t, api, "original", content)
	put(t, api, long+"/"+long, content, "X-Meta-"+long, long)
	runPass(t, api, "gc")
	b := s.visit(t, api.URL)

	b.click("nav", "Cluster")
	b.shows(".zone h3 bdi", "east", "north", "west")
	b.shows(".zone:first-child h4 bdi, .zone:first-child .server strong", "r1", store.Data[0].Address, "r2", store.Data[3].Address)
	b.says(".figure", "survives losing any zone")
	b.says(".figure", "1.0 MiB by storing duplicates once")
	b.says(".figure", "Journal on")

	answer, err := api.Expect(t.Context(), http.StatusOK, http.MethodGet, "/locate/"+url.PathEscape(strings.TrimPrefix(harness.Digest([]byte(content)), "SHA-256=")), nil)
	must(t, err)
	var located map[int]string
	must(t, json.Unmarshal(answer.Body, &located))
	b.open(opened("original"))
	b.shows(".shards div.clipped", located[0], located[1], located[2], located[3], located[4], located[5])
	b.says(".shards", store.Data[4].Address+"north · r2")

	lost := store.Data[4]
	must(t, lost.Stop(t.Context()))
	b.click("nav", "Cluster")
	b.shows(".server.critical strong", lost.Address)
	b.says("main .callout", lost.Address)
	b.open(opened("original"))
	b.says(".panel h3", "5 of 6")
	b.shows(".shards .missing div.clipped", "Missing")

	must(t, os.RemoveAll(lost.Root))
	must(t, lost.Start(t.Context()))
	b.click("nav", "Cluster")
	b.says(".figure", "6 of")
	b.click("main", "Repair now")
	b.says(".notice", "Repair is done")
	b.says(".passes", "Repair")
	b.open(opened("original"))
	b.says(".panel h3", "6 of 6")

	b.click("nav", "Cluster")
	b.click("main", "Scrub now")
	b.says(".passes", "shards verified")
	startLongPass(t, api)
	b.says(".passes li:has(progress)", "CollectionRunning")

	checkPhone(b, "#files", "#files?folder="+long+"/", opened(long+"/"+long), "#search?prefix=u", "#deleted", "#cluster")
}

// checkPhone sees that each page fits a small screen, that its controls have names, and that it can be dark.
func checkPhone(b *tab, fragments ...string) {
	b.t.Helper()
	b.usePhone()
	for _, fragment := range fragments {
		b.open(fragment)
		b.until(`!document.querySelector('.loading')`)
		b.until(fmt.Sprintf(`document.documentElement.scrollWidth <= 360 /* %.20s */`, fragment))
		b.until(visible("a, button, input, select") + `.every(e => e.getBoundingClientRect().right <= 360 && (e.ariaLabel || e.textContent || e.labels[0].textContent))`)
	}
	b.click("nav", "Files")
	b.click("table", "original")
	b.shows("a.name")
	b.click(".panel", "Close")
	b.says("a.name", "original")

	const dark = `getComputedStyle(document.body).backgroundColor.match(/\d+/)[0] < 50`
	b.prefer("light")
	b.until(`!(` + dark + `)`)
	b.prefer("dark")
	b.until(dark)
	b.click("header", "Switch between light and dark")
	b.do(chromedp.Reload())
	b.until(`document.querySelector('h1') && !(` + dark + `)`)
}
