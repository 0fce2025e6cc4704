package client

import (
	"context"
	"iter"
	"net/http"
	"net/url"
	"strconv"
	"time"
)

const listPage = 1000

// ListQuery selects current objects. They must match every field that is set.
type ListQuery struct {
	Prefix string
	// Delimiter folds the names that have it after Prefix into common prefixes.
	Delimiter string
	// After starts the listing past this name.
	After string
	// Limit, unless zero, is the most entries to give.
	Limit int

	Meta, Tags map[string]string
	// Type is a media type, or the first half of one, such as "image".
	Type string
	// Hash is a SHA-256, in base64 or in hex.
	Hash             string
	MinSize, MaxSize *int64
	Since, Until     time.Time
}

func (q ListQuery) request() Request {
	values := url.Values{}
	set := func(name, value string) {
		if value != "" {
			values.Set(name, value)
		}
	}
	for key, value := range q.Meta {
		values.Set("meta."+key, value)
	}
	for key, value := range q.Tags {
		values.Set("tag."+key, value)
	}
	set("type", q.Type)
	set("hash", q.Hash)
	for name, size := range map[string]*int64{"min_size": q.MinSize, "max_size": q.MaxSize} {
		if size != nil {
			set(name, strconv.FormatInt(*size, 10))
		}
	}
	for name, moment := range map[string]time.Time{"since": q.Since, "until": q.Until} {
		if !moment.IsZero() {
			set(name, moment.UTC().Format(time.RFC3339Nano))
		}
	}
	path := "/objects/"
	if len(values) > 0 {
		path = "/search"
	}
	set("prefix", q.Prefix)
	set("delimiter", q.Delimiter)
	set("after", q.After)
	set("limit", strconv.Itoa(q.Limit))
	return Request{Method: http.MethodGet, Path: path, Query: values}
}

// List streams current objects in the byte order of their names. It fetches a page
// at a time, so the caller may take as long as it likes over each.
func (c *Client) List(ctx context.Context, query ListQuery) iter.Seq2[Object, error] {
	return func(yield func(Object, error) bool) {
		page, given := query, 0
		for more := true; more && (query.Limit <= 0 || given < query.Limit); {
			if page.Limit = listPage; query.Limit > 0 {
				page.Limit = min(listPage, query.Limit-given)
			}
			var objects []Object
			var err error
			if objects, more, err = c.page(ctx, page); err != nil {
				yield(Object{}, err)
				return
			}
			for _, object := range objects {
				object.Latest = !object.Prefix
				if !yield(object, nil) {
					return
				}
				page.After = object.Name
				given++
			}
		}
	}
}

func (c *Client) page(ctx context.Context, query ListQuery) (objects []Object, more bool, err error) {
	for retry := newRetry(c.retry); ; {
		var response *http.Response
		if response, err = c.try(ctx, query.request()); err == nil {
			objects = objects[:0]
			err = scan(response.Body, func(object Object) bool {
				objects = append(objects, object)
				return true
			})
			_ = response.Body.Close()
			more = len(objects) > 0 && response.Header.Get("Link") != ""
		}
		if err == nil || !retry.wait(ctx, err) {
			return objects, more, interrupted(ctx, err)
		}
	}
}

// Versions streams every version of a name, oldest first, with its delete markers.
func (c *Client) Versions(ctx context.Context, name string) iter.Seq2[Object, error] {
	if name == "" {
		return func(yield func(Object, error) bool) { yield(Object{}, errNoName) }
	}
	return Lines[Object](ctx, c, Request{Path: "/versions/" + name, Query: url.Values{"detail": {"true"}}})
}

// VersionsUnder is Versions of every name that starts with prefix, in byte order.
func (c *Client) VersionsUnder(ctx context.Context, prefix string) iter.Seq2[Object, error] {
	return Lines[Object](ctx, c, Request{Path: "/versions/", Query: url.Values{"detail": {"true"}, "prefix": {prefix}}})
}
