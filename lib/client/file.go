package client

import (
	"cmp"
	"io/fs"
	"maps"
	"net/http"
	"strings"

	"hexad/internal/filemeta"
)

// fileMeta is the metadata for PutOptions.File, less the keys that the caller has set.
func (p *put) fileMeta() map[string]string {
	if p.File == nil {
		return nil
	}
	meta := filemeta.Of(p.File)
	for key := range p.Meta {
		delete(meta, strings.ToLower(key))
	}
	return meta
}

// hasFileMeta reports whether fetching o would give the file's time and mode. An
// object that has neither gives its own time and the default mode, so fetching it
// and storing it again adds no version.
func (p *put) hasFileMeta(o Object) bool {
	meta := p.fileMeta()
	if len(meta) == 0 {
		return true
	}
	want, stored := filemeta.Read(meta, p.File.IsDir()), filemeta.Read(o.Meta, p.File.IsDir())
	if !stored.HasTime {
		stored.Time = o.Modified
	}
	if want.HasTime && !want.Time.Equal(stored.Time) {
		return false
	}
	if want.HasMode && !stored.HasMode {
		usual := fs.FileMode(0o664) // with a umask of 002 or 022
		if p.File.IsDir() {
			usual = fs.ModeDir | 0o775
		}
		return want.Mode|0o020 == usual
	}
	return !want.HasMode || want.Mode == stored.Mode
}

// recordFile adds the file's time and mode to the metadata, over those of base.
func (p *put) recordFile(base map[string]string) {
	if p.File == nil {
		return
	}
	meta := map[string]string{}
	maps.Copy(meta, base)
	maps.Copy(meta, p.fileMeta())
	p.Meta = meta
}

// inherit makes the next version differ from latest only in the file's time and mode.
func (p *put) inherit(latest Object) {
	p.recordFile(latest.Meta)
	p.ContentType, p.inherited = cmp.Or(p.ContentType, latest.ContentType), latest.kept
}

// keptHeaders picks from an answer what its writer set, apart from the type and metadata.
func keptHeaders(answer http.Header) http.Header {
	kept := http.Header{}
	for _, name := range []string{"Content-Encoding", "Content-Disposition", "Content-Language", "Cache-Control", "Expires"} {
		if value := answer.Get(name); value != "" {
			kept.Set(name, value)
		}
	}
	if kept.Get("Cache-Control") == "no-cache" && kept.Get("Expires") == "" { // the store's default
		kept.Del("Cache-Control")
	}
	return kept
}
