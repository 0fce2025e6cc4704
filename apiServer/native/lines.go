package native

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"iter"
	"net/http"
	"time"

	"hexad/apiServer/internal/jsonbody"
	"hexad/lib/catalog"
)

const (
	linesType = "application/x-ndjson"
	// linesBatch is how much of a listing is held back. A failure within the first
	// batch can still get a proper status.
	linesBatch  = 32 << 10
	maxJSONBody = 256 << 10
)

// versionLine is the book's line, whose fields and their order are fixed.
type versionLine struct {
	Name    string
	Version int64
	Size    int64
	Hash    string
}

func briefLine(v *catalog.Version) versionLine {
	return versionLine{Name: v.Name, Version: v.Number, Size: v.Size, Hash: v.Hash}
}

// objectLine is a version in listings, searches and detailed /versions.
type objectLine struct {
	versionLine
	ETag         string `json:",omitempty"`
	ContentType  string `json:",omitempty"`
	Modified     time.Time
	Expires      time.Time         `json:",omitzero"`
	Meta         map[string]string `json:",omitempty"`
	Tags         map[string]string `json:",omitempty"`
	StorageClass string            `json:",omitempty"`
	Latest       bool              `json:",omitempty"`
	Deleted      bool              `json:",omitempty"`
}

func detailedLine(v *catalog.Version) objectLine {
	return objectLine{
		versionLine: briefLine(v), ETag: v.ETag, ContentType: v.Headers.ContentType, Modified: v.Created.UTC(),
		Expires: v.Expires.UTC(), Meta: v.Meta, Tags: v.Tags, StorageClass: v.StorageClass, Deleted: v.IsDeleteMarker(),
	}
}

// newEncoder leaves & and < as they are, so that lines can be searched for a name.
func newEncoder(w io.Writer) *json.Encoder {
	encoder := json.NewEncoder(w)
	encoder.SetEscapeHTML(false)
	return encoder
}

func (c *call) describeJSON(contentType string) {
	fields := fieldWriter{header: c.w.Header(), values: make([]string, 0, 2)}
	fields.set("Content-Type", contentType)
	fields.set("Cache-Control", "no-store")
}

// sendJSON answers with one line.
func (c *call) sendJSON(value any) error {
	c.describeJSON("application/json")
	_ = newEncoder(c.w).Encode(value) // it can only be that the client has gone
	return nil
}

// sendLines answers with a line for each item, apart from those for which line
// returns nil. A listing that fails half way never looks complete.
func sendLines[T any](h *Handler, c *call, items iter.Seq2[T, error], line func(*T) (any, error)) error {
	var batch bytes.Buffer
	encoder, begun := newEncoder(&batch), false
	c.describeJSON(linesType)
	for item, err := range items {
		var value any
		if err == nil {
			value, err = line(&item)
		}
		if err == nil && value != nil {
			err = encoder.Encode(value)
		}
		if err != nil && !begun {
			return err
		}
		if err != nil {
			abortLines(h, c, err)
		}
		if c.r.Method == http.MethodHead {
			return nil
		}
		if batch.Len() >= linesBatch {
			begun = true
			if _, err := batch.WriteTo(c.w); err != nil {
				h.abort(c, err)
			}
		}
	}
	_, _ = batch.WriteTo(c.w)
	return nil
}

// abortLines ends a listing that has begun. Its last line is not JSON, for the sake of clients
// behind a proxy that hides the abort.
func abortLines(h *Handler, c *call, err error) {
	fmt.Fprintf(c.w, "error: the listing is incomplete: %q\n", err.Error())
	_ = http.NewResponseController(c.w).Flush()
	h.abort(c, err)
}

// each is items as a stream that cannot fail.
func each[T any](items []T) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		for _, item := range items {
			if !yield(item, nil) {
				return
			}
		}
	}
}

// readJSON reads a body of one JSON object, like the example, whatever its stated
// type. An empty body leaves value as it is.
func readJSON[T any](c *call, value *T, example string) error {
	if _, err := jsonbody.Decode(http.MaxBytesReader(nil, c.r.Body, maxJSONBody), value); err != nil {
		return refuse(errJSON, "the body must be JSON like %s, of at most %d KiB: %.200v", example, maxJSONBody>>10, err)
	}
	return nil
}
