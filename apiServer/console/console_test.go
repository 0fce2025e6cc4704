package console

import (
	"net/http"
	"net/http/httptest"
	"path"
	"regexp"
	"strings"
	"testing"
)

func newHandler(t *testing.T) *Handler {
	t.Helper()
	h, err := New()
	if err != nil {
		t.Fatal(err)
	}
	return h
}

func get(h *Handler, target, etag string) *httptest.ResponseRecorder {
	request, answer := httptest.NewRequest(http.MethodGet, target, nil), httptest.NewRecorder()
	request.Header.Set("If-None-Match", etag)
	h.ServeHTTP(answer, request)
	return answer
}

func TestPaths(t *testing.T) {
	h := newHandler(t)
	for target, want := range map[string]struct {
		status      int
		contentType string
	}{
		"/console":                    {302, "text/html"},
		"/console/":                   {200, "text/html"},
		"/console/js/main.js":         {200, "text/javascript"},
		"/console/css/base.css":       {200, "text/css"},
		"/console/logo.svg":           {200, "image/svg+xml"},
		"/console/js/":                {404, "application/problem+json"},
		"/console/../console.go":      {404, "application/problem+json"},
		"/console/js/%2E%2E/logo.svg": {404, "application/problem+json"},
	} {
		answer := get(h, target, "")
		if got := answer.Header().Get("Content-Type"); answer.Code != want.status || !strings.HasPrefix(got, want.contentType) {
			t.Errorf("%s: got %d %s, want %v", target, answer.Code, got, want)
		}
	}
}

func TestEveryFileIsConfinedAndRevalidated(t *testing.T) {
	h, etags := newHandler(t), map[string]bool{}
	for target := range h.files {
		header := get(h, target, "").Header()
		if csp := header.Get("Content-Security-Policy"); !strings.HasPrefix(csp, "default-src 'none';") || strings.Contains(csp, "unsafe") {
			t.Errorf("%s has the policy %q", target, csp)
		}
		if code := get(h, target, header.Get("Etag")).Code; code != http.StatusNotModified || header.Get("Cache-Control") != "no-cache" {
			t.Errorf("%s: revalidation gave %d, with Cache-Control %q", target, code, header.Get("Cache-Control"))
		}
		etags[header.Get("Etag")] = true
	}
	if want := len(h.files) - 1; len(etags) != want { // the page has two paths
		t.Errorf("%d ETags for %d files", len(etags), want)
	}
}

// Without a build step, nothing else would notice a file that is missing or unused.
func TestFilesReferOnlyToEachOther(t *testing.T) {
	h := newHandler(t)
	reference := regexp.MustCompile(`(?:href="|src="|from '|url\(|@import ")([^"')]+)`)
	unused := map[string]bool{}
	for name := range h.files {
		unused[name] = name != Root && name != Root+"index.html"
	}
	for name, file := range h.files {
		for _, match := range reference.FindAllSubmatch(file.data, -1) {
			target := path.Join(path.Dir(name), string(match[1]))
			if _, ok := h.files[target]; !ok {
				t.Errorf("%s refers to %s, which is not one of the console's files", name, match[1])
			}
			unused[target] = false
		}
	}
	for name, isUnused := range unused {
		if isUnused {
			t.Errorf("nothing refers to %s", name)
		}
	}
}
