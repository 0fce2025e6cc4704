package native

import (
	"net/http"
	"net/url"
	"strings"
)

// fromOtherSite reports whether a browser says that a page of another origin
// caused a request. Over plain HTTP off loopback it says so only of writes and of
// scripts' reads; confine deals with the rest.
func fromOtherSite(r *http.Request) bool {
	if site := r.Header["Sec-Fetch-Site"]; len(site) > 0 {
		return site[0] != "same-origin" && site[0] != "none"
	}
	origins := r.Header["Origin"]
	if len(origins) == 0 {
		return false
	}
	origin, err := url.Parse(origins[0])
	return err != nil || origin.Host == "" || !strings.EqualFold(origin.Host, r.Host)
}

// confine has browsers take an answer as the type it states, and keep it from
// other sites' images, scripts and frames.
func confine(header http.Header) {
	fields := fieldWriter{header: header, values: make([]string, 0, 3)}
	fields.set("X-Content-Type-Options", "nosniff")
	fields.set("Cross-Origin-Resource-Policy", "same-origin")
	fields.set("X-Frame-Options", "SAMEORIGIN")
}

// allowEmbedding is for answers that owe nothing to the visitor's credentials.
func allowEmbedding(header http.Header) {
	header.Set("Cross-Origin-Resource-Policy", "cross-origin")
	header.Del("X-Frame-Options")
}

// allowScripts is for signed URLs: a page that has one may use it.
func allowScripts(header http.Header) {
	allowEmbedding(header)
	header.Set("Access-Control-Allow-Origin", "*")
	header.Set("Access-Control-Expose-Headers", "*")
}

func isPreflight(r *http.Request) bool {
	return r.Method == http.MethodOptions && r.Header.Get("Access-Control-Request-Method") != ""
}

// preflight agrees to a script's request only if that has a valid signature.
func (h *Handler) preflight(c *call) error {
	if !c.route.shareable || !c.query.has(signatureParameter) {
		return refuse(errCrossSite, "pages of other sites may use signed URLs and nothing else")
	}
	if err := h.admitLink(c); err != nil {
		return err
	}
	c.w.Header().Set("Access-Control-Allow-Methods", c.route.Method)
	c.w.Header().Set("Access-Control-Allow-Headers", "*")
	c.w.WriteHeader(http.StatusNoContent)
	return nil
}

// inert reports whether browsers show a content type without running anything in
// the store's origin. Every other type is sandboxed. These are not, because
// browsers' PDF and media viewers do not work in a sandbox.
func inert(contentType string) bool {
	// Of "image/png, text/html" a browser believes the last.
	if strings.Contains(contentType, ",") {
		return false
	}
	media, _, _ := strings.Cut(contentType, ";")
	switch media {
	case defaultType, "application/pdf", "application/json", "text/plain",
		"image/png", "image/jpeg", "image/gif", "image/webp", "image/avif",
		"video/mp4", "video/webm", "video/ogg", "video/quicktime",
		"audio/mpeg", "audio/mp4", "audio/ogg", "audio/wav", "audio/webm", "audio/flac":
		return true
	}
	return false
}
