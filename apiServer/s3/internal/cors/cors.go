// Package cors reads a bucket's CORS rules, and tells browsers what they allow.
package cors

import (
	"encoding/xml"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"hexad/apiServer/s3/bucket"
	"hexad/apiServer/s3/internal/exchange"
	"hexad/apiServer/s3/refusal"
)

// Document is where a bucket's Documents keep its Configuration.
const Document = "s3:cors"

const (
	maxCORSRules = 100
	MaxXML       = 64 << 10
	VaryOnOrigin = "Origin"
	// HiddenOrigin is what browsers call a page that does not say where it is from.
	HiddenOrigin = "null"
)

// Configuration is a bucket's CORS document.
type Configuration struct {
	CORSRule []Rule
}

// Rule is one rule of a Configuration.
type Rule struct {
	ID                                                        string `xml:",omitempty"`
	AllowedHeader, AllowedMethod, AllowedOrigin, ExposeHeader []string
	MaxAgeSeconds                                             *uint32
}

// Check refuses rules that a bucket cannot have.
func (c *Configuration) Check() error {
	if n := len(c.CORSRule); n == 0 || n > maxCORSRules {
		return refusal.MalformedXML.Because("a bucket has 1 to %d CORS rules, not %d", maxCORSRules, n)
	}
	for _, rule := range c.CORSRule {
		if err := rule.validate(); err != nil {
			return err
		}
	}
	return nil
}

func (r *Rule) validate() error {
	if len(r.AllowedOrigin) == 0 || len(r.AllowedMethod) == 0 {
		return refusal.MalformedXML.Because("a CORS rule needs an AllowedOrigin and an AllowedMethod")
	}
	for _, method := range r.AllowedMethod {
		if !slices.Contains([]string{http.MethodGet, http.MethodHead, http.MethodPut, http.MethodPost, http.MethodDelete}, method) {
			return refusal.InvalidRequest.Because("%.40q is not a method that a CORS rule can allow", method)
		}
	}
	for _, pattern := range slices.Concat(r.AllowedOrigin, r.AllowedHeader, r.ExposeHeader) {
		if pattern == "" || strings.Count(pattern, "*") > 1 || exchange.HasControl(pattern) {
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

// RuleFor returns the first rule that allows a request, or nil. It takes the
// outcome of opening the bucket, since one that does not exist allows nothing.
func RuleFor(b *bucket.Bucket, openErr error, origin, method string, headers []string) (*Rule, error) {
	if errors.Is(openErr, refusal.NoSuchBucket) {
		return nil, nil
	} else if openErr != nil || b.Documents[Document] == "" {
		return nil, openErr
	}
	var configuration Configuration
	if err := xml.Unmarshal([]byte(b.Documents[Document]), &configuration); err != nil {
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

// MatchingRule is RuleFor on the request's own bucket.
func MatchingRule(c *exchange.Call, origin, method string, headers []string) (*Rule, error) {
	b, err := c.Bucket()
	return RuleFor(b, err, origin, method, headers)
}

// Preflight answers a browser's OPTIONS request.
func Preflight(c *exchange.Call) error {
	origin, method := c.Header("Origin"), c.Header("Access-Control-Request-Method")
	if origin == "" || method == "" {
		return refusal.BadRequest.Because("OPTIONS needs the headers Origin and Access-Control-Request-Method")
	}
	headers := strings.FieldsFunc(strings.Join(c.R.Header["Access-Control-Request-Headers"], ","), func(c rune) bool { return c == ',' || c == ' ' })
	rule, err := MatchingRule(c, origin, method, headers)
	if err != nil {
		return err
	}
	if rule == nil {
		return refusal.AccessForbidden.Because("no CORS rule of the bucket allows this origin, method and headers")
	}
	setCORS(c, rule, origin)
	c.Set("Access-Control-Allow-Headers", strings.Join(headers, ", "))
	c.Set("Vary", VaryOnOrigin+", Access-Control-Request-Method, Access-Control-Request-Headers")
	return nil
}

// AllowOrigin lets a page read the answer, even an error, if a rule says so.
func AllowOrigin(c *exchange.Call) error {
	origin := c.Header("Origin")
	if origin == "" {
		return nil
	}
	method := c.R.Method
	if asked := c.Header("Access-Control-Request-Method"); asked != "" {
		method = asked // as at Amazon; a page cannot set this header
	}
	rule, err := MatchingRule(c, origin, method, nil)
	if c.Set("Vary", VaryOnOrigin); rule != nil {
		setCORS(c, rule, origin)
	}
	return err
}

func setCORS(c *exchange.Call, rule *Rule, origin string) {
	if slices.Contains(rule.AllowedOrigin, "*") {
		c.Set("Access-Control-Allow-Origin", "*")
	} else {
		c.Set("Access-Control-Allow-Origin", origin)
		c.Set("Access-Control-Allow-Credentials", "true")
	}
	c.Set("Access-Control-Allow-Methods", strings.Join(rule.AllowedMethod, ", "))
	c.Set("Access-Control-Expose-Headers", strings.Join(rule.ExposeHeader, ", "))
	if rule.MaxAgeSeconds != nil {
		c.Set("Access-Control-Max-Age", strconv.FormatUint(uint64(*rule.MaxAgeSeconds), 10))
	}
}
