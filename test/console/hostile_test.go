package console_test

import (
	"net/url"
	"strconv"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"hexad/test/harness"
)

// Each name is reached by clicking on what the page must show of it.
func testHostileNames(t *testing.T, s *suite) {
	cases := []struct {
		name   string
		clicks []string
	}{
		{".", []string{"."}},
		{"..", []string{".."}},
		{"-", []string{"-"}},
		{"a/../b", []string{"a", "..", "b"}},
		{"/c//", []string{"(no name)", "c", "(no name)", "(no name)"}},
		{`#?%2F%zz+ &open=x\`, []string{`#?%2F%zz+ &open=x\`}},
		{`<img src=x onerror=alert(1)>"'`, []string{`<img src=x onerror=alert(1)>"'`}},
		{"cv\u202efdp.exe\n\x1b", []string{"cvU+202Efdp.exeU+000AU+001B"}},
		{"שלום/مرحبا 😀", []string{"שלום", "مرحبا 😀"}},
		{strings.Repeat("é", 512), []string{strings.Repeat("é", 512)}},
	}
	server := s.serve(t, harness.Env{"ADMIN_KEY": adminKey})
	for i, c := range cases {
		put(t, server, c.name, "content "+strconv.Itoa(i))
	}
	b, stranger := s.visit(t, server.URL), s.visit(t, server.URL)
	b.signIn(adminKey)
	for i, c := range cases {
		content := "content " + strconv.Itoa(i)
		b.shows(".side a[data-view=files]", "Files")
		b.open("#files")
		for _, label := range c.clicks {
			b.click("table", label)
		}
		b.shows(".preview pre", content)
		b.until(`!document.querySelector('.stage img') && document.documentElement.scrollWidth <= innerWidth`)
		b.click(".panel", "Download")
		b.downloaded(content)

		b.click(".panel", "Share")
		link := b.text("dialog code")
		got, err := run(stranger, chromedp.Evaluate[string](`fetch(`+literal(link)+`).then(answer => answer.text())`, chromedp.EvalAwaitPromise))
		if err != nil || got != content {
			t.Errorf("%q: a browser gets %q (%v) from %s", c.name, got, err, link)
		}
		b.click("dialog", "Done")

		b.click(".panel", "Delete")
		b.click("dialog", "Delete")
		b.shows(".versions strong", "v2", "v1")
		wantAbsent(t, server, c.name)
		b.click(".panel", "Restore")
		b.shows(".versions strong", "v3", "v2", "v1")
		wantStored(t, server, c.name, content)
	}

	b.open("#files?folder=" + url.QueryEscape("a/../"))
	b.drop(writeFile(t, t.TempDir(), "<b>", "dropped"))
	b.shows("a.name", "<b>", "b")
	wantStored(t, server, "a/../<b>", "dropped")
}

func testHostileContent(t *testing.T, s *suite) {
	const (
		script  = `<script>try { sessionStorage.ran = 1 } catch {} try { top.ran = 1 } catch {}</script>`
		markup  = `<h1>stored</h1>` + script
		drawing = `<svg xmlns="http://www.w3.org/2000/svg" width="37" height="20">` + script + `</svg>`
		harmed  = `window.ran || sessionStorage.ran`
	)
	server := s.serve(t, nil)
	put(t, server, "page.html", markup, "Content-Type", "text/html", "X-Meta-Note", script)
	put(t, server, "drawing.svg", drawing, "Content-Type", "image/svg+xml")
	put(t, server, "disguised.pdf", markup, "Content-Type", "application/pdf; a=b, text/html")
	b := s.visit(t, server.URL)

	b.click("table", "page.html")
	b.shows(".preview pre", markup)
	b.says(".facts", script)
	b.click("table", "drawing.svg")
	b.until(`document.querySelector('.preview img').naturalWidth === 37`)
	b.click("table", "disguised.pdf")
	b.says(".preview", "Download this PDF")

	// Even a mistake in the console could not turn a name into markup.
	b.until(`(() => { try { document.createElement('p').innerHTML = '<b>' } catch { return true } })()`)
	b.until(`!(` + harmed + `)`)

	// Nor does a shared link run anything, in the tab that holds the key.
	for _, name := range []string{"page.html", "drawing.svg", "disguised.pdf"} {
		b.do(chromedp.Navigate(server.URL + harness.ObjectPath(name)))
	}
	b.do(chromedp.Navigate(server.URL))
	b.until(`document.querySelector('a.name') && !(` + harmed + `)`)
}
