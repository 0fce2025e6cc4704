package native

import (
	"context"
	"fmt"
	"iter"
	"strconv"
	"strings"
	"time"

	"hexad/lib/catalog"
	"hexad/lib/content"
	"hexad/lib/object"
)

const (
	// streamPage is how many entries are fetched at a time when there is no limit.
	streamPage = 1000
	// maxListedEntries bounds the memory of all listings together.
	maxListedEntries = 10 * catalog.MaxPage
	listingPatience  = 5 * time.Second
)

// prefixLine is a common prefix in a listing.
type prefixLine struct {
	Name   string
	Prefix bool
}

func entryLine(entry *catalog.Entry) (any, error) {
	if entry.Version == nil {
		return prefixLine{Name: entry.Name, Prefix: true}, nil
	}
	return detailedLine(entry.Version), nil
}

// list serves listings and searches, which differ only in the parameters that
// their routes let through.
func (h *Handler) list(c *call) error {
	filter, err := c.query.filter()
	if err != nil {
		return err
	}
	query := catalog.ListQuery{
		Prefix: c.query.get("prefix"), Delimiter: c.query.get("delimiter"), After: c.query.get("after"), Limit: streamPage, Filter: filter,
	}
	paged := c.query.get("limit") != ""
	if paged {
		limit, ok := parseCount(c.query.get("limit"))
		if !ok || limit < 1 || limit > catalog.MaxPage {
			return c.query.bad("limit", fmt.Sprintf("from 1 to %d; leave it out to get everything", catalog.MaxPage))
		}
		query.Limit = int(limit)
	}
	release, err := h.roomToList(c.ctx, query.Limit)
	if err != nil {
		return err
	}
	defer release()
	if !paged {
		return sendLines(h, c, h.allEntries(c, query), entryLine)
	}
	page, err := h.guard.List(c.ctx, c.who, query)
	if err != nil {
		return err
	}
	if page.More && len(page.Entries) > 0 {
		c.query["after"] = page.Entries[len(page.Entries)-1].Name
		c.w.Header().Set("Link", "<"+c.r.URL.Path+"?"+c.query.encode()+`>; rel="next"`)
	}
	return sendLines(h, c, each(page.Entries), entryLine)
}

func (h *Handler) roomToList(ctx context.Context, entries int) (release func(), err error) {
	ctx, cancel := context.WithTimeout(ctx, listingPatience)
	defer cancel()
	if err := h.listed.Acquire(ctx, int64(entries)); err != nil {
		return nil, fmt.Errorf("%w with other listings", object.ErrBusy)
	}
	return func() { h.listed.Release(int64(entries)) }, nil
}

func (h *Handler) allEntries(c *call, query catalog.ListQuery) iter.Seq2[catalog.Entry, error] {
	return func(yield func(catalog.Entry, error) bool) {
		for {
			page, err := h.guard.List(c.ctx, c.who, query)
			if err != nil {
				yield(catalog.Entry{}, err)
				return
			}
			for _, entry := range page.Entries {
				if query.After = entry.Name; !yield(entry, nil) {
					return
				}
			}
			if !page.More {
				return
			}
		}
	}
}

func (q query) filter() (f catalog.Filter, err error) {
	f.Meta, f.Tags = q.under("meta.", strings.ToLower), q.under("tag.", strings.Clone)
	if media, _, _ := strings.Cut(q.get("type"), ";"); strings.TrimSpace(media) != "" {
		f.Type = strings.TrimSuffix(strings.ToLower(plus(strings.TrimSpace(media))), "/*")
		if !strings.Contains(f.Type, "/") {
			f.Type += "/"
		}
	}
	if f.Hash = plus(q.get("hash")); !strings.HasPrefix(f.Hash, catalog.MultipartPrefix) {
		if f.Hash, err = q.hash("hash"); err != nil {
			return f, err
		}
	}
	if f.MinSize, err = q.size("min_size"); err != nil {
		return f, err
	}
	if f.MaxSize, err = q.size("max_size"); err != nil {
		return f, err
	}
	if f.Since, err = q.moment("since"); err != nil {
		return f, err
	}
	f.Until, err = q.moment("until")
	return f, err
}

// under collects the parameters whose names start with prefix.
func (q query) under(prefix string, spell func(string) string) (terms map[string]string) {
	for name, value := range q {
		if key, ok := strings.CutPrefix(name, prefix); ok {
			if terms == nil {
				terms = map[string]string{}
			}
			terms[spell(key)] = value
		}
	}
	return terms
}

func (h *Handler) versions(c *call) error {
	detail, err := c.query.flag("detail", false)
	if err != nil {
		return err
	}
	if err := object.CheckName(c.rest); c.rest != "" && err != nil {
		return err
	}
	if c.rest == "" {
		release, err := h.roomToList(c.ctx, streamPage)
		if err != nil {
			return err
		}
		defer release()
	}
	versions := h.guard.Versions(c.ctx, c.who, catalog.VersionQuery{Name: c.rest, Prefix: c.query.get("prefix"), AfterName: c.query.get("after")})
	return sendLines(h, c, versions, func(v *catalog.Version) (any, error) {
		if !detail {
			return briefLine(v), nil
		}
		line := detailedLine(v)
		line.Latest = v.IsLatest
		return line, nil
	})
}

func (h *Handler) locate(c *call) error {
	hash, err := content.ParseHash(c.rest)
	if err != nil {
		return refuse(errDigest, "%.100q is %v", c.rest, err)
	}
	// What a key may not read looks exactly like what is not there.
	absent := fmt.Errorf("%w: no content has the hash %s", object.ErrNotFound, hash)
	if allowed, err := h.mayUseContent(c, hash); err != nil {
		return err
	} else if !allowed {
		return absent
	}
	location, err := h.store.Locate(c.ctx, hash)
	switch {
	case err != nil:
		return err
	case len(location.Holdings) == 0 && location.Complete:
		return absent
	case len(location.Holdings) == 0:
		return fmt.Errorf("%w: none that answered has %s, but some did not answer", object.ErrTooFewServers, hash)
	}
	best, addresses := location.Best(), map[string]string{}
	for _, holding := range location.Holdings {
		// The layout leaves out a shard that shares its server with another.
		if server := best.Layout[holding.Number]; holding.Edition == best.Edition && (server == nil || server == holding.Server) {
			addresses[strconv.Itoa(holding.Number)] = holding.Server.Address
		}
	}
	return c.sendJSON(addresses)
}
