package access

import (
	"context"
	"errors"
	"slices"
	"strings"

	"hexad/lib/catalog"
	"hexad/lib/content"
	"hexad/lib/object"
)

// Authorize decides whether p may make a request. Every face asks it, and nothing
// else. An error means that it could not tell, and then nothing is allowed.
func (g *Guard) Authorize(ctx context.Context, p *Principal, request Request) (Decision, error) {
	return decide(p, request, storeFacts{ctx, g})
}

// facts is what a decision may need to know about the store. It is asked only if the
// caller's own rights do not settle the matter.
type facts interface {
	// rulesOf returns the rules of the collection that a name or prefix lies in, or none.
	rulesOf(name string) (object.Rules, error)
	// hasContent reports whether a version that p can read now has the content.
	hasContent(p *Principal, hash content.Hash) (bool, error)
}

// decide is the one function that says who may do what.
func decide(p *Principal, request Request, store facts) (Decision, error) {
	action, name, rights := request.Action, request.Name, &p.rights
	if link := p.link; link != nil {
		signed := link.Write && action == PutObject || !link.Write && (action == GetObject || action == GetVersion)
		return Decision{Allowed: signed && name == link.Name}, nil
	}

	var d Decision
	var err error
	switch action {
	case ManageStore:
		d.Allowed = covers(rights.Admin, "")
	case UseStore:
		d.Allowed = rights.touch("")
	case ManageCollection:
		d.Allowed = covers(rights.Admin, name)
	case SeeCollection, SeeBucket:
		d.Allowed = rights.touch(name)
	case ListNames, ListBucket, ListVersions:
		d.Prefixes = rights.readable(name)
		d.Allowed = len(d.Prefixes) > 0
	case GetObject, GetVersion, DescribeObject, ReadUsage:
		d.Allowed = covers(rights.Admin, name) || covers(rights.Read, name)
	case PutObject, DeleteObject, RemoveVersion, TagObject:
		d.Allowed = covers(rights.Admin, name) || covers(rights.Write, name)
	case UseContent:
		// The store's admin can restore a backup, and so reach content that has no name.
		if d.Allowed = covers(rights.Admin, ""); !d.Allowed {
			d.Allowed, err = store.hasContent(p, request.Content)
		}
	}

	whole := d.Allowed && (action != ListBucket || d.Prefixes[0] == name)
	if whole || action != GetObject && action != ListBucket && action != SeeBucket {
		return d, err
	}
	switch rules, err := store.rulesOf(name); {
	case err != nil:
		return Decision{}, err
	case !rules.Public:
	case action == GetObject:
		d = Decision{Allowed: true, Public: true}
	case rules.Documents[object.ListedDocument] == PublicRead:
		// Without the ACL the names of a public collection may be secrets.
		d = Decision{Allowed: true, Public: true, Prefixes: []string{name}}
	}
	return d, nil
}

// PublicRead is what S3 keeps under object.ListedDocument for a bucket that anyone may list.
const PublicRead = "public-read"

func covers(prefixes []string, name string) bool {
	return slices.ContainsFunc(prefixes, func(prefix string) bool { return strings.HasPrefix(name, prefix) })
}

// touch reports whether any right is on any name under prefix.
func (r *Rights) touch(prefix string) bool {
	touches := func(granted string) bool {
		return strings.HasPrefix(prefix, granted) || strings.HasPrefix(granted, prefix)
	}
	return slices.ContainsFunc(r.Admin, touches) || slices.ContainsFunc(r.Read, touches) || slices.ContainsFunc(r.Write, touches)
}

// readable returns the parts of prefix that the rights can read, as Decision.Prefixes.
func (r *Rights) readable(prefix string) []string {
	if covers(r.Admin, prefix) || covers(r.Read, prefix) {
		return []string{prefix}
	}
	granted := slices.Concat(r.Admin, r.Read)
	slices.Sort(granted)
	var parts []string
	for _, part := range granted {
		if strings.HasPrefix(part, prefix) && !covers(parts, part) {
			parts = append(parts, part)
		}
	}
	return parts
}

// noFacts is a store without collections or content.
type noFacts struct{}

func (noFacts) rulesOf(string) (object.Rules, error)              { return object.Rules{}, nil }
func (noFacts) hasContent(*Principal, content.Hash) (bool, error) { return false, nil }

// storeFacts reads the store for one request.
type storeFacts struct {
	ctx   context.Context
	guard *Guard
}

func (s storeFacts) rulesOf(name string) (object.Rules, error) {
	collection, ok := object.CollectionOf(name)
	if !ok || !catalog.ValidName(collection) {
		return object.Rules{}, nil
	}
	found, err := s.guard.store.RulesForWrite(s.ctx, collection)
	if errors.Is(err, object.ErrNotFound) {
		return object.Rules{}, nil
	}
	return found.Rules, err
}

func (s storeFacts) hasContent(p *Principal, hash content.Hash) (bool, error) {
	if hash.IsZero() { // a query would take it for "any content"
		return false, nil
	}
	for listed, err := range s.guard.Versions(s.ctx, p, catalog.VersionQuery{Content: hash, PageSize: 8}) {
		if err != nil {
			return false, err
		}
		// A listing may still show a version that has just been removed.
		version, err := s.guard.store.Stat(s.ctx, listed.Name, listed.Number)
		if err != nil && !errors.Is(err, object.ErrNotFound) {
			return false, err
		}
		if err == nil && version.Op == listed.Op {
			return true, nil
		}
	}
	return false, nil
}
