package simulation

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"slices"
	"strings"

	"hexad/lib/access"
	"hexad/lib/catalog"
	"hexad/lib/content"
)

func compareVersions(a, b *catalog.Version) int {
	return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.Number, b.Number))
}

func describeKey(key access.Key) string {
	return fmt.Sprintf("read=%v sealed=%s", key.Read, key.Sealed)
}

// checker holds a running store to the model. No client works meanwhile, but upkeep does.
type checker struct {
	*process
	model *model
	trace *trace
}

// names compares every version, tag, rule and key, and returns the versions.
func (c checker) names() []catalog.Version {
	var versions []catalog.Version
	for v, err := range c.store.Checked().Versions(c.ctx, catalog.VersionQuery{}) {
		c.trace.must("listing the versions", err)
		versions = append(versions, v)
	}
	records := map[string]string{}
	for collection, err := range c.store.Collections(c.ctx) {
		c.trace.must("listing the collections", err)
		records["collection "+collection.Name] = describeRules(&collection.Rules)
	}
	for key, err := range c.guard.Keys(c.ctx) {
		c.trace.must("listing the keys", err)
		records["key "+key.ID] = describeKey(key)
	}
	c.model.Lock()
	wrong := c.model.compare(versions, records)
	c.model.Unlock()
	if len(wrong) > 0 {
		c.trace.fail("%s", strings.Join(wrong, "\n\t"))
	}
	c.current(versions)
	c.trace.note("check", "%d versions and %d records are right", len(versions), len(records))
	return versions
}

// current compares the list of current objects, which the catalog keeps apart, with the versions.
func (c checker) current(versions []catalog.Version) {
	page, err := c.store.List(c.ctx, catalog.ListQuery{Limit: catalog.MaxPage})
	c.trace.must("listing the objects", err)
	for _, name := range objectNames() {
		want, got, expires := absent, absent, false
		for _, v := range versions {
			if v.Name == name {
				if want, expires = describeVersion(v), !v.Expires.IsZero(); v.IsDeleteMarker() {
					want = absent
				}
			}
		}
		if i := slices.IndexFunc(page.Entries, func(e catalog.Entry) bool { return e.Name == name }); i >= 0 {
			got = describeVersion(*page.Entries[i].Version)
		}
		if got != want && (got != absent || !expires) {
			c.trace.fail("the current object %s is %q, but its latest version is %q", name, got, want)
		}
	}
}

// contents reads every version back.
func (c checker) contents(versions []catalog.Version) {
	read := map[string]bool{}
	for _, v := range versions {
		if v.IsDeleteMarker() || read[v.Hash] {
			continue
		}
		whole, err := readBack(c.ctx, c.process, &v)
		if err == nil && !whole {
			c.trace.fail("wrong bytes were read: %s", describeVersion(v))
		}
		if read[v.Hash] = err == nil; err != nil && !c.excused(v) {
			c.trace.fail("a version cannot be read: %s: %v", describeVersion(v), err)
		}
	}
}

// excused reports whether a version has no right to its content, or has gone since it was listed.
func (c checker) excused(v catalog.Version) bool {
	if !slices.ContainsFunc(c.names(), func(now catalog.Version) bool { return now.Op == v.Op && !now.IsDeleteMarker() }) {
		return true
	}
	c.model.Lock()
	defer c.model.Unlock()
	return c.model.versions[v.Op].unbacked
}

func readBack(ctx context.Context, p *process, v *catalog.Version) (whole bool, err error) {
	reader, err := p.store.Open(ctx, v, 0, v.Size)
	if err != nil {
		return false, err
	}
	defer reader.Close()
	data, err := io.ReadAll(reader)
	return content.Sum(data).String() == v.Hash, err
}
