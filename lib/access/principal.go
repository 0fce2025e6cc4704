package access

import (
	"context"
	"slices"
	"strings"
)

// Rights lists the prefixes of the names that a key may use. The empty prefix
// covers the whole store. Read and Write are independent, and Admin includes both.
type Rights struct {
	Read []string `json:",omitempty"`
	// Write covers adding, deleting and removing versions.
	Write []string `json:",omitempty"`
	// Admin covers the collections under a prefix. On the empty prefix it also
	// covers keys, upkeep and backups.
	Admin []string `json:",omitempty"`
}

// Principal is someone whose identity has been checked. It never changes. Its
// checks take a name, or a prefix to ask about every name under that.
type Principal struct {
	id     string
	rights Rights
	link   *Link // if set, the one request that is allowed
}

// ID is the access key's id, or "" for the anonymous principal.
func (p *Principal) ID() string { return p.id }

// Rights is what the key may do. The caller must not change it.
func (p *Principal) Rights() Rights { return p.rights }

// MayRead does not know about public collections: see Guard.Public.
func (p *Principal) MayRead(name string) bool {
	if p.link != nil {
		return !p.link.Write && name == p.link.Name
	}
	return covers(p.rights.Admin, name) || covers(p.rights.Read, name)
}

// MayWrite reports whether name may be written or deleted.
func (p *Principal) MayWrite(name string) bool {
	if p.link != nil {
		return p.link.Write && name == p.link.Name
	}
	return covers(p.rights.Admin, name) || covers(p.rights.Write, name)
}

// MayAdmin takes "<collection>/" for a collection, and "" for the whole store.
func (p *Principal) MayAdmin(prefix string) bool { return covers(p.rights.Admin, prefix) }

// Sees reports whether any right touches any name under prefix. Such a key may
// know that the collection exists.
func (p *Principal) Sees(prefix string) bool {
	touches := func(granted string) bool {
		return strings.HasPrefix(prefix, granted) || strings.HasPrefix(granted, prefix)
	}
	return slices.ContainsFunc(p.rights.Admin, touches) || slices.ContainsFunc(p.rights.Read, touches) || slices.ContainsFunc(p.rights.Write, touches)
}

// Readable returns the parts of prefix that may be listed, as prefixes that are
// in byte order and do not overlap.
func (p *Principal) Readable(prefix string) []string {
	if covers(p.rights.Admin, prefix) || covers(p.rights.Read, prefix) {
		return []string{prefix}
	}
	granted := slices.Concat(p.rights.Admin, p.rights.Read)
	slices.Sort(granted)
	var parts []string
	for _, part := range granted {
		if strings.HasPrefix(part, prefix) && !covers(parts, part) {
			parts = append(parts, part)
		}
	}
	return parts
}

func covers(prefixes []string, name string) bool {
	for _, prefix := range prefixes {
		if strings.HasPrefix(name, prefix) {
			return true
		}
	}
	return false
}

type principalKey struct{}

// WithPrincipal returns a context that carries p.
func WithPrincipal(ctx context.Context, p *Principal) context.Context {
	return context.WithValue(ctx, principalKey{}, p)
}

// PrincipalOf returns the context's principal, or one without any rights.
func PrincipalOf(ctx context.Context) *Principal {
	if p, ok := ctx.Value(principalKey{}).(*Principal); ok {
		return p
	}
	return &Principal{}
}
