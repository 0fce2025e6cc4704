package native

import (
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"hexad/lib/content"
	"hexad/lib/object"
)

func TestRemovingAKeyStopsItsUploads(t *testing.T) {
	s := newKeyedSite(t)
	anyone, writer := s.as(""), s.newKey("writer", `"Write":["a/"]`)
	upload := writer.beginUpload("a/1", "one")
	anyone.want(200, "HEAD "+upload, "")
	wantStopped := func() {
		t.Helper()
		for _, caller := range []*site{anyone, s} {
			caller.want(403, "HEAD "+upload, "")
			caller.want(403, "PUT "+upload, "one").says("too-few-rights")
		}
		s.want(404, "GET /objects/a/1", "")
	}
	s.want(200, "DELETE /keys/writer", "")
	wantStopped()
	s.newKey("writer", `"Write":["a/"]`)
	wantStopped()
	anyone.want(200, "DELETE "+upload, "")
	anyone.want(200, "PUT "+writer.beginUpload("a/1", "one"), "one").lists("a/1")
}

// onRead runs when a body is first read, and has no bytes.
type onRead func()

func (f onRead) Read([]byte) (int, error) {
	f()
	return 0, io.EOF
}

func TestAnUploadIsAuthorisedAgainWhenItFinishes(t *testing.T) {
	s := newKeyedSite(t)
	upload := s.newKey("writer", `"Write":["a/"]`).beginUpload("a/1", "one")
	body := io.MultiReader(onRead(func() { s.want(200, "DELETE /keys/writer", "") }), strings.NewReader("one"))
	answer := httptest.NewRecorder()
	s.handler.ServeHTTP(answer, httptest.NewRequestWithContext(t.Context(), http.MethodPut, upload, body))
	if answer.Code != http.StatusForbidden {
		t.Errorf("status %d: %s", answer.Code, answer.Body)
	}
	s.want(403, "HEAD "+upload, "")
	s.want(404, "GET /objects/a/1", "")
}

func TestAnUploadWithoutAGrantGoesOn(t *testing.T) {
	s := newKeyedSite(t)
	progress, err := s.Store.BeginUpload(t.Context(), object.Draft{Name: "a"}, content.Sum([]byte("one")), 3, nil)
	if err != nil {
		t.Fatal(err)
	}
	s.as("").want(200, "HEAD /temp/"+progress.Token, "")
	s.as("").want(200, "PUT /temp/"+progress.Token, "one").lists("a")
}
