// Package console serves the web console: a page, style sheets and ES modules that
// are embedded in the program exactly as they are written.
//
// The console has no rights of its own. It is a client of the native API, and
// sends the key that the visitor signs in with. Its Content-Security-Policy allows
// no inline script, no other origin, and no way of turning a string into markup.
package console

import (
	"bytes"
	"crypto/sha256"
	"embed"
	"fmt"
	"io/fs"
	"net/http"
	"path"
	"strings"
	"time"

	"hexad/lib/daemon"
)

// Root is the path under which the console must be mounted.
const Root = "/console/"

const policy = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; " +
	"img-src 'self'; media-src 'self'; frame-src 'self'; base-uri 'none'; form-action 'none'; " +
	"frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

//go:embed web
var embedded embed.FS

type file struct {
	data              []byte
	contentType, etag string
}

// Handler serves the console's files to anyone: they hold nothing of the store's.
type Handler struct {
	files map[string]file // by the path of their URL
}

// New returns a Handler.
func New() (*Handler, error) {
	// The system's table of types differs between machines, and a browser runs no
	// module that comes with the wrong one.
	types := map[string]string{
		".html": "text/html; charset=utf-8",
		".css":  "text/css; charset=utf-8",
		".js":   "text/javascript; charset=utf-8",
		".svg":  "image/svg+xml",
	}
	h := &Handler{files: map[string]file{}}
	err := fs.WalkDir(embedded, "web", func(name string, entry fs.DirEntry, err error) error {
		contentType, served := types[path.Ext(name)]
		if err != nil || entry.IsDir() || !served {
			return err
		}
		data, err := embedded.ReadFile(name)
		h.files[Root+strings.TrimPrefix(name, "web/")] = file{data, contentType, fmt.Sprintf(`"%.12x"`, sha256.Sum256(data))}
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("reading the console's files: %w", err)
	}
	h.files[Root] = h.files[Root+"index.html"]
	return h, nil
}

func (h *Handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if r.URL.Path+"/" == Root {
		http.Redirect(w, r, Root, http.StatusFound)
		return
	}
	found, ok := h.files[r.URL.Path]
	if !ok {
		daemon.WriteProblem(w, r, http.StatusNotFound, fmt.Sprintf("the console has no file %.200q; it starts at %s", r.URL.Path, Root))
		return
	}
	header := w.Header()
	header.Set("Content-Type", found.contentType)
	header.Set("Content-Security-Policy", policy)
	header.Set("X-Content-Type-Options", "nosniff")
	header.Set("X-Frame-Options", "DENY")
	// Not no-referrer, under which a browser may hide the Origin of the page's own
	// writes: over plain HTTP that is how the API tells them from another site's.
	header.Set("Referrer-Policy", "same-origin")
	// Always revalidated, so an upgrade never mixes old modules with new ones.
	header.Set("Cache-Control", "no-cache")
	header.Set("Etag", found.etag)
	http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(found.data))
}
