package catalog

import (
	"fmt"
	"strings"
)

// Span is the byte strings from From up to, but not including, To.
type Span struct{ From, To string }

// PrefixSpan spans the UTF-8 texts that start with prefix. No UTF-8 has the byte 0xff.
func PrefixSpan(prefix string) Span { return Span{From: prefix, To: prefix + "\xff"} }

// After narrows the span to what follows text. An empty text narrows nothing.
func (s Span) After(text string) Span {
	if text != "" {
		s.From = max(s.From, text+"\x00")
	}
	return s
}

// Empty reports whether nothing lies in the span.
func (s Span) Empty() bool { return s.From >= s.To }

// Folder builds a page from objects that arrive in byte order, folding names into
// common prefixes. Its span says which names it still wants, so that a catalog
// can seek past the rest of a common prefix.
type Folder struct {
	query ListQuery
	span  Span
	page  Page
}

// NewFolder starts the page that query asks for.
func NewFolder(query ListQuery) (*Folder, error) {
	if query.Limit < 1 || query.Limit > MaxPage {
		return nil, fmt.Errorf("%w: a page has 1 to %d entries, not %d", ErrInvalid, MaxPage, query.Limit)
	}
	f := &Folder{query: query, span: PrefixSpan(query.Prefix).After(query.After)}
	if common, ok := f.CommonPrefix(query.After); ok {
		f.span.From = max(f.span.From, PrefixSpan(common).To)
	}
	return f, nil
}

// CommonPrefix returns the common prefix that name folds into, if any.
func (f *Folder) CommonPrefix(name string) (string, bool) {
	rest, ok := strings.CutPrefix(name, f.query.Prefix)
	if !ok || f.query.Delimiter == "" {
		return "", false
	}
	i := strings.Index(rest, f.query.Delimiter)
	if i < 0 {
		return "", false
	}
	return name[:len(f.query.Prefix)+i+len(f.query.Delimiter)], true
}

// Span returns the names that could still add to the page. It is empty once the
// page is complete.
func (f *Folder) Span() Span { return f.span }

// Wanted returns how many more entries would complete the page, counting the one
// that only tells whether more follow.
func (f *Folder) Wanted() int { return f.query.Limit + 1 - len(f.page.Entries) }

// Add takes the next name. Its version may be nil if the name folds. A name
// outside the span is ignored.
func (f *Folder) Add(name string, v *Version) {
	if name < f.span.From || name >= f.span.To {
		return
	}
	if len(f.page.Entries) == f.query.Limit {
		f.Truncate()
		return
	}
	if common, ok := f.CommonPrefix(name); ok {
		f.page.Entries = append(f.page.Entries, Entry{Name: strings.Clone(common)})
		f.span.From = PrefixSpan(common).To
		return
	}
	f.page.Entries = append(f.page.Entries, Entry{Name: name, Version: v})
	f.span = f.span.After(name)
}

// Truncate completes the page, and notes that more entries follow.
func (f *Folder) Truncate() { f.page.More, f.span.From = true, f.span.To }

// Page returns the entries so far.
func (f *Folder) Page() Page { return f.page }

// Span returns the names that the query selects in full, and whether some
// versions of AfterName come before them.
func (q *VersionQuery) Span() (names Span, resumed bool) {
	names = PrefixSpan(q.Prefix)
	if q.Name != "" {
		names = Span{From: max(names.From, q.Name), To: min(names.To, q.Name+"\x00")}
	}
	resumed = q.AfterNumber > 0 && ValidName(q.AfterName) && names.From <= q.AfterName && q.AfterName < names.To
	return names.After(q.AfterName), resumed
}
