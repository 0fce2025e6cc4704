package elastic

import (
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"hash/crc32"
	"slices"
	"strconv"
	"strings"

	"hexad/internal/formats"
	"hexad/internal/slot"
	"hexad/lib/catalog"
	"hexad/lib/content"
)

// The kinds of document, and their ids. A name too long for an id is replaced by
// its SHA-256 in hex, and the underscore by a colon. Since only the first two forms
// have an underscore, no two documents share an id.
//
//	<name>_head           object, marker, or tombstone if the name has no versions
//	<name>_<number>       copy, or tombstone
//	record:<kind>:<hash>  record:<kind>, or tombstone
//	cluster               cluster
//	counter:<shard>       counter
//	barrier:<shard>       barrier
const (
	kindObject    = "object"
	kindMarker    = "marker"
	kindCopy      = "copy"
	kindTombstone = "tombstone"
	kindRecord    = "record:"
	kindCluster   = "cluster"
	kindCounter   = "counter"

	longestPlainName = 480 // ids are at most 512 bytes
)

// address finds a document. All those of one name have the same routing.
type address struct {
	ID      string `json:"_id"`
	Routing string `json:"routing"`
}

func addressOf(id, name string) address {
	return address{ID: id, Routing: routingOf(name)}
}

// routingOf is a digest, because routing values with commas are split.
func routingOf(name string) string { return fmt.Sprintf("%08x", crc32.ChecksumIEEE([]byte(name))) }

func nameAddress(name, suffix string) address {
	if len(name) > longestPlainName {
		return addressOf(content.Sum([]byte(name)).Hex()+":"+suffix, name)
	}
	return addressOf(name+"_"+suffix, name)
}

func headAddress(name string) address { return nameAddress(name, "head") }

func copyAddress(name string, number int64) address {
	return nameAddress(name, strconv.FormatInt(number, 10))
}

func recordAddress(kind catalog.Kind, key string) address {
	return addressOf(kindRecord+string(kind)+":"+content.Sum([]byte(key)).Hex(), key)
}

// stored is the part of a document that is read back.
type stored struct {
	Kind string `json:"kind"`
	Name string `json:"name,omitempty"` // or a record's key, or the cluster id
	// Data is a version as catalog.EncodeVersionAt writes it, a record's body, or in
	// decimal a counter or the cluster's format level, unless that is the first.
	Data     []byte         `json:"data,omitempty"`
	Contents []content.Hash `json:"contents,omitempty"`
	// Change identifies the call that last edited a version or wrote a record, and
	// Previous is the Change that a record had before.
	Change   string   `json:"change,omitempty"`
	Previous string   `json:"previous,omitempty"`
	Copied   bool     `json:"copied,omitempty"`  // see head
	Pending  []stored `json:"pending,omitempty"` // see head
	// Revision is that of the slot which the document holds: see slots.go.
	Revision slot.Revision `json:"revision,omitempty"`
	Highest  slot.Revision `json:"highest,omitempty"` // see head
}

// document adds what is derived for searches.
type document struct {
	stored
	Version    int64    `json:"version"`
	Size       int64    `json:"size"`
	Hash       string   `json:"hash,omitempty"`
	ETag       string   `json:"etag,omitempty"`
	Created    int64    `json:"created"` // of a tombstone, when it was made
	Expires    *int64   `json:"expires,omitempty"`
	Folders    []string `json:"folders,omitempty"`
	Terms      []string `json:"terms,omitempty"`
	Unfinished bool     `json:"unfinished,omitempty"` // whether Pending is set
}

// entry is what has become of one number of a name.
type entry struct {
	catalog.Version
	removed  bool // then only Name, Number and Op are kept, and Created is when it went
	change   string
	revision slot.Revision
}

func (e *entry) live() bool { return e.Number > 0 && !e.removed }

func (e *entry) stored(level formats.Level) stored {
	s := stored{Kind: kindCopy, Data: catalog.EncodeVersionAt(&e.Version, level), Change: e.change, Revision: e.revision}
	if !e.live() {
		s.Kind = kindTombstone
	}
	return s
}

func (s *stored) entry() (entry, error) {
	if !slices.Contains([]string{kindObject, kindMarker, kindCopy, kindTombstone}, s.Kind) {
		return entry{}, failedForGood(fmt.Errorf("%w: a document of kind %q stands for a version", catalog.ErrFormat, s.Kind))
	}
	v, err := catalog.DecodeVersion(s.Data)
	if err != nil {
		return entry{}, failedForGood(err)
	}
	return entry{Version: v, removed: s.Kind == kindTombstone, change: s.Change, revision: s.Revision}, nil
}

func (s *stored) pendingEntries() ([]entry, error) {
	var entries []entry
	for i := range s.Pending {
		e, err := s.Pending[i].entry()
		if err != nil {
			return nil, err
		}
		entries = append(entries, e)
	}
	return entries, nil
}

// document returns e as a copy or a tombstone.
func (e *entry) document(level formats.Level) *document {
	doc := &document{stored: e.stored(level), Version: e.Number, Created: e.Created.UnixMilli()}
	if doc.Name = e.Name; !e.live() {
		return doc
	}
	doc.Size, doc.Hash, doc.ETag, doc.Contents = e.Size, e.Hash, e.ETag, e.Contents()
	if !e.Expires.IsZero() {
		doc.Expires = new(e.Expires.UnixMilli())
	}
	doc.Folders = foldersOf(e.Name)
	return doc
}

// maxFolders is how many levels of a name are indexed.
const maxFolders = 16

// foldersOf returns each prefix of text that ends in a slash, behind its level.
// A term finds a folder's names at once, where a range would visit every one.
func foldersOf(text string) []string {
	var folders []string
	for i := 0; i < len(text) && len(folders) < maxFolders; i++ {
		if text[i] == '/' {
			folders = append(folders, levelMark(len(folders))+text[:i+1])
		}
	}
	return folders
}

func levelMark(level int) string { return string(rune('a' + level)) }

func depthTerm(text string) string { return "/" + strconv.Itoa(strings.Count(text, "/")) }

// termsOf returns what a current object is found by. Users' keys and values become
// digests in one field, so they neither grow the mappings nor meet a limit.
func termsOf(v *catalog.Version) []string {
	terms := appendPairTerms([]string{depthTerm(v.Name)}, v.Meta, v.Tags)
	for _, mediaType := range [...]string{v.Headers.MediaType(), v.Headers.MediaFamily()} {
		if mediaType != "" {
			terms = append(terms, typeTerm(mediaType))
		}
	}
	slices.Sort(terms)
	return terms
}

func appendPairTerms(terms []string, meta, tags map[string]string) []string {
	for key, value := range meta {
		terms = append(terms, digestTerm("meta", key, value))
	}
	for key, value := range tags {
		terms = append(terms, digestTerm("tag", key, value))
	}
	return terms
}

func typeTerm(mediaType string) string { return digestTerm("type", "", mediaType) }

func digestTerm(family, key, value string) string {
	sum := sha256.Sum256(fmt.Appendf(nil, "%s %d %s%s", family, len(key), key, value))
	return base64.RawURLEncoding.EncodeToString(sum[:18])
}
