package catalog

import (
	"iter"
	"strings"
	"time"
)

// MediaType returns the content type in lower case and without parameters.
func (h *Headers) MediaType() string {
	mediaType, _, _ := strings.Cut(h.ContentType, ";")
	return strings.ToLower(strings.TrimSpace(mediaType))
}

// MediaFamily returns the media type up to and including its slash, if it has one.
func (h *Headers) MediaFamily() string {
	mediaType := h.MediaType()
	return mediaType[:strings.IndexByte(mediaType, '/')+1]
}

// Matches reports whether v passes the filter.
func (f *Filter) Matches(v *Version) bool {
	switch {
	case f.Hash != "" && f.Hash != v.Hash,
		f.MinSize != nil && v.Size < *f.MinSize,
		f.MaxSize != nil && v.Size > *f.MaxSize,
		!f.Since.IsZero() && v.Created.Before(f.Since),
		!f.Until.IsZero() && !v.Created.Before(f.Until),
		f.Type != "" && f.Type != v.Headers.MediaType() && f.Type != v.Headers.MediaFamily():
		return false
	}
	return hasPairs(v.Meta, f.Meta) && hasPairs(v.Tags, f.Tags)
}

func hasPairs(have, want map[string]string) bool {
	for key, value := range want {
		if got, ok := have[key]; !ok || got != value {
			return false
		}
	}
	return true
}

// Total adds up a stream from Versions.
func Total(versions iter.Seq2[Version, error], now time.Time) (Usage, error) {
	var usage Usage
	for v, err := range versions {
		if err != nil {
			return Usage{}, err
		}
		usage.Versions++
		usage.VersionBytes += v.Size
		if v.IsLatest && v.Readable(now) {
			usage.Objects++
			usage.Bytes += v.Size
		}
	}
	return usage, nil
}
