package native

import (
	"net/http"
	"strconv"
	"strings"

	"hexad/lib/access"
	"hexad/lib/content"
)

// admit finds out who is calling, and refuses them unless they may do what the
// route does.
func (h *Handler) admit(c *call) (err error) {
	// A browser attaches cached credentials, and reaches a server that asks for
	// none, on behalf of any page. So such a request gets only what is public.
	switch {
	case c.route.shareable && c.query.has(signatureParameter):
		err = h.admitLink(c)
	case fromOtherSite(c.r) && !mayFollowLink(c):
		return h.admitOtherSite(c)
	case c.route.Need == NeedNothing:
		c.who = access.PrincipalOf(c.ctx)
	default:
		c.who, err = h.identify(c)
	}
	if err != nil || c.route.Need == NeedNothing || c.route.Need == NeedNoKey {
		return err
	}
	request := c.request()
	decision, err := h.guard.Authorize(c.ctx, c.who, request)
	if decision.Public {
		allowEmbedding(c.w.Header())
	}
	if err != nil || decision.Allowed {
		return err
	}
	return c.denied(request)
}

// request is what the route asks the authoriser.
func (c *call) request() access.Request {
	action := c.route.action
	if c.query.has("version") && c.query.get("version") != "0" {
		action = action.OnVersion()
	}
	switch action {
	case access.ManageStore, access.UseStore:
		return access.Request{Action: action}
	case access.ManageCollection, access.SeeCollection:
		return access.Request{Action: action, Name: c.rest + "/"}
	}
	return access.Request{Action: action, Name: c.rest}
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

// admitOtherSite admits what somebody without any rights may do.
func (h *Handler) admitOtherSite(c *call) error {
	c.who = new(access.Principal)
	if decision, err := h.guard.Authorize(c.ctx, c.who, c.request()); err != nil {
		return err
	} else if !decision.Allowed {
		return refuse(errCrossSite, "a page of another site caused this request; give that site a signed URL, or make the collection public")
	}
	// A server that has locked itself serves nothing at all.
	if _, err := h.guard.Anonymous(c.ctx); err != nil {
		return err
	}
	allowEmbedding(c.w.Header())
	return nil
}

// may asks the authoriser about a resource that is not the route's own.
func (h *Handler) may(c *call, action access.Action, name string) (bool, error) {
	decision, err := h.guard.Authorize(c.ctx, c.who, access.Request{Action: action, Name: name})
	return decision.Allowed, err
}

// must is may, with a refusal in place of false.
func (h *Handler) must(c *call, action access.Action, name string) error {
	if allowed, err := h.may(c, action, name); allowed || err != nil {
		return err
	}
	return c.denied(access.Request{Action: action, Name: name})
}

// mayUseContent reports whether the caller's knowing a hash counts for anything.
func (h *Handler) mayUseContent(c *call, hash content.Hash) (bool, error) {
	decision, err := h.guard.Authorize(c.ctx, c.who, access.Request{Action: access.UseContent, Content: hash})
	return decision.Allowed, err
}

func (c *call) denied(request access.Request) error {
	if c.who.ID() == "" {
		return refuse(errNoKey, "this needs an access key; send it as HTTP Basic, as in curl -u id:secret")
	}
	what := "the whole store"
	if name := request.Name; name != "" {
		what = strconv.Quote(name[:min(len(name), 1024)])
	}
	return refuse(errRights, "access key %q has no %s right on %s; GET /whoami lists its rights", c.who.ID(), request.Action.Right(), what)
}

// mayFollowLink lets a visitor follow a link from elsewhere to an object or a
// page. The page that has the link cannot see the answer.
func mayFollowLink(c *call) bool {
	return c.r.Method == http.MethodGet && (c.route.Need == NeedRead || c.route.Need == NeedNothing) &&
		c.r.Header.Get("Sec-Fetch-Mode") == "navigate" && c.r.Header.Get("Sec-Fetch-Dest") == "document"
}
