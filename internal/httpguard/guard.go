// Package httpguard has handlers that refuse a request before it reaches a route:
// because a web page sent it, because its Host is foreign, or because the server is busy.
package httpguard

import (
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"

	"hexad/internal/httpproblem"
)

// NoBrowsers refuses every request that a web page caused. It is for listeners
// that have no pages of their own. An address typed by hand still works.
func NoBrowsers(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		site := r.Header.Get("Sec-Fetch-Site")
		if site != "" && site != "none" || len(r.Header["Origin"]) > 0 || len(r.Header["Referer"]) > 0 {
			httpproblem.Write(w, r, http.StatusForbidden, "this server takes no requests from web pages; use curl or the hexad command")
			return
		}
		next.ServeHTTP(w, r)
	})
}

// OwnHost refuses requests for a Host that someone else could have pointed at
// this server, which is how a web page reaches a server that asks for no secret
// (DNS rebinding). It admits IP addresses, names without a dot, names under
// .localhost, and the hosts of the given names or addresses.
func OwnHost(next http.Handler, addresses ...string) http.Handler {
	hosts := NewHosts(addresses...)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !hosts.Own(r.Host) {
			httpproblem.Write(w, r, http.StatusForbidden, fmt.Sprintf("this server asks for no credentials, so it does not answer to the name %.255q; use its IP address, or turn authentication on", hostOf(r.Host)))
			return
		}
		next.ServeHTTP(w, r)
	})
}

// Hosts is OwnHost's rule, for servers that word their own refusal.
type Hosts struct{ own []string }

// NewHosts takes names, or addresses with a port.
func NewHosts(addresses ...string) (hosts Hosts) {
	for _, address := range addresses {
		hosts.own = append(hosts.own, hostOf(strings.TrimSpace(address)))
	}
	return hosts
}

// Own reports whether a request's Host is one that OwnHost admits.
func (h Hosts) Own(requested string) bool {
	host := hostOf(requested)
	_, err := netip.ParseAddr(host)
	return err == nil || !strings.Contains(host, ".") || strings.HasSuffix(host, ".localhost") || slices.Contains(h.own, host)
}

func hostOf(address string) string {
	if host, _, err := net.SplitHostPort(address); err == nil {
		address = host
	}
	return strings.ToLower(strings.Trim(address, "[]"))
}

// Limit answers 503 while most requests are already under way.
func Limit(next http.Handler, most int) http.Handler {
	var active atomic.Int64
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		defer active.Add(-1)
		if active.Add(1) > int64(most) {
			detail := fmt.Sprintf("the server is busy with %d requests; try again shortly", most)
			httpproblem.Problem{Status: http.StatusServiceUnavailable, Code: "busy", Detail: detail}.Write(w, r)
			return
		}
		next.ServeHTTP(w, r)
	})
}
