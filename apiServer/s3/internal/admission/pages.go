package admission

import (
	"net/http"
	"net/url"

	"hexad/apiServer/s3/internal/cors"
	"hexad/apiServer/s3/refusal"
	"hexad/lib/access"
)

// pageOrigin returns the origin of the web page that caused a request, if any.
func (c *Request) pageOrigin() string {
	if origin := c.Header("Origin"); origin != "" {
		return origin
	}
	if referer := c.Header("Referer"); referer != "" {
		if page, err := url.Parse(referer); err == nil && page.Host != "" {
			return page.Scheme + "://" + page.Host
		}
		return cors.HiddenOrigin
	}
	if site := c.Header("Sec-Fetch-Site"); site != "" && site != "none" {
		return cors.HiddenOrigin
	}
	return ""
}

// admitPage stands in for keys when there are none. Browsers send forms, images and
// scripts anywhere without asking first, so the server itself holds a page to the
// bucket's CORS rules. Those open a bucket's objects, and never its settings.
func (c *Request) admitPage(action access.Action) error {
	if c.from.guard.Enabled() {
		return nil
	}
	if c.page = c.pageOrigin(); c.page == "" {
		// A page may have hidden all of the above. The browser then withholds the answer.
		c.Set("Cross-Origin-Resource-Policy", "same-origin")
		return nil
	}
	if action == access.GetObject {
		if c.Header("Sec-Fetch-Mode") == "navigate" && c.Header("Sec-Fetch-Dest") == "document" {
			return nil // a link was followed, and the page that had it sees nothing
		}
		if public, err := IsPublic(c.Ctx, c.from.guard, c.Name); err != nil || public && !c.Query.Has("versionId") {
			return err
		}
	}
	method := c.R.Method
	if c.Query.Has("delete") {
		method = http.MethodDelete
	}
	rule, err := cors.MatchingRule(c.Call, c.page, method, nil)
	if err == nil && (rule == nil || action == access.UseStore || action == access.ManageCollection) {
		return refusePage(c.page)
	}
	return err
}

// AdmitPageToSource keeps a page from reading another bucket by copying from it.
func (c *Request) AdmitPageToSource(name string) error {
	if c.page == "" {
		return nil
	}
	b, err := c.from.buckets.Open(c.Ctx, name)
	rule, err := cors.RuleFor(b, err, c.page, http.MethodGet, nil)
	if err == nil && rule == nil {
		return refusePage(c.page)
	}
	return err
}

func refusePage(origin string) error {
	return refusal.AccessDenied.Because("this server has no keys, so the web page at %.200q may use only the objects that a bucket's CORS rules open to it", origin)
}
