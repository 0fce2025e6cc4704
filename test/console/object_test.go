package console_test

import (
	"bytes"
	"encoding/binary"
	"image"
	"image/png"
	"net/http"
	"strings"
	"testing"

	"hexad/test/harness"
)

func testVersions(t *testing.T, s *suite) {
	server := s.serve(t, nil)
	put(t, server, "plan", "draft", "X-Meta-Author", "ana")
	put(t, server, "plan", "final")
	b := s.visit(t, server.URL)

	b.click("table", "plan")
	b.shows(".preview pre", "final")
	b.shows(".versions strong", "v2", "v1")
	b.click(".versions", b.text(".versions li:last-child a"))
	b.shows(".preview pre", "draft")
	b.says(".facts", "authorana")
	b.click(".panel", "Download")
	b.downloaded("draft")
	b.click(".panel", "Restore")
	b.shows(".versions strong", "v3", "v2", "v1")
	wantStored(t, server, "plan", "draft")

	b.click(".versions", "Remove version 2 for good")
	b.click("dialog", "Cancel")
	b.click(".versions", "Remove version 1 for good")
	b.click("dialog", "Remove for good")
	b.shows(".versions strong", "v3", "v2")

	b.click(".panel", "Close")
	b.click("table", "Delete plan")
	b.click("dialog", "Delete")
	b.says("main", "Store your first file")
	wantAbsent(t, server, "plan")
	b.click("nav", "Deleted")
	b.click("table", "plan")
	b.shows(".preview pre", "draft")
	b.click(".versions", "Restore version 2")
	b.says("main", "Nothing deleted")
	wantStored(t, server, "plan", "final")
}

func testDeleteFolders(t *testing.T, s *suite) {
	server := s.serve(t, nil)
	putMany(t, server, "old/deep/%03d", 103)
	put(t, server, "older", "a neighbour")
	b := s.visit(t, server.URL)

	b.click("table", "Select old")
	b.click("footer", "Delete selected")
	b.click("dialog", "Delete")
	b.shows("a.name", "older")

	b.click("nav", "Deleted")
	b.shows("a.name", numbered("old/deep/%03d", 0, 100)...)
	b.click("footer", "Next")
	b.shows("a.name", numbered("old/deep/%03d", 100, 103)...)
	b.click("table", "Restore old/deep/101")
	b.shows("a.name", "old/deep/100", "old/deep/102")
	wantStored(t, server, "old/deep/101", "the same")
}

func encodePNG(t *testing.T, picture image.Image) string {
	t.Helper()
	var encoded bytes.Buffer
	must(t, png.Encode(&encoded, picture))
	return encoded.String()
}

// silence is a WAV file of two seconds.
func silence(t *testing.T) string {
	t.Helper()
	const rate, samples = 8000, 16000
	format, err := binary.Append(nil, binary.LittleEndian, []uint32{16, 1<<16 | 1, rate, rate, 8<<16 | 1})
	must(t, err)
	size := func(n uint32) string { return string(binary.LittleEndian.AppendUint32(nil, n)) }
	return "RIFF" + size(36+samples) + "WAVEfmt " + string(format) + "data" + size(samples) + strings.Repeat("\x80", samples)
}

// With a key, which neither an image nor a player can send.
func testPreview(t *testing.T, s *suite) {
	server := s.serve(t, harness.Env{"ADMIN_KEY": adminKey})
	picture := encodePNG(t, image.NewGray(image.Rect(0, 0, 37, 20)))
	cases := []struct{ name, contentType, data, condition string }{
		{"typed", "image/png", picture, `e.querySelector('img').naturalWidth === 37`},
		{"untyped.png", "", picture, `e.querySelector('img').naturalWidth === 37`},
		{"broken.png", "image/png", "not one", `e.textContent.includes('could not be shown')`},
		{"sound", "audio/wav", silence(t), `e.querySelector('audio').duration === 2`},
		{"film", "video/webm", silence(t), `e.querySelector('video').duration === 2`},
		{"paper", "application/pdf", "%PDF-1.4\n", `navigator.pdfViewerEnabled ? e.querySelector('iframe') : e.textContent.includes('Download')`},
		{"latin", "text/plain; charset=iso-8859-1", "caf\xe9", `e.textContent === 'café'`},
		{"long", "", strings.Repeat("€", 100_000), `e.querySelector('pre').textContent === '€'.repeat(43690) && e.textContent.includes('Only the first')`},
		{"binary", "", string(harness.Random(1, 999)), `e.textContent.includes('no preview')`},
		{"empty", "", "", `e.textContent.includes('is empty')`},
	}
	b := s.visit(t, server.URL)
	b.signIn(adminKey)
	b.shows("h1", "Files")
	for _, c := range cases {
		put(t, server, c.name, c.data, "Content-Type", c.contentType)
		b.open(opened(c.name))
		b.until(`(e => ` + c.condition + `)(document.querySelector('.preview'))`)
		b.says(".panel h3", "6 of 6")
	}

	// The listing was drawn before another client removed this.
	_, err := server.Expect(t.Context(), http.StatusOK, http.MethodDelete, harness.VersionPath("empty", 1), nil)
	must(t, err)
	b.click(".panel", "Download")
	b.until(`document.querySelector('.notice[role=alert]')`)
}
