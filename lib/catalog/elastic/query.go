package elastic

import (
	"sort"
	"strings"
	"time"
	"unicode/utf8"

	"hexad/lib/catalog"
)

// object is a piece of a request. Users' text only ever appears as the value of
// an exact term or a bound.
type object map[string]any

// query is the inside of a bool query.
type query struct {
	Filter  []object `json:"filter,omitempty"`
	MustNot []object `json:"must_not,omitempty"`
}

func (q query) and(clauses ...object) query {
	q.Filter = append(clauses, q.Filter...)
	return q
}

func (q query) andNot(clauses ...object) query {
	q.MustNot = append(clauses, q.MustNot...)
	return q
}

func (q query) clause() object { return object{"bool": q} }

func term(field, value string) object { return object{"term": object{field: value}} }

func anyOf(field string, values ...string) object { return object{"terms": object{field: values}} }

func either(clauses ...object) object { return object{"bool": object{"should": clauses}} }

func bounded(field, relation string, bound int64) object {
	return object{"range": object{field: object{relation: bound}}}
}

func anyVersion() object { return anyOf("kind", kindObject, kindMarker, kindCopy) }

func currentObjects(now time.Time) query {
	return query{Filter: []object{term("kind", kindObject)}, MustNot: []object{bounded("expires", "lte", now.UnixMilli())}}
}

// longestBound keeps a range well below the length at which Lucene refuses it.
const longestBound = 256

// nameRange selects the names that start with prefix: exactly, if that is no longer
// than longestBound, and otherwise some more.
func nameRange(prefix string) object {
	if prefix == "" {
		return object{"match_all": object{}}
	}
	span := catalog.PrefixSpan(prefix[:min(len(prefix), longestBound)])
	from, ok := ceiling(span.From)
	if !ok {
		return object{"match_none": object{}}
	}
	bounds := object{"gte": from}
	if to, ok := ceiling(span.To); ok {
		bounds["lt"] = to
	}
	return object{"range": object{"name": bounds}}
}

// versionsUnder is like nameRange for versions, whose folders are indexed.
func versionsUnder(prefix string) object {
	if folders := foldersOf(prefix); len(folders) > 0 && utf8.ValidString(prefix) {
		if deepest := folders[len(folders)-1]; deepest[1:] == prefix {
			return term("folders", deepest)
		}
	}
	return nameRange(prefix)
}

// ceiling returns the first UTF-8 text that is not before s in byte order, if there
// is one. JSON can carry nothing else.
func ceiling(s string) (string, bool) {
	if utf8.ValidString(s) {
		return s, true
	}
	valid := 0
	for {
		r, size := utf8.DecodeRuneInString(s[valid:])
		if r == utf8.RuneError && size <= 1 {
			break
		}
		valid += size
	}
	const surrogates, firstSurrogate = 0x800, 0xd800
	const runes = utf8.MaxRune + 1 - surrogates
	nth := func(n int) string {
		if n >= firstSurrogate {
			n += surrogates
		}
		return string(rune(n))
	}
	for {
		kept, rest := s[:valid], s[valid:]
		if n := sort.Search(runes, func(n int) bool { return nth(n) > rest }); n < runes {
			return kept + nth(n), true
		}
		if valid == 0 {
			return "", false
		}
		_, size := utf8.DecodeLastRuneInString(kept)
		valid -= size
	}
}

// matching translates a filter exactly as catalog.Filter.Matches reads it.
func matching(f *catalog.Filter) []object {
	var clauses []object
	for _, t := range appendPairTerms(nil, f.Meta, f.Tags) {
		clauses = append(clauses, term("terms", t))
	}
	if f.Type != "" {
		clauses = append(clauses, term("terms", typeTerm(f.Type)))
	}
	if f.Hash != "" {
		clauses = append(clauses, term("hash", strings.ToValidUTF8(f.Hash, "?")))
	}
	if f.MinSize != nil {
		clauses = append(clauses, bounded("size", "gte", *f.MinSize))
	}
	if f.MaxSize != nil {
		clauses = append(clauses, bounded("size", "lte", *f.MaxSize))
	}
	roundedUp := func(t time.Time) int64 { return t.Add(time.Millisecond - 1).UnixMilli() }
	if !f.Since.IsZero() {
		clauses = append(clauses, bounded("created", "gte", roundedUp(f.Since)))
	}
	if !f.Until.IsZero() {
		clauses = append(clauses, bounded("created", "lt", roundedUp(f.Until)))
	}
	return clauses
}
