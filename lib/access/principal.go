package access

import (
	"context"
	"time"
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

// Principal is someone whose identity has been checked. It never changes. The zero
// value has no rights.
//
// Its checks are short forms of Guard.Authorize that know nothing of the store. They
// take a name, or a prefix to ask about every name under that.
type Principal struct {
	id     string
	rights Rights
	link   *Link // if set, the one request that is allowed

	created  time.Time
	instance instance
}

// ID is the access key's id, or "" for the anonymous principal.
func (p *Principal) ID() string { return p.id }

// Rights is what the key may do. The caller must not change it.
func (p *Principal) Rights() Rights { return p.rights }

func (p *Principal) ask(action Action, name string) Decision {
	decision, _ := decide(p, Request{Action: action, Name: name}, noFacts{}) // noFacts has no errors
	return decision
}

// MayRead does not know about public collections: see Guard.Authorize.
func (p *Principal) MayRead(name string) bool { return p.ask(GetVersion, name).Allowed }

// MayWrite reports whether name may be written or deleted.
func (p *Principal) MayWrite(name string) bool { return p.ask(PutObject, name).Allowed }

// MayAdmin takes "<collection>/" for a collection, and "" for the whole store.
func (p *Principal) MayAdmin(prefix string) bool { return p.ask(ManageCollection, prefix).Allowed }

// Sees reports whether any right touches any name under prefix. Such a key may
// know that the collection exists.
func (p *Principal) Sees(prefix string) bool { return p.ask(SeeCollection, prefix).Allowed }

// Readable returns the parts of prefix that may be listed, as prefixes that are
// in byte order and do not overlap.
func (p *Principal) Readable(prefix string) []string { return p.ask(ListNames, prefix).Prefixes }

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
