package elastic

import (
	"context"
	"iter"
	"math"
	"slices"

	"hexad/lib/catalog"
)

// Versions implements catalog.Listings.
//
// Each page is one instant of each name, in which a version is its head, its copy
// or both. The two sort together and pages resume after a number, so a version is
// yielded once however its documents change in between. A head's pending entries
// stand for the copies that they are about to become, if those belong on its page.
func (c *Catalog) Versions(ctx context.Context, q catalog.VersionQuery) iter.Seq2[catalog.Version, error] {
	return func(yield func(catalog.Version, error) bool) {
		ix, err := c.refreshed(ctx)
		for p := newVersionPager(ix, &q); err == nil && p.more(); {
			var page []entry
			page, err = p.next(ctx)
			for i := range page {
				if wanted(&q, &page[i]) && !yield(page[i].Version, nil) {
					return
				}
			}
		}
		if err != nil {
			yield(catalog.Version{}, err)
		}
	}
}

// wanted repeats the search's conditions, which see a head and its pending entries as one.
func wanted(q *catalog.VersionQuery, e *entry) bool {
	return e.live() && (q.Content.IsZero() || slices.Contains(e.Contents(), q.Content)) && (q.ExpiredBy.IsZero() || e.Expired(q.ExpiredBy))
}

type versionPager struct {
	ix          *index
	search      search
	newestFirst bool
	within      position     // a name that is partly done, if its name is set
	names       catalog.Span // those that follow it
}

func newVersionPager(ix *index, q *catalog.VersionQuery) *versionPager {
	p := &versionPager{ix: ix, newestFirst: q.NewestFirst}
	p.search = search{name: q.Name, size: pageLength}
	if q.Name == "" {
		p.search.query = query{}.and(versionsUnder(q.Prefix), anyVersion())
	} else {
		// A head with no version left may still have to hide the copy of the last.
		p.search.query = query{}.and(either(anyVersion(), term("unfinished", "true")))
	}
	if !q.Content.IsZero() {
		p.search.query = p.search.query.and(term("contents", q.Content.String()))
	}
	if !q.ExpiredBy.IsZero() {
		p.search.query = p.search.query.and(bounded("expires", "lte", q.ExpiredBy.UnixMilli()))
	}
	if q.PageSize > 0 {
		p.search.size = min(q.PageSize, pageLength) + fewestHits
	}
	var resumed bool
	p.names, resumed = q.Span()
	switch _, some := before(p.names); {
	case resumed:
		p.within = position{q.AfterName, q.AfterNumber}
	case some && q.Name != "" && q.NewestFirst:
		p.within, p.names = position{q.Name, math.MaxInt64}, p.names.After(q.Name)
	}
	return p
}

func (p *versionPager) more() bool {
	_, some := before(p.names)
	return some || p.within.name != ""
}

func (p *versionPager) next(ctx context.Context) ([]entry, error) {
	s := p.search
	if s.after, _ = before(p.names); p.within.name != "" {
		if s.after = p.within; p.newestFirst {
			s.name, s.descending = p.within.name, true
		}
	}
	hits, full, err := p.ix.nextPage(ctx, s)
	if err != nil {
		return nil, err
	}
	p.search.size, p.within = min(pageLength, max(2*len(hits), s.size/2, fewestHits)), position{}
	if end := slices.IndexFunc(hits, func(h hit) bool { return h.At.name >= p.names.To }); end >= 0 {
		hits, full = hits[:end], false
	}
	page, err := entriesIn(hits, &s, full)
	if err != nil {
		return nil, err
	}
	switch {
	case full:
		page = p.resumeAfter(page, s.descending)
	case !s.descending:
		p.names.From = p.names.To
	}
	if p.newestFirst && !s.descending {
		reverseEachName(page)
	}
	return page, nil
}

// resumeAfter drops the end of a full page that the next must see again, and says
// where that one starts.
func (p *versionPager) resumeAfter(page []entry, descending bool) []entry {
	last := page[len(page)-1].Name
	if !p.newestFirst || descending {
		// The last version's head may lie just beyond the page.
		page = page[:len(page)-1]
		p.within = position{page[len(page)-1].Name, page[len(page)-1].Number}
		p.names = p.names.After(p.within.name)
		return page
	}
	// The last name's newer versions may lie beyond it.
	page = page[:slices.IndexFunc(page, func(e entry) bool { return e.Name == last })]
	if p.names.From = last; len(page) == 0 {
		p.within, p.names = position{last, math.MaxInt64}, p.names.After(last)
	}
	return page
}

// entriesIn decodes the hits of a search, one entry to a position. It prefers a head,
// and then what a head has pending, to a copy, which may be stale.
func entriesIn(hits []hit, s *search, full bool) ([]entry, error) {
	entries := make([]entry, 0, len(hits))
	var pending []entry
	for i := range hits {
		source := &hits[i].Source
		e, err := source.entry()
		if err != nil {
			return nil, err
		}
		if e.IsLatest = source.Kind != kindCopy; i == 0 || hits[i].At != hits[i-1].At {
			entries = append(entries, e)
		} else if e.IsLatest {
			entries[len(entries)-1] = e
		}
		noted, err := source.pendingEntries()
		if err != nil {
			return nil, err
		}
		pending = append(pending, noted...)
	}
	for i := range pending {
		at := position{pending[i].Name, pending[i].Number}
		place, found := slices.BinarySearchFunc(entries, at, func(e entry, at position) int { return s.compare(position{e.Name, e.Number}, at) })
		switch {
		case found && !entries[place].IsLatest:
			entries[place] = pending[i]
		case !found && s.compare(s.after, at) < 0 && (place < len(entries) || !full):
			entries = slices.Insert(entries, place, pending[i])
		}
	}
	return entries, nil
}

func reverseEachName(versions []entry) {
	for start, end := 0, 0; start < len(versions); start = end {
		for end < len(versions) && versions[end].Name == versions[start].Name {
			end++
		}
		slices.Reverse(versions[start:end])
	}
}
