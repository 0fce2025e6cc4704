// Package httpproblem writes and reads the JSON bodies of HTTP errors (RFC 9457).
package httpproblem

import (
	"bytes"
	"cmp"
	"encoding/json"
	"io"
	"net/http"
	"strconv"
	"strings"

	"hexad/internal/requestinfo"
)

// Problem is the body of an error (RFC 9457).
type Problem struct {
	Type   string `json:"type"`
	Title  string `json:"title"`
	Status int    `json:"status"`
	Detail string `json:"detail"` // what went wrong, and what to do about it
	// Code names the kind of error for programs, where the status is not enough.
	Code      string `json:"code,omitempty"`
	RequestID string `json:"requestId,omitempty"`
}

// Write answers with an error, and has detail logged with the request.
func Write(w http.ResponseWriter, r *http.Request, status int, detail string) {
	Problem{Status: status, Detail: detail}.Write(w, r)
}

// Write answers with p, of which only Status and Detail need be set. A 503 gets
// a Retry-After unless it has one.
func (p Problem) Write(w http.ResponseWriter, r *http.Request) {
	p.Type, p.Title = cmp.Or(p.Type, "about:blank"), cmp.Or(p.Title, http.StatusText(p.Status))
	p.RequestID = requestinfo.ID(r.Context())
	requestinfo.NoteCause(r.Context(), p.Detail)
	var body bytes.Buffer
	encoder := json.NewEncoder(&body)
	encoder.SetEscapeHTML(false) // people read this, and the headers keep it from being a page
	_ = encoder.Encode(p)

	header := w.Header()
	// These may have been set for the content that is now not being sent.
	for _, name := range []string{"Content-Encoding", "Content-Disposition", "Digest", "Etag", "Last-Modified"} {
		delete(header, name)
	}
	header.Set("Content-Type", "application/problem+json")
	header.Set("Content-Length", strconv.Itoa(body.Len()))
	header.Set("Cache-Control", "no-store")
	header.Set("X-Content-Type-Options", "nosniff")
	if p.Status == http.StatusServiceUnavailable && header.Get("Retry-After") == "" {
		header.Set("Retry-After", "1")
	}
	w.WriteHeader(p.Status)
	_, _ = w.Write(body.Bytes())
}

// RefuseMethod answers 405, listing the methods that are allowed.
func RefuseMethod(w http.ResponseWriter, r *http.Request, allowed ...string) {
	list := strings.Join(allowed, ", ")
	w.Header().Set("Allow", list)
	Write(w, r, http.StatusMethodNotAllowed, "this path does not take that method; use "+list)
}

// Read reads an error's body. One that is not a problem, as from a proxy,
// is quoted in Detail.
func Read(response *http.Response) Problem {
	body, _ := io.ReadAll(io.LimitReader(response.Body, 16<<10))
	var p Problem
	if json.Unmarshal(body, &p) != nil || p.Detail == "" {
		text := strings.TrimSpace(string(body[:min(len(body), 200)]))
		p = Problem{Detail: "HTTP " + strconv.Itoa(response.StatusCode) + " " + strconv.Quote(text)}
	}
	p.Status = response.StatusCode
	return p
}
