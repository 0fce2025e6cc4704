package elastic

import (
	"context"
	"slices"
	"strings"

	"hexad/lib/catalog"
)

// List implements catalog.Listings.
func (c *Catalog) List(ctx context.Context, q catalog.ListQuery) (catalog.Page, error) {
	folder, err := catalog.NewFolder(q)
	if err != nil {
		return catalog.Page{}, err
	}
	ix, err := c.refreshed(ctx)
	if err != nil {
		return catalog.Page{}, err
	}
	objects := currentObjects(q.Now).and(versionsUnder(q.Prefix)).and(matching(&q.Filter)...)
	if q.Delimiter == "/" && strings.Count(q.Prefix, "/") < maxFolders {
		err = ix.listFolder(ctx, folder, objects, q.Prefix)
	} else {
		size := min(pageLength, folder.Wanted())
		if q.Delimiter != "" {
			size = probeLength
		}
		_, err = ix.fold(ctx, folder, search{query: objects, size: size}, folder.Span().To, -1)
	}
	if err != nil {
		return catalog.Page{}, err
	}
	return folder.Page(), nil
}

// probeLength is the size of a page that may well fall within one common prefix.
const probeLength = 32

// fold feeds a folder the names before end, seeking past each common prefix that
// a page ends in. It gives up after a number of pages, unless that is negative.
func (ix *index) fold(ctx context.Context, folder *catalog.Folder, s search, end string, pages int) (done bool, err error) {
	for ; pages != 0; pages-- {
		var some bool
		if s.after, some = before(catalog.Span{From: folder.Span().From, To: end}); !some {
			return true, nil
		}
		hits, full, err := ix.nextPage(ctx, s)
		if err != nil {
			return false, err
		}
		wanted, used := folder.Wanted(), 0
		for i := range hits {
			name := hits[i].At.name
			if name >= end {
				return true, nil
			}
			if name < folder.Span().From {
				continue
			}
			if used = i + 1; s.namesOnly {
				folder.Add(name, nil)
				continue
			}
			e, err := hits[i].Source.entry()
			if err != nil {
				return false, err
			}
			folder.Add(name, new(e.Plain()))
		}
		if !full {
			return true, nil
		}
		// Ask for as many names as the entries so far have needed.
		if gained := wanted - folder.Wanted(); gained > 1 {
			s.size = min(pageLength, max(folder.Wanted()*used/gained, 1))
		} else {
			s.size = probeLength
		}
	}
	return false, nil
}

// listFolder lists with a slash as the delimiter. The index knows each name's depth
// and folders, so objects and common prefixes are found apart, and no name under a
// common prefix is ever fetched.
func (ix *index) listFolder(ctx context.Context, folder *catalog.Folder, q query, prefix string) error {
	objects, prefixes := *folder, *folder
	direct, end := term("terms", depthTerm(prefix)), folder.Span().To
	if _, err := ix.fold(ctx, &objects, search{query: q.and(direct), size: min(pageLength, folder.Wanted())}, end, -1); err != nil {
		return err
	}
	if page := objects.Page(); page.More {
		end = page.Entries[len(page.Entries)-1].Name
	}

	// Seeking is cheapest for a few prefixes, however large; for many, let
	// Elasticsearch pass over their names.
	deeper := q.andNot(direct)
	done, err := ix.fold(ctx, &prefixes, search{query: deeper, size: probeLength, namesOnly: true}, end, 3)
	if err == nil && !done {
		err = ix.gatherFolders(ctx, &prefixes, deeper, strings.Count(prefix, "/"))
	}
	if err != nil {
		return err
	}

	entries := slices.Concat(objects.Page().Entries, prefixes.Page().Entries)
	slices.SortFunc(entries, func(a, b catalog.Entry) int { return strings.Compare(a.Name, b.Name) })
	for _, e := range entries {
		folder.Add(e.Name, e.Version)
	}
	if objects.Page().More || prefixes.Page().More {
		folder.Truncate()
	}
	return nil
}

// gatherFolders completes a page that holds only common prefixes, and at least one.
func (ix *index) gatherFolders(ctx context.Context, folder *catalog.Folder, q query, level int) error {
	if folder.Span().Empty() {
		return nil
	}
	entries, mark := folder.Page().Entries, levelMark(level)
	composite := object{
		"sources": []object{{"folder": object{"terms": object{"field": "folders"}}}},
		"after":   object{"folder": mark + entries[len(entries)-1].Name},
		"size":    folder.Wanted(),
	}
	var answer struct {
		Folders struct {
			Buckets []struct{ Key struct{ Folder string } }
		}
	}
	err := persist(ctx, func(ctx context.Context) error {
		l, err := ix.searchLayout(ctx)
		if err != nil {
			return err
		}
		return ix.aggregate(ctx, l, l.whole(), q, object{"folders": object{"composite": composite}}, &answer)
	})
	for _, bucket := range answer.Folders.Buckets {
		if name, ok := strings.CutPrefix(bucket.Key.Folder, mark); ok {
			folder.Add(name, nil)
		}
	}
	return err
}
