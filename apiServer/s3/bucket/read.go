package bucket

import (
	"context"
	"errors"
	"iter"
	"strconv"
	"strings"

	"hexad/apiServer/s3/refusal"
	"hexad/internal/rules"
	"hexad/lib/catalog"
	"hexad/lib/object"
)

// NullID is the id of a version that was written without versioning.
const NullID = "null"

// seekAfter is how many versions under a common prefix are skipped one by one,
// before a new query that starts beyond them is the cheaper way.
const seekAfter = 64

// ID is the version id of a version with this number.
func ID(number int64, null bool) string {
	if null {
		return NullID
	}
	return strconv.FormatInt(number, 10)
}

func parseID(id string) (int64, error) {
	number, err := strconv.ParseUint(id, 10, 63)
	if err != nil || number == 0 {
		return 0, refusal.InvalidArgument.Because("%.100q is not a version id", id)
	}
	return int64(number), nil
}

// Find returns the version with an id, even a delete marker or an expired one, or
// refusal.NoSuchVersion.
func (s Service) Find(ctx context.Context, name, id string) (version catalog.Version, err error) {
	if id == NullID {
		version, err = s.findNull(ctx, name)
	} else if number, badID := parseID(id); badID != nil {
		return version, badID
	} else if version, err = s.stat(ctx, name, number); err == nil && version.Null {
		err = object.ErrNotFound
	}
	if errors.Is(err, object.ErrNotFound) {
		err = refusal.NoSuchVersion.Because("the object has no version %s", id)
	}
	return version, err
}

func (s Service) stat(ctx context.Context, name string, number int64) (catalog.Version, error) {
	version, err := s.Store.Stat(ctx, name, number)
	if deleted, ok := errors.AsType[*object.DeletedError](err); ok {
		return deleted.Version, nil
	}
	return version, err
}

func (s Service) findNull(ctx context.Context, name string) (catalog.Version, error) {
	latest, err := s.stat(ctx, name, 0)
	if err != nil || latest.Null && !latest.IsDeleteMarker() {
		return latest, err
	}
	collection, _ := object.CollectionOf(name)
	b, err := s.Open(ctx, collection)
	if err != nil {
		return catalog.Version{}, err
	}
	if b.State() == Unversioned {
		if latest.IsDeleteMarker() {
			return catalog.Version{}, object.ErrNotFound
		}
		return latest, nil
	}
	for version, err := range s.Store.Checked().Versions(ctx, catalog.VersionQuery{Name: name, NewestFirst: true}) {
		if err != nil || version.Null {
			return version, err
		}
	}
	return catalog.Version{}, object.ErrNotFound
}

// Source streams the versions that a client may see, as object.Store.Versions does.
type Source func(context.Context, catalog.VersionQuery) iter.Seq2[catalog.Version, error]

// VersionQuery selects a page of versions. Its names include the bucket's.
type VersionQuery struct {
	Prefix, Delimiter string
	// AfterName skips earlier names, and its own versions down to AfterID, or all of
	// them if that is empty. AfterID may also be a null version's number.
	AfterName, AfterID string
	Limit              int
}

// Versions lists what the bucket shows, by name and then newest first.
func (b *Bucket) Versions(ctx context.Context, source Source, query VersionQuery) (catalog.Page, error) {
	folder, err := catalog.NewFolder(catalog.ListQuery{Prefix: query.Prefix, Delimiter: query.Delimiter, Limit: query.Limit})
	if err != nil {
		return catalog.Page{}, err
	}
	l := lister{Bucket: b, folder: folder, limit: query.Limit, view: rules.BucketView{Rules: &b.Rules}, query: catalog.VersionQuery{
		Prefix: query.Prefix, AfterName: query.AfterName, NewestFirst: true, PageSize: query.Limit + 1,
	}}
	l.common, _ = folder.CommonPrefix(query.AfterName)
	if query.AfterID != "" && l.common == "" {
		if err := l.resume(ctx, query.AfterID); err != nil {
			return catalog.Page{}, err
		}
	}
	for {
		if done, err := l.scan(ctx, source); done || err != nil {
			return l.page, err
		}
	}
}

type lister struct {
	*Bucket
	folder *catalog.Folder // only for its CommonPrefix
	limit  int
	query  catalog.VersionQuery
	page   catalog.Page
	common string // the common prefix that was listed last
	view   rules.BucketView
	last   catalog.Version // what the source gave last
	gap    bool            // whether it has left out any number above that one
}

// resume starts within a name's versions.
func (l *lister) resume(ctx context.Context, id string) (err error) {
	if id != NullID {
		if l.query.AfterNumber, err = parseID(id); err != nil {
			return err
		}
	}
	if l.State() == Unversioned || !catalog.ValidName(l.query.AfterName) {
		l.query.AfterNumber = 0
		return nil
	}
	if l.view.Null, err = l.service.findNull(ctx, l.query.AfterName); err != nil && !errors.Is(err, object.ErrNotFound) {
		return err
	}
	if id == NullID {
		// If it has gone, its place is unknown. Repeating versions beats missing some.
		if l.query.AfterNumber = l.view.Null.Number; l.view.Null.Number == 0 {
			l.query.AfterNumber = 1 << 53
		}
	}
	return nil
}

// scan adds to the page until that is done, or it has moved the query on.
func (l *lister) scan(ctx context.Context, source Source) (done bool, err error) {
	skipped := 0
	for version, err := range source(ctx, l.query) {
		if err != nil {
			return true, err
		}
		if l.common != "" && strings.HasPrefix(version.Name, l.common) {
			beyond := l.common + "\U0010FFFF"
			if skipped++; skipped > seekAfter && version.Name < beyond {
				l.query.AfterName, l.query.AfterNumber = beyond, 0
				return false, nil
			}
			continue
		}
		if shown, err := l.shows(ctx, &version); err != nil {
			return true, err
		} else if !shown {
			continue
		}
		if len(l.page.Entries) == l.limit {
			l.page.More = true
			break
		}
		entry := catalog.Entry{Name: version.Name, Version: &version}
		if common, ok := l.folder.CommonPrefix(version.Name); ok {
			entry, l.common, skipped = catalog.Entry{Name: common}, common, 0
		}
		l.page.Entries = append(l.page.Entries, entry)
	}
	return true, nil
}

// shows takes the source's next version. The source leaves out older versions that have
// expired, and one of those may be the null version that replaced this one.
func (l *lister) shows(ctx context.Context, v *catalog.Version) (bool, error) {
	l.gap = !v.IsLatest && (l.gap || v.Name != l.last.Name || v.Number != l.last.Number-1)
	l.last = *v
	if shown := l.view.Shows(v); !shown || !v.Null || !l.gap {
		return shown, nil
	}
	null, err := l.service.findNull(ctx, v.Name)
	if errors.Is(err, object.ErrNotFound) {
		return false, nil
	}
	return null.Number <= v.Number, err
}
