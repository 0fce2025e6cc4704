package native

import (
	"cmp"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"hexad/lib/access"
	"hexad/lib/catalog"
	"hexad/lib/content"
	"hexad/lib/object"
)

// The parameters of a signed URL. The signature covers all others too.
const (
	keyParameter       = "key"
	expiresParameter   = "expires"
	signatureParameter = "signature"
	// identityParameter says which version was meant, since a name's numbers start
	// again once it has been empty for a day.
	identityParameter = "identity"
)

const defaultLinkLife = time.Hour

type linkLine struct {
	URL     string
	Path    string
	Method  string
	Expires time.Time `json:",omitzero"`
}

// sign makes a URL. With authentication off that is the plain one, which lasts.
func (h *Handler) sign(c *call) error {
	method := strings.ToUpper(cmp.Or(c.query.get("method"), http.MethodGet))
	terms, err := h.linkTerms(c, method)
	if err != nil {
		return err
	}
	life, err := c.query.duration("expires")
	if err != nil {
		return err
	}
	if life > access.MaxLinkLife {
		return c.query.bad("expires", "at most "+formatDuration(access.MaxLinkLife))
	}
	line := linkLine{Method: method}
	if h.guard.Enabled() {
		if number, _ := terms.version(); number != 0 { // linkTerms has checked it
			version, err := h.store.Stat(c.ctx, c.rest, number)
			if err != nil {
				return err
			}
			terms[identityParameter] = identityOf(&version)
		}
		// Rounded up, so that the URL lasts at least as long as was asked.
		line.Expires = h.store.Now().Add(cmp.Or(life, defaultLinkLife) + time.Second - 1).Truncate(time.Second).UTC()
		link := access.Link{Key: c.who.ID(), Write: method == http.MethodPut, Name: c.rest, Terms: terms.encode(), Expires: line.Expires}
		if terms[signatureParameter], err = h.guard.Sign(c.ctx, link); err != nil {
			return err
		}
		terms[keyParameter], terms[expiresParameter] = link.Key, strconv.FormatInt(link.Expires.Unix(), 10)
	}
	line.Path = objectPath(c.rest, terms)
	line.URL = c.origin() + line.Path
	return c.sendJSON(line)
}

// identityOf differs between any two versions, even of one name and number.
func identityOf(version *catalog.Version) string {
	return content.Sum([]byte(version.Op)).Hex()[:24]
}

// checkIdentity refuses a version that only has the number of the one that was signed for.
func (c *call) checkIdentity(version *catalog.Version) error {
	if c.identity != "" && c.identity != identityOf(version) {
		return fmt.Errorf("%w: the version that this URL was signed for has been removed", object.ErrNotFound)
	}
	return nil
}

// linkTerms checks that the caller could make the request themselves, and returns
// its parameters.
func (h *Handler) linkTerms(c *call, method string) (query, error) {
	var term string
	var right, malformed error
	switch method {
	case http.MethodGet:
		term, right = "version", h.must(c, access.GetVersion, c.rest)
		_, malformed = c.query.version()
	case http.MethodPut:
		term, right = "ttl", h.must(c, access.PutObject, c.rest)
		_, malformed = c.query.duration(term)
	default:
		return nil, c.query.bad("method", "GET or PUT")
	}
	terms := query{}
	if value := c.query.get(term); value != "" {
		terms[term] = value
	}
	return terms, cmp.Or(right, object.CheckName(c.rest), malformed, c.query.only([]string{"method", "expires", term}))
}

// admitLink admits a request by its signed URL alone, and takes the signature's
// parameters out of the query.
func (h *Handler) admitLink(c *call) (err error) {
	expires, ok := parseCount(c.query.get(expiresParameter))
	if !ok {
		return fmt.Errorf("%w: it lacks its expiry; in a shell, put it in quotes", access.ErrBadLink)
	}
	link := access.Link{Key: c.query.get(keyParameter), Write: c.route.Need == NeedWrite, Name: c.rest, Expires: time.Unix(expires, 0)}
	signature := c.query.get(signatureParameter)
	for _, name := range []string{keyParameter, expiresParameter, signatureParameter} {
		delete(c.query, name)
	}
	link.Terms, c.identity = c.query.encode(), c.query.get(identityParameter)
	delete(c.query, identityParameter)
	if c.who, err = h.guard.Verify(c.ctx, link, signature); err != nil {
		return err
	}
	allowScripts(c.w.Header())
	// A stored page must not pass its own URL on to whatever it links to.
	c.w.Header().Set("Referrer-Policy", "no-referrer")
	return nil
}

// origin is the start of a URL by which the caller reaches this server.
func (c *call) origin() string {
	if c.r.TLS != nil || c.r.Header.Get("X-Forwarded-Proto") == "https" {
		return "https://" + c.r.Host
	}
	return "http://" + c.r.Host
}

// objectPath keeps a name's slashes, unless clients would then resolve its dots.
func objectPath(name string, terms query) string {
	if name == "." || name == ".." {
		terms["name"], name = name, "-"
	}
	escaped := strings.ReplaceAll(url.QueryEscape(name), "+", "%20")
	if padded := "/" + name + "/"; !strings.Contains(padded, "/./") && !strings.Contains(padded, "/../") {
		escaped = strings.ReplaceAll(escaped, "%2F", "/")
	}
	if len(terms) > 0 {
		escaped += "?" + terms.encode()
	}
	return "/objects/" + escaped
}
