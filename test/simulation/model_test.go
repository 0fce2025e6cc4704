package simulation

import (
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"hexad/lib/catalog"
	"hexad/lib/content"
	"hexad/lib/object"
)

// absent is the state of a version, collection or key that is not there.
const absent = ""

// fact is what is known of one version, collection or key, as text.
type fact struct {
	sure   string // as last acknowledged or seen
	doubts []doubt
	busy   bool // a client is changing it
}

// doubt is a change that was not acknowledged, and so may or may not have happened. One that a
// check did not see may still appear, but only until a later change is acknowledged.
type doubt struct {
	state  string
	unseen bool
}

// see reports whether the store may show this state. If so, it may not go back on it.
func (f *fact) see(state string) bool {
	i := slices.IndexFunc(f.doubts, func(d doubt) bool { return d.state == state })
	if i < 0 && state != f.sure {
		return false
	}
	if state != f.sure {
		f.sure, f.doubts = state, f.doubts[i+1:]
	}
	for i := range f.doubts {
		f.doubts[i].unseen = true
	}
	return true
}

// version is one that was acknowledged or seen.
type version struct {
	fact
	first    catalog.Version
	expired  bool // it may become a delete marker, or go
	surplus  bool // retention may remove it
	unbacked bool // its content may be missing: see attempt.slow
}

// attempt is a put or a delete that was not acknowledged.
type attempt struct {
	name   string
	token  string // in a put's metadata; empty for a delete
	hash   content.Hash
	unseen bool
	slow   bool // it outlasted the collector's grace, which the store assumes that no commit does
}

// model is what the store must hold. Its methods are called with its lock held.
type model struct {
	sync.Mutex
	versions map[string]*version // by Op
	gone     map[string]bool     // the Ops of versions that must never be back
	attempts []*attempt
	records  map[string]*fact // by "collection NAME" or "key ID"
	keeps    map[string]int   // for each name, the fewest versions that anyone has asked to keep
	latest   time.Time        // the latest that the store's clock has shown
}

func newModel() *model {
	m := &model{versions: map[string]*version{}, gone: map[string]bool{}, records: map[string]*fact{}, keeps: map[string]int{}}
	for _, name := range collectionNames() {
		m.records["collection "+name] = &fact{}
	}
	for _, id := range keyIDs() {
		m.records["key "+id] = &fact{}
	}
	return m
}

func describeVersion(v catalog.Version) string {
	return fmt.Sprintf("%s#%d op=%.8s size=%d hash=%.12s etag=%.8s created=%d expires=%d %v meta=%v tags=%v",
		v.Name, v.Number, v.Op, v.Size, v.Hash, v.ETag, v.Created.UnixMilli(), max(v.Expires.UnixMilli(), 0), v.Headers.ContentType, v.Meta, v.Tags)
}

func describeRules(r *object.Rules) string {
	return fmt.Sprintf("keep=%d ttl=%s public=%t created=%d %v", r.Keep, r.TTL, r.Public, r.Created.UnixMilli(), r.Documents)
}

func (m *model) add(v catalog.Version) *version {
	m.versions[v.Op] = &version{fact: fact{sure: describeVersion(v)}, first: v}
	return m.versions[v.Op]
}

// sorted returns the versions by name and number.
func (m *model) sorted() []*version {
	return slices.SortedFunc(maps.Values(m.versions), func(a, b *version) int { return compareVersions(&a.first, &b.first) })
}

// settle follows an acknowledged change: whatever the last check did not see has failed for good.
func (m *model) settle() {
	drop := func(f *fact) { f.doubts = slices.DeleteFunc(f.doubts, func(d doubt) bool { return d.unseen }) }
	for _, v := range m.versions {
		drop(&v.fact)
	}
	for _, f := range m.records {
		drop(f)
	}
	m.attempts = slices.DeleteFunc(m.attempts, func(a *attempt) bool { return a.unseen })
}

// keep notes that retention may now leave only so many versions of a name.
func (m *model) keep(name string, count int) {
	if old := m.keeps[name]; count > 0 && (old == 0 || count < old) {
		m.keeps[name] = count
	}
}

// excuse marks the versions that retention has had a right to take since the last check.
func (m *model) excuse() {
	for _, v := range m.versions {
		v.expired = v.expired || v.first.Expired(m.latest)
		// Delete markers do not count towards the objects to keep.
		counts := func(marker bool) bool { return !marker || v.first.IsDeleteMarker() }
		newer := 0
		for _, other := range m.versions {
			if other.first.Name == v.first.Name && other.first.Number > v.first.Number && counts(other.first.IsDeleteMarker()) {
				newer++
			}
		}
		for _, a := range m.attempts {
			if a.name == v.first.Name && counts(a.token == "") {
				newer++
			}
		}
		if keep := m.keeps[v.first.Name]; keep > 0 && newer >= keep {
			v.surplus = true
		}
	}
}

// adopt finds the attempt that has left a version.
func (m *model) adopt(v catalog.Version) bool {
	token := v.Meta[tokenKey]
	i := slices.IndexFunc(m.attempts, func(a *attempt) bool {
		return a.name == v.Name && a.token == token && (v.IsDeleteMarker() || a.hash.String() == v.Hash && v.Tags[tokenKey] == token)
	})
	if i < 0 && v.IsDeleteMarker() { // a put that has expired since
		i = slices.IndexFunc(m.attempts, func(a *attempt) bool { return a.name == v.Name })
	}
	if i < 0 {
		return false
	}
	a, added := m.attempts[i], m.add(v)
	added.unbacked, added.expired = a.slow, v.IsDeleteMarker() && a.token != ""
	m.attempts = slices.Delete(m.attempts, i, i+1)
	return true
}

// compare takes all that the store holds, and returns each way in which that is wrong.
func (m *model) compare(versions []catalog.Version, records map[string]string) (wrong []string) {
	seen := map[string]string{}
	for _, markers := range []bool{false, true} { // an object names its attempt, and a marker does not
		for _, v := range versions {
			if v.IsDeleteMarker() != markers {
				continue
			}
			switch {
			case seen[v.Op] != absent:
				wrong = append(wrong, "a version is there twice: "+describeVersion(v))
			case m.gone[v.Op]:
				wrong = append(wrong, "a removed version is back: "+describeVersion(v))
			case m.versions[v.Op] == nil && !m.adopt(v):
				wrong = append(wrong, "a change that had failed for good has appeared: "+describeVersion(v))
			}
			seen[v.Op] = describeVersion(v)
		}
	}
	m.excuse()
	for _, v := range m.sorted() {
		state := seen[v.first.Op]
		taken := state == absent && (v.surplus || v.expired) || v.expired && state == describeVersion(v.first.AsDeleteMarker())
		switch {
		case v.see(state):
		case v.sure == absent:
			wrong = append(wrong, "a removed version is back: "+state)
		case taken:
			v.sure = state
		case state == absent:
			wrong = append(wrong, "an acknowledged version is lost: "+v.sure)
		default:
			wrong = append(wrong, fmt.Sprintf("a version differs: it is %s, and should be %s", state, v.sure))
		}
		if state == absent {
			m.gone[v.first.Op] = true
			delete(m.versions, v.first.Op)
		}
	}
	for _, a := range m.attempts {
		a.unseen = true
	}
	for _, key := range slices.Sorted(maps.Keys(records)) {
		if m.records[key] == nil {
			wrong = append(wrong, key+" was never made")
		}
	}
	for _, key := range slices.Sorted(maps.Keys(m.records)) {
		if f := m.records[key]; !f.see(records[key]) {
			wrong = append(wrong, fmt.Sprintf("a record differs: %s is %q, and should be %q", key, records[key], f.sure))
		}
	}
	m.resetKeeps()
	return wrong
}

// resetKeeps forgets the rules that can no longer be in force.
func (m *model) resetKeeps() {
	clear(m.keeps)
	for _, name := range objectNames() {
		if collection, ok := object.CollectionOf(name); ok {
			f := m.records["collection "+collection]
			for _, d := range append([]doubt{{state: f.sure}}, f.doubts...) {
				var keep int
				if _, err := fmt.Sscanf(d.state, "keep=%d", &keep); err == nil {
					m.keep(name, keep)
				}
			}
		}
	}
}
