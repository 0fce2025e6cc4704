package native

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"hexad/apiServer/internal/health"
	"hexad/lib/daemon"
)

const consolePath = "/console/"

func (c *call) sendText(text string) error {
	c.w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	c.w.Header().Set("Cache-Control", "no-store")
	fmt.Fprint(c.w, text)
	return nil
}

func (h *Handler) healthz(c *call) error { return c.sendText("ok\n") }

func (h *Handler) readyz(c *call) error {
	ctx, cancel := context.WithTimeout(c.ctx, health.Patience)
	defer cancel()
	err := h.store.Ready(ctx)
	if err == nil {
		_, err = h.guard.Anonymous(ctx)
	}
	if err != nil {
		return refuse(errNotReady, "%v", err)
	}
	return c.sendText("ready\n")
}

func (h *Handler) serveMetrics(c *call) error {
	h.metrics.ServeHTTP(c.w, c.r)
	return nil
}

// home sends a browser to the console, and tells anyone else what to try.
func (h *Handler) home(c *call) error {
	c.w.Header().Set("Vary", "Accept")
	if console, _ := h.find(http.MethodGet, &url.URL{Path: consolePath}); console != nil && strings.Contains(c.r.Header.Get("Accept"), "text/html") {
		http.Redirect(c.w, c.r, consolePath, http.StatusFound)
		return nil
	}
	curl := "curl"
	if h.guard.Enabled() {
		curl = "curl -u ID:SECRET"
	}
	return c.sendText(fmt.Sprintf(`Hexad %[1]s, an object store.

Store a file    %[2]s -T FILE -H "Digest: SHA-256=$(openssl dgst -sha256 -binary FILE | base64)" %[3]s/objects/NAME
  or simply     %[2]s -F file=@FILE %[3]s/submit
Read it         %[2]s %[3]s/objects/NAME
List            %[2]s '%[3]s/objects/?prefix=&delimiter=/'
Its versions    %[2]s %[3]s/versions/NAME
Every route     curl %[3]s/openapi.json
`, daemon.Version(), curl, c.origin()))
}
