package shards

import (
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"hexad/lib/content"
	"hexad/lib/shard"
	"hexad/lib/shard/wire"
)

// parameters reads a request's path and query, and keeps the first mistake.
type parameters struct {
	url.Values
	err error
}

func parametersOf(r *http.Request) *parameters {
	// A + is a base64 digit here, never a space.
	values, err := url.ParseQuery(strings.ReplaceAll(r.URL.RawQuery, "+", "%2B"))
	p := &parameters{Values: values}
	if err != nil {
		p.refuse("the query", r.URL.RawQuery, "well-formed")
	}
	return p
}

func (p *parameters) refuse(name, text, want string) {
	if p.err == nil {
		p.err = fmt.Errorf("%w: %s must be %s, not %.100q", shard.ErrInvalid, name, want, text)
	}
}

func (p *parameters) number(name string) int64 {
	n, err := strconv.ParseInt(p.Get(name), 10, 64)
	if err != nil {
		p.refuse(name, p.Get(name), "a whole number")
	}
	return n
}

func (p *parameters) numberOr(name string, otherwise int64) int64 {
	if !p.Has(name) {
		return otherwise
	}
	return p.number(name)
}

func (p *parameters) flag(name string) bool {
	on, err := strconv.ParseBool(p.Get(name))
	if err != nil && p.Has(name) {
		p.refuse(name, p.Get(name), "true or false")
	}
	return on
}

func (p *parameters) edition() content.Edition {
	edition, err := content.ParseEdition(p.Get("edition"))
	if err != nil {
		p.refuse("edition", p.Get("edition"), "16 hex digits")
	}
	return edition
}

func (p *parameters) hash(text string) content.Hash {
	hash, err := content.ParseHash(text)
	if err != nil {
		p.refuse("the hash", text, "a SHA-256 in base64 or hex")
	}
	return hash
}

// shardName reads <hash>.<shard>.
func (p *parameters) shardName(name string, hashOptional bool) (id shard.ID) {
	hash, number, _ := strings.Cut(name, ".")
	if hash != wire.NoHash || !hashOptional {
		id.Hash = p.hash(hash)
	}
	var err error
	if id.Number, err = strconv.Atoi(number); err != nil {
		p.refuse("the name", name, "<hash>.<shard number>")
	}
	return id
}

// position reads a place in a temp shard, if the request names one.
func (p *parameters) position() (at shard.Position, named bool) {
	if !p.Has("epoch") && !p.Has("stripe") && !p.Has("offset") {
		return at, false
	}
	return shard.Position{Epoch: p.numberOr("epoch", 0), Stripe: p.number("stripe"), Offset: p.number("offset")}, true
}
