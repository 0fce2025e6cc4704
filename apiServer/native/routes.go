package native

import (
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"hexad/apiServer/internal/conditional"
	"hexad/lib/access"
)

// Need is what a caller must have for a route to be served.
type Need int

// While authentication is off, everyone has all of these.
const (
	// NeedAdmin is the admin right on the whole store. It is the zero value, so a
	// route that says nothing is closed.
	NeedAdmin Need = iota
	// NeedCollectionAdmin is the admin right on the collection in the path.
	NeedCollectionAdmin
	// NeedWrite and NeedRead are rights on the name in the path.
	NeedWrite
	NeedRead
	// NeedKey is any key. The route shows or does only what that key may.
	NeedKey
	// NeedNoKey serves callers without a key, but refuses a wrong one.
	NeedNoKey
	// NeedNothing does not look at credentials.
	NeedNothing
)

// action is what a route of another package asks the authoriser.
func (n Need) action() access.Action {
	switch n {
	case NeedCollectionAdmin:
		return access.ManageCollection
	case NeedWrite:
		return access.PutObject
	case NeedRead:
		return access.GetVersion
	case NeedKey:
		return access.UseStore
	}
	return access.ManageStore
}

// needOf describes one of this package's routes to others.
func needOf(action access.Action) Need {
	switch action {
	case access.ManageCollection:
		return NeedCollectionAdmin
	case access.PutObject, access.DeleteObject:
		return NeedWrite
	case access.GetObject, access.GetVersion:
		return NeedRead
	case access.UseStore, access.SeeCollection:
		return NeedKey
	}
	return NeedAdmin
}

// Route is one method on one pattern. A GET route answers HEAD too.
type Route struct {
	Method string
	// Pattern is a path that may end in one wildcard: {x} for a segment, or
	// {x...} for all the rest, even nothing. Handler finds it in PathValue.
	// Apart from that rest, a trailing slash makes no difference.
	Pattern string
	Need    Need
	// Summary describes the route in OpenAPI, if openapi.json does not.
	Summary string
	// Handler finds the caller in access.PrincipalOf.
	Handler http.Handler

	// This package's own routes have serve in place of Handler.
	serve      func(*call) error
	action     access.Action // on what the wildcard matched
	parameters []string      // one that ends in a dot stands for all that start with it
	conditions []string      // the If- headers that a change obeys
	shareable  bool          // a signed URL, or for reading a public collection, will do

	stem, wildcard string
	greedy         bool
}

const (
	copyPattern   = "/copy/{name...}"
	resumePattern = "/temp/{token...}"
)

// ownRoutes is the table. The first row that matches is taken.
func (h *Handler) ownRoutes() []Route {
	const get, head, put, post, del = http.MethodGet, http.MethodHead, http.MethodPut, http.MethodPost, http.MethodDelete
	row := func(method, pattern string, action access.Action, serve func(*call) error, parameters ...string) Route {
		return Route{Method: method, Pattern: pattern, Need: needOf(action), action: action, serve: serve, parameters: parameters}
	}
	open := func(method, pattern string, need Need, serve func(*call) error) Route {
		return Route{Method: method, Pattern: pattern, Need: need, serve: serve}
	}
	shareable := func(route Route) Route {
		route.shareable = true
		return route
	}
	guarded := func(route Route) Route {
		route.conditions = conditional.OnWrite()
		return route
	}
	history := historyRoutes{h}
	return []Route{
		row(get, "/objects/", access.UseStore, h.list, "prefix", "delimiter", "after", "limit"),
		shareable(row(get, "/objects/{name...}", access.GetObject, h.get, "version")),
		shareable(guarded(row(put, "/objects/{name...}", access.PutObject, h.put, "ttl"))),
		guarded(row(post, "/objects/{name...}", access.PutObject, h.beginUpload, "ttl")),
		guarded(row(del, "/objects/{name...}", access.DeleteObject, h.delete, "version")),
		open(head, resumePattern, NeedNoKey, h.uploadProgress),
		open(put, resumePattern, NeedNoKey, h.continueUpload),
		open(del, resumePattern, NeedNoKey, h.abandonUpload),
		row(get, "/versions/", access.UseStore, h.versions, "prefix", "after", "detail"),
		row(get, "/versions/{name...}", access.GetVersion, h.versions, "detail"),
		row(get, "/locate/{hash...}", access.UseStore, h.locate),
		row(get, "/search", access.UseStore, h.list,
			"prefix", "delimiter", "after", "limit", "meta.", "tag.", "type", "hash", "min_size", "max_size", "since", "until"),
		guarded(row(post, "/submit", access.UseStore, h.submit, "collection", "name", "ttl")),
		guarded(row(post, copyPattern, access.PutObject, h.copy, "from", "version", "ttl")),
		row(get, "/collections/", access.UseStore, h.collections, "usage"),
		row(get, "/collections/{collection}", access.SeeCollection, h.collection, "usage"),
		row(put, "/collections/{collection}", access.ManageCollection, h.setCollection, "keep", "ttl", "public"),
		row(del, "/collections/{collection}", access.ManageCollection, h.deleteCollection, "purge"),
		row(post, "/sign/{name...}", access.UseStore, h.sign, "method", "expires", "version", "ttl"),
		row(get, "/keys/", access.ManageStore, h.keys),
		row(post, "/keys/", access.ManageStore, h.addKey),
		row(del, "/keys/{id}", access.ManageStore, h.removeKey),
		row(get, "/changes", access.UseStore, history.changes, "prefix", "since", "after", "limit", "follow", "progress"),
		row(get, "/cursors/", access.ManageStore, history.cursors),
		row(get, "/cursors/{cursor}", access.ManageStore, history.cursor),
		row(put, "/cursors/{cursor}", access.ManageStore, history.saveCursor),
		row(del, "/cursors/{cursor}", access.ManageStore, history.deleteCursor),
		row(post, "/reseal", access.ManageStore, h.reseal),
		open(get, "/whoami", NeedNoKey, h.whoami),
		row(get, "/metrics", access.UseStore, h.serveMetrics),
		open(get, "/healthz", NeedNothing, h.healthz),
		open(get, "/readyz", NeedNothing, h.readyz),
		open(get, "/openapi.json", NeedNothing, h.serveOpenAPI),
		open(get, "/", NeedNothing, h.home),
	}
}

// compile takes the patterns apart.
func compile(routes []Route) ([]Route, error) {
	for i := range routes {
		route := &routes[i]
		stem, wildcard, open := strings.Cut(route.Pattern, "{")
		wildcard, closed := strings.CutSuffix(wildcard, "}")
		route.wildcard, route.greedy = strings.CutSuffix(wildcard, "...")
		route.stem = strings.TrimSuffix(stem, "/")
		if route.serve == nil {
			route.action = route.Need.action()
		}
		taken := func(earlier Route) bool {
			return earlier.Method == route.Method && earlier.stem == route.stem && (earlier.wildcard == "") == (route.wildcard == "")
		}
		switch {
		case !strings.HasPrefix(stem, "/") || open != closed || strings.ContainsAny(wildcard, "{}/") || open && (route.wildcard == "" || stem == route.stem):
			return nil, fmt.Errorf("route %s %s: a pattern is a path whose last segment may be {x} or {x...}", route.Method, route.Pattern)
		case route.Handler == nil && route.serve == nil:
			return nil, fmt.Errorf("route %s %s has no handler", route.Method, route.Pattern)
		case slices.ContainsFunc(routes[:i], taken):
			return nil, fmt.Errorf("route %s %s is there twice", route.Method, route.Pattern)
		}
	}
	return routes, nil
}

func (route *Route) match(target *url.URL) (rest string, ok bool) {
	if rest, ok = strings.CutPrefix(target.Path, route.stem); !ok {
		return "", false
	}
	// The fixed part must be spelled out, as a proxy's rules would expect it.
	if raw, ok := strings.CutPrefix(target.RawPath, route.stem); target.RawPath != "" && (!ok || !strings.HasPrefix(raw, "/")) {
		return "", false
	}
	if rest != "" {
		if rest, ok = strings.CutPrefix(rest, "/"); !ok {
			return "", false
		}
	}
	switch {
	case route.greedy:
		return rest, true
	case route.wildcard == "":
		return "", rest == ""
	}
	rest = strings.TrimSuffix(rest, "/")
	return rest, rest != "" && !strings.Contains(rest, "/")
}

func (h *Handler) find(method string, target *url.URL) (*Route, string) {
	for i := range h.routes {
		route := &h.routes[i]
		if route.Method != method && (method != http.MethodHead || route.Method != http.MethodGet) {
			continue
		}
		if rest, ok := route.match(target); ok {
			return route, rest
		}
	}
	return nil, ""
}

// methods lists those that a path takes.
func (h *Handler) methods(target *url.URL) []string {
	var methods []string
	for i := range h.routes {
		if _, ok := h.routes[i].match(target); ok {
			if methods = append(methods, h.routes[i].Method); h.routes[i].Method == http.MethodGet {
				methods = append(methods, http.MethodHead)
			}
		}
	}
	slices.Sort(methods)
	return slices.Compact(methods)
}
