package client

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"net/http"
	"time"
)

// ShareOptions are optional.
type ShareOptions struct {
	// Life is how long the link works. The store's default is an hour.
	Life time.Duration
	// Version fixes the version to read. With 0 the link follows the latest.
	Version int64
	// Upload makes a link for PUT in place of GET.
	Upload bool
}

// Link is a URL that needs no key.
type Link struct {
	URL    string
	Method string
	// Expires is zero if the store has no authentication, where any URL works.
	Expires time.Time `json:",omitzero"`
}

// Share has the store sign a link to a name, which need not exist yet. The link
// stops working if this Client's key is removed.
func (c *Client) Share(ctx context.Context, name string, options ShareOptions) (Link, error) {
	request, err := objectRequest(http.MethodPost, name, options.Version)
	if err != nil {
		return Link{}, err
	}
	switch {
	case options.Life < 0:
		return Link{}, fmt.Errorf("a link's life must be positive, not %v", options.Life)
	case options.Upload && options.Version != 0:
		return Link{}, errors.New("a link for an upload adds a version, and cannot name one")
	}
	request.Path, request.Repeatable = "/sign/"+name, true
	if options.Life != 0 {
		request.Query.Set("expires", seconds(options.Life))
	}
	if options.Upload {
		request.Query.Set("method", http.MethodPut)
	}
	var answer struct {
		Link
		Path string
	}
	if err := c.Call(ctx, request, &answer); err != nil {
		return Link{}, err
	}
	// Behind a proxy, the store does not know the address that it is reached by.
	answer.URL = c.Server() + answer.Path
	return answer.Link, nil
}

// Key is an access key. Its rights are lists of name prefixes, where "" covers the
// whole store. Write does not include Read; Admin includes both.
type Key struct {
	ID string
	// Secret is known only to AddKey.
	Secret string `json:",omitempty"`

	Read  []string `json:",omitempty"`
	Write []string `json:",omitempty"`
	Admin []string `json:",omitempty"`

	Created time.Time `json:",omitzero"`
	// Sealed says which admin key the store keeps the secret under: "current",
	// "previous" or "unknown".
	Sealed string `json:",omitempty"`
}

// AddKey creates a key. The store makes up an ID or a Secret that is empty.
func (c *Client) AddKey(ctx context.Context, key Key) (Key, error) {
	key.Created, key.Sealed = time.Time{}, ""
	var added Key
	err := c.Call(ctx, Request{Method: http.MethodPost, Path: "/keys/", JSON: key}, &added)
	return added, err
}

// Keys streams the keys by id. The store's own admin key is not among them.
func (c *Client) Keys(ctx context.Context) iter.Seq2[Key, error] {
	return Lines[Key](ctx, c, Request{Path: "/keys/"})
}

// RemoveKey removes a key, and with it the links that it signed.
func (c *Client) RemoveKey(ctx context.Context, id string) error {
	if id == "" {
		return errors.New("a key's id cannot be empty")
	}
	return c.Call(ctx, Request{Method: http.MethodDelete, Path: "/keys/" + id}, nil)
}

// Resealed counts the keys that Reseal met.
type Resealed struct {
	Resealed int
	Current  int // that needed nothing
	Unknown  int // that neither admin key opens
}

// Reseal has the store encrypt under its admin key every secret that it keeps
// under the previous one.
func (c *Client) Reseal(ctx context.Context) (count Resealed, err error) {
	err = c.Call(ctx, Request{Method: http.MethodPost, Path: "/reseal", Repeatable: true}, &count)
	return count, err
}
