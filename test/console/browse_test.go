package console_test

import (
	"fmt"
	"net/url"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
	"golang.org/x/sync/errgroup"

	"hexad/test/harness"
)

// putMany stores objects whose names have the numbers from 0 in them.
func putMany(t *testing.T, server *harness.Server, format string, count int) {
	t.Helper()
	var group errgroup.Group
	group.SetLimit(32)
	for _, name := range numbered(format, 0, count) {
		group.Go(func() error {
			_, err := server.Put(t.Context(), name, []byte("the same"))
			return err
		})
	}
	must(t, group.Wait())
}

func numbered(format string, from, to int) (names []string) {
	for i := from; i < to; i++ {
		names = append(names, fmt.Sprintf(format, i))
	}
	return names
}

func testBrowse(t *testing.T, s *suite) {
	server := s.serve(t, nil)
	put(t, server, "a.txt", "first")
	put(t, server, "logs/", "") // as `hexad put` stores a directory
	putMany(t, server, "logs/day/%03d", 205)
	b := s.visit(t, server.URL)

	b.shows("a.name", "logs", "a.txt")
	b.click("table", "logs")
	b.shows("a.name", "day")
	b.click("table", "day")
	b.shows("a.name", numbered("%03d", 0, 100)...)
	b.click("footer", "Next")
	b.shows("a.name", numbered("%03d", 100, 200)...)
	b.click("footer", "Next")
	b.shows("a.name", numbered("%03d", 200, 205)...)
	b.shows("footer button", "Previous")
	b.click("footer", "Previous")

	b.click("table", "150")
	b.shows(".preview pre", "the same")
	b.shows("a.name[aria-current]", "150")
	b.shows(".shards .badge, .panel h3 .badge", "6 of 6", "1")
	b.do(chromedp.Reload())
	b.shows(".panel h2", "150")
	b.click(".trail", "Files")
	b.shows("a.name", "logs", "a.txt")

	b.open(opened("never stored"))
	b.says(".panel", "No such object")

	server.Kill()
	b.click("table", "logs")
	b.says("main [role=alert]", "cannot be reached")
	must(t, server.Start(t.Context()))
	b.click("main", "Try again")
	b.shows("a.name", "day")
}

func testSearch(t *testing.T, s *suite) {
	server := s.serve(t, nil)
	// The server is asked for a thousand names at a time; the rest lie beyond them.
	putMany(t, server, "bulk/%04d", 1005)
	put(t, server, "docs/Annual Report.pdf", "%PDF", "Content-Type", "application/pdf", "X-Meta-Owner", "ana")
	put(t, server, "photos/report.png", strings.Repeat("x", 5000), "Content-Type", "image/png")
	b := s.visit(t, server.URL)

	b.press("/")
	b.enter("[role=search] :focus", "REPORT\r")
	b.shows("a.name", "docs/Annual Report.pdf", "photos/report.png")
	b.enter("main [name=words]", "report annual\r")
	b.shows("a.name", "docs/Annual Report.pdf")
	b.enter("main [name=words]", "bulk/09\r")
	b.shows("a.name", numbered("bulk/%04d", 900, 1000)...)
	b.enter("main [name=words]", "bulk/0\r")
	b.shows("a.name", numbered("bulk/%04d", 0, 100)...)
	b.click("footer", "Next")
	b.shows("a.name", numbered("bulk/%04d", 100, 200)...)

	b.enter("main [name=words]", "")
	b.click("main", "Filters")
	b.enter("[name=meta]", "owner=ana\r")
	b.shows("a.name", "docs/Annual Report.pdf")
	for terms, want := range map[string][]string{
		"type=image":                   {"photos/report.png"},
		"min_size=4KB":                 {"photos/report.png"},
		"prefix=docs&since=2001-01-01": {"docs/Annual Report.pdf"},
		"words=" + url.QueryEscape(strings.TrimPrefix(harness.Digest([]byte("%PDF")), "SHA-256=")): {"docs/Annual Report.pdf"},
	} {
		b.open("#search?" + terms)
		b.shows("a.name", want...)
	}
	b.open("#search?until=2001-01-01")
	b.says("main", "Nothing matches")
	b.open("#search?min_size=lots")
	b.says("[role=alert]", "must be a number of bytes")
}

func testKeyboard(t *testing.T, s *suite) {
	server := s.serve(t, nil)
	for _, name := range []string{"one", "three", "two"} {
		put(t, server, name, "this is "+name)
	}
	b := s.visit(t, server.URL)
	focused := `(document.activeElement.ariaLabel ?? document.activeElement.textContent)`
	tabTo := func(label string) {
		t.Helper()
		for range 30 {
			if b.press(kb.Tab); await(b, focused, func(string) error { return nil }) == label {
				return
			}
		}
		t.Fatalf("Tab does not reach %q", label)
	}

	b.shows("a.name", "one", "three", "two")
	tabTo("one")
	b.press(kb.ArrowDown + kb.ArrowDown + kb.ArrowUp + kb.Enter)
	b.shows(".preview pre", "this is three")
	b.until(`document.activeElement.matches('.panel h2')`)
	tabTo("Share")
	b.press(kb.Enter)
	b.says("dialog", "does not expire")
	b.press(kb.Escape)
	b.until(`!document.querySelector('dialog') && ` + focused + ` === 'Share'`)
	b.press(kb.Escape)
	b.until(`!document.querySelector('.panel') && ` + focused + ` === 'three'`)

	tabTo("Select two")
	b.press(" ")
	tabTo("Delete selected")
	b.press(kb.Enter)
	tabTo("Delete")
	b.press(kb.Enter)
	b.shows("a.name", "one", "three")
	wantAbsent(t, server, "two")
}
