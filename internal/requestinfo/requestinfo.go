// Package requestinfo carries a request's id, its client's address and the cause of its
// failure between the handler and the code that logs or journals the request.
package requestinfo

import "context"

// Info is what is known of one request beyond its HTTP message.
type Info struct {
	ID    string
	From  string // the client's address, without a port
	Cause string // why it failed, if a handler has said
}

type infoKey struct{}

// With returns a context through which handlers reach info.
func With(ctx context.Context, info *Info) context.Context {
	return context.WithValue(ctx, infoKey{}, info)
}

// ID is the id of the request that ctx comes from, or "" if it has none.
func ID(ctx context.Context) string {
	if info, ok := ctx.Value(infoKey{}).(*Info); ok {
		return info.ID
	}
	return ""
}

// From is the address, without a port, of the peer that sent the request which ctx comes
// from, or "" if it has none. Behind a proxy that is the proxy's.
func From(ctx context.Context) string {
	if info, ok := ctx.Value(infoKey{}).(*Info); ok {
		return info.From
	}
	return ""
}

// NoteCause has the cause of a failure logged with the request. Only the
// handler's own goroutine may call it.
func NoteCause(ctx context.Context, cause string) {
	if info, ok := ctx.Value(infoKey{}).(*Info); ok {
		info.Cause = cause
	}
}
