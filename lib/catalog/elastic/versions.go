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
// yielded once however its documents change in between.
func (c *Catalog) Versions(ctx context.Context, q catalog.VersionQuery) iter.Seq2[catalog.Version, error] {
	return func(yield func(catalog.Version, error) bool) {
		ix, err := c.refreshed(ctx)
		for p := newVersionPager(ix, &q); err == nil && p.more(); {
			var page []catalog.Version
			page, err = p.next(ctx)
			for _, v := range page {
				if !q.Content.IsZero() && !slices.Contains(v.Contents(), q.Content) {
					continue // a head, found by what one of its pending entries refers to
				}
				if !yield(v, nil) {
					return
				}
			}
		}
		if err != nil {
			yield(catalog.Version{}, err)
		}
	}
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
	p.search = search{query: query{Filter: []object{anyVersion()}}, name: q.Name, size: pageLength}
	if q.Name == "" {
		p.search.query = p.search.query.and(versionsUnder(q.Prefix))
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

func (p *versionPager) next(ctx context.Context) ([]catalog.Version, error) {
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
	page, err := versionsIn(hits)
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
func (p *versionPager) resumeAfter(page []catalog.Version, descending bool) []catalog.Version {
	last := page[len(page)-1].Name
	if !p.newestFirst || descending {
		// The last version's head may lie just beyond the page.
		page = page[:len(page)-1]
		p.within = position{page[len(page)-1].Name, page[len(page)-1].Number}
		p.names = p.names.After(p.within.name)
		return page
	}
	// The last name's newer versions may lie beyond it.
	page = page[:slices.IndexFunc(page, func(v catalog.Version) bool { return v.Name == last })]
	if p.names.From = last; len(page) == 0 {
		p.within, p.names = position{last, math.MaxInt64}, p.names.After(last)
	}
	return page
}

// versionsIn decodes hits, preferring a head to its copy, which may be stale.
func versionsIn(hits []hit) ([]catalog.Version, error) {
	versions := make([]catalog.Version, 0, len(hits))
	for i := range hits {
		e, err := hits[i].Source.entry()
		if err != nil {
			return nil, err
		}
		e.IsLatest = hits[i].Source.Kind != kindCopy
		if i == 0 || hits[i].At != hits[i-1].At {
			versions = append(versions, e.Version)
		} else if e.IsLatest {
			versions[len(versions)-1] = e.Version
		}
	}
	return versions, nil
}

func reverseEachName(versions []catalog.Version) {
	for start, end := 0, 0; start < len(versions); start = end {
		for end < len(versions) && versions[end].Name == versions[start].Name {
			end++
		}
		slices.Reverse(versions[start:end])
	}
}
