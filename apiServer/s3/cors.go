package s3

import (
	"encoding/xml"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"hexad/apiServer/s3/bucket"
	"hexad/apiServer/s3/refusal"
	"hexad/lib/access"
)

const (
	maxCORSRules = 100
	maxCORSXML   = 64 << 10
	varyOnOrigin = "Origin"
	// hiddenOrigin is what browsers call a page that does not say where it is from.
	hiddenOrigin = "null"
)

type corsConfiguration struct {
	CORSRule []corsRule
}

type corsRule struct {
	ID                                                        string `xml:",omitempty"`
	AllowedHeader, AllowedMethod, AllowedOrigin, ExposeHeader []string
	MaxAgeSeconds                                             *uint32
}

func (c *call) putCORS() error {
	var configuration corsConfiguration
	if err := readXML(c, "CORSConfiguration", maxCORSXML, &configuration); err != nil {
		return err
	}
	if n := len(configuration.CORSRule); n == 0 || n > maxCORSRules {
		return refusal.MalformedXML.Because("a bucket has 1 to %d CORS rules, not %d", maxCORSRules, n)
	}
	for _, rule := range configuration.CORSRule {
		if err := rule.validate(); err != nil {
			return err
		}
	}
	return corsDocument.put(c, "CORSConfiguration", configuration)
}

func (r *corsRule) validate() error {
	if len(r.AllowedOrigin) == 0 || len(r.AllowedMethod) == 0 {
		return refusal.MalformedXML.Because("a CORS rule needs an AllowedOrigin and an AllowedMethod")
	}
	for _, method := range r.AllowedMethod {
		if !slices.Contains([]string{http.MethodGet, http.MethodHead, http.MethodPut, http.MethodPost, http.MethodDelete}, method) {
			return refusal.InvalidRequest.Because("%.40q is not a method that a CORS rule can allow", method)
		}
	}
	for _, pattern := range slices.Concat(r.AllowedOrigin, r.AllowedHeader, r.ExposeHeader) {
		if pattern == "" || strings.Count(pattern, "*") > 1 || hasControl(pattern) {
			return refusal.InvalidRequest.Because("%.100q is not an origin or a header with at most one wildcard", pattern)
		}
	}
	return nil
}

func matchesAny(patterns []string, text string) bool {
	text = strings.ToLower(text)
	return slices.ContainsFunc(patterns, func(pattern string) bool {
		before, after, wild := strings.Cut(strings.ToLower(pattern), "*")
		rest, ok := strings.CutPrefix(text, before)
		return ok && (rest == "" && !wild || wild && strings.HasSuffix(rest, after))
	})
}

// corsRuleFor returns the first rule that allows a request, or nil. It takes the
// outcome of opening the bucket, since one that does not exist allows nothing.
func corsRuleFor(b *bucket.Bucket, openErr error, origin, method string, headers []string) (*corsRule, error) {
	if errors.Is(openErr, refusal.NoSuchBucket) {
		return nil, nil
	} else if openErr != nil || b.Documents[string(corsDocument)] == "" {
		return nil, openErr
	}
	var configuration corsConfiguration
	if err := xml.Unmarshal([]byte(b.Documents[string(corsDocument)]), &configuration); err != nil {
		return nil, fmt.Errorf("the stored CORS rules of %q: %w", b.Name, err)
	}
	for _, rule := range configuration.CORSRule {
		forbidden := func(header string) bool { return !matchesAny(rule.AllowedHeader, header) }
		if matchesAny(rule.AllowedOrigin, origin) && slices.Contains(rule.AllowedMethod, method) && !slices.ContainsFunc(headers, forbidden) {
			return &rule, nil
		}
	}
	return nil, nil
}

func (c *call) corsRule(origin, method string, headers []string) (*corsRule, error) {
	b, err := c.bucket()
	return corsRuleFor(b, err, origin, method, headers)
}

func (c *call) preflight() error {
	origin, method := c.header("Origin"), c.header("Access-Control-Request-Method")
	if origin == "" || method == "" {
		return refusal.BadRequest.Because("OPTIONS needs the headers Origin and Access-Control-Request-Method")
	}
	headers := strings.FieldsFunc(strings.Join(c.r.Header["Access-Control-Request-Headers"], ","), func(c rune) bool { return c == ',' || c == ' ' })
	rule, err := c.corsRule(origin, method, headers)
	if err != nil {
		return err
	}
	if rule == nil {
		return refusal.AccessForbidden.Because("no CORS rule of the bucket allows this origin, method and headers")
	}
	c.setCORS(rule, origin)
	c.set("Access-Control-Allow-Headers", strings.Join(headers, ", "))
	c.set("Vary", varyOnOrigin+", Access-Control-Request-Method, Access-Control-Request-Headers")
	return nil
}

// allowOrigin lets a page read the answer, even an error, if a rule says so.
func (c *call) allowOrigin() error {
	origin := c.header("Origin")
	if origin == "" {
		return nil
	}
	method := c.r.Method
	if asked := c.header("Access-Control-Request-Method"); asked != "" {
		method = asked // as at Amazon; a page cannot set this header
	}
	rule, err := c.corsRule(origin, method, nil)
	if c.set("Vary", varyOnOrigin); rule != nil {
		c.setCORS(rule, origin)
	}
	return err
}

func (c *call) setCORS(rule *corsRule, origin string) {
	if slices.Contains(rule.AllowedOrigin, "*") {
		c.set("Access-Control-Allow-Origin", "*")
	} else {
		c.set("Access-Control-Allow-Origin", origin)
		c.set("Access-Control-Allow-Credentials", "true")
	}
	c.set("Access-Control-Allow-Methods", strings.Join(rule.AllowedMethod, ", "))
	c.set("Access-Control-Expose-Headers", strings.Join(rule.ExposeHeader, ", "))
	if rule.MaxAgeSeconds != nil {
		c.set("Access-Control-Max-Age", strconv.FormatUint(uint64(*rule.MaxAgeSeconds), 10))
	}
}

// pageOrigin returns the origin of the web page that caused a request, if any.
func (c *call) pageOrigin() string {
	if origin := c.header("Origin"); origin != "" {
		return origin
	}
	if referer := c.header("Referer"); referer != "" {
		if page, err := url.Parse(referer); err == nil && page.Host != "" {
			return page.Scheme + "://" + page.Host
		}
		return hiddenOrigin
	}
	if site := c.header("Sec-Fetch-Site"); site != "" && site != "none" {
		return hiddenOrigin
	}
	return ""
}

// admitPage stands in for keys when there are none. Browsers send forms, images and
// scripts anywhere without asking first, so the server itself holds a page to the
// bucket's CORS rules. Those open a bucket's objects, and never its settings.
func (c *call) admitPage(op operation) error {
	if c.Guard.Enabled() {
		return nil
	}
	if c.page = c.pageOrigin(); c.page == "" {
		// A page may have hidden all of the above. The browser then withholds the answer.
		c.set("Cross-Origin-Resource-Policy", "same-origin")
		return nil
	}
	if op.action == access.GetObject {
		if c.header("Sec-Fetch-Mode") == "navigate" && c.header("Sec-Fetch-Dest") == "document" {
			return nil // a link was followed, and the page that had it sees nothing
		}
		if public, err := c.openToAnyone(c.ctx, access.GetObject, c.name); err != nil || public && !c.query.Has("versionId") {
			return err
		}
	}
	method := c.r.Method
	if c.query.Has("delete") {
		method = http.MethodDelete
	}
	rule, err := c.corsRule(c.page, method, nil)
	if err == nil && (rule == nil || op.action == access.UseStore || op.action == access.ManageCollection) {
		return refusePage(c.page)
	}
	return err
}

// admitPageToSource keeps a page from reading another bucket by copying from it.
func (c *call) admitPageToSource(name string) error {
	if c.page == "" {
		return nil
	}
	b, err := c.buckets.Open(c.ctx, name)
	rule, err := corsRuleFor(b, err, c.page, http.MethodGet, nil)
	if err == nil && rule == nil {
		return refusePage(c.page)
	}
	return err
}

func refusePage(origin string) error {
	return refusal.AccessDenied.Because("this server has no keys, so the web page at %.200q may use only the objects that a bucket's CORS rules open to it", origin)
}
