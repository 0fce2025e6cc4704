package native

import (
	"net/http"
	"strconv"
	"strings"

	"hexad/lib/access"
)

// admit finds out who is calling, and refuses them unless they have what the
// route needs.
func (h *Handler) admit(c *call) (err error) {
	if c.route.shareable && c.query.has(signatureParameter) {
		return h.admitLink(c)
	}
	// A browser attaches cached credentials, and reaches a server that asks for
	// none, on behalf of any page. So such a request gets only what is public.
	if fromOtherSite(c.r) && !mayFollowLink(c) {
		return h.admitPublic(c, refuse(errCrossSite,
			"a page of another site caused this request; give that site a signed URL, or make the collection public"))
	}
	if c.route.Need == NeedNothing {
		c.who = access.PrincipalOf(c.ctx)
		return nil
	}
	if c.who, err = h.identify(c); err != nil {
		return err
	}
	if err := h.authorize(c); err != nil {
		return h.admitPublic(c, err)
	}
	return nil
}

func (h *Handler) identify(c *call) (*access.Principal, error) {
	if !h.guard.Enabled() || len(c.r.Header["Authorization"]) == 0 {
		return h.guard.Anonymous(c.ctx)
	}
	id, secret, ok := c.r.BasicAuth()
	if !ok {
		return nil, refuse(errNoKey, "the Authorization header is not HTTP Basic; send the access key as in curl -u id:secret")
	}
	// A key that was read from a file may bring what no key can contain.
	return h.guard.Authenticate(c.ctx, strings.TrimLeft(id, "\uFEFF \t"), strings.TrimRight(secret, "\r\n"))
}

func (h *Handler) authorize(c *call) error {
	switch need := c.route.Need; {
	case need == NeedNoKey:
		return nil
	case h.guard.Enabled() && c.who.ID() == "":
		return refuse(errNoKey, "this needs an access key; send it as HTTP Basic, as in curl -u id:secret")
	case need == NeedKey:
		return nil
	case need == NeedRead:
		return c.mustRead(c.rest)
	case need == NeedWrite:
		return c.mustWrite(c.rest)
	case need == NeedCollectionAdmin:
		return c.must(c.who.MayAdmin(c.rest+"/"), "admin", c.rest+"/")
	}
	return c.must(c.who.MayAdmin(""), "admin", "")
}

// admitPublic lets a request that would be refused read the latest version of a
// name in a public collection.
func (h *Handler) admitPublic(c *call, refusal error) error {
	if !c.route.shareable || c.route.Need != NeedRead || c.query.has("version") && c.query.get("version") != "0" {
		return refusal
	}
	// A server that has locked itself serves nothing at all.
	anonymous, err := h.guard.Anonymous(c.ctx)
	if err != nil {
		return err
	}
	if public, err := h.guard.Public(c.ctx, c.rest); err != nil {
		return err
	} else if !public {
		return refusal
	}
	c.who = anonymous
	allowEmbedding(c.w.Header())
	return nil
}

func (c *call) mustRead(name string) error  { return c.must(c.who.MayRead(name), "read", name) }
func (c *call) mustWrite(name string) error { return c.must(c.who.MayWrite(name), "write", name) }

func (c *call) must(allowed bool, right, name string) error {
	if allowed {
		return nil
	}
	what := "the whole store"
	if name != "" {
		what = strconv.Quote(name[:min(len(name), 1024)])
	}
	return refuse(errRights, "access key %q has no %s right on %s; GET /whoami lists its rights", c.who.ID(), right, what)
}

// mayFollowLink lets a visitor follow a link from elsewhere to an object or a
// page. The page that has the link cannot see the answer.
func mayFollowLink(c *call) bool {
	return c.r.Method == http.MethodGet && (c.route.Need == NeedRead || c.route.Need == NeedNothing) &&
		c.r.Header.Get("Sec-Fetch-Mode") == "navigate" && c.r.Header.Get("Sec-Fetch-Dest") == "document"
}
