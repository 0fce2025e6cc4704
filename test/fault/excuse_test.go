package fault

import (
	"errors"
	"fmt"
	"slices"
)

var errNotKept = errors.New("a catalog that was behind has cost more than the order")

// changedWhileBehind reports whether a catalog that was behind may have taken a change of the name.
func changedWhileBehind(operations []operation) bool {
	return slices.ContainsFunc(operations, func(o operation) bool { return o.Stale && o.mayChange() })
}

// checkKept is what remains of checkName for such a name, whose numbers may have been given twice.
// Every acknowledged write that nobody tried to remove is there at the end, and under its own
// number unless the catalog was behind. Nothing is there but what was written and not removed.
func checkKept(name string, operations []operation) error {
	if pruned(name) {
		return checkLatest(name, operations)
	}
	final, strange := review(operations).final, 0
	listed, least, most := map[string]int{}, map[string]int{}, map[string]int{}
	for _, e := range final {
		listed[e.Hash]++
	}
	for _, w := range operations {
		if w.Verb != write || !w.mayChange() {
			continue
		}
		if w.Stale && w.Way == "s3 copy" {
			strange++ // its source's number may have stood for other content
			continue
		}
		removals := slices.DeleteFunc(slices.Clone(operations), func(o operation) bool {
			return o.Verb != remove || o.Asked != w.Number || o.Outcome != unknown && o.Return < w.Call
		})
		if w.Stale || !slices.ContainsFunc(removals, func(o operation) bool { return o.Outcome == done && !o.Stale }) {
			most[w.Hash]++
		}
		if w.Outcome == done && len(removals) == 0 {
			if least[w.Hash]++; !w.Stale && !slices.Contains(final, w.entry) {
				return fmt.Errorf("%s: %w: an acknowledged version is lost, or has another number: %s", name, errNotKept, w)
			}
		}
	}
	for hash, count := range least {
		if listed[hash] < count {
			return fmt.Errorf("%s: %w: an acknowledged version is lost: %q is there %d times, of %d", name, errNotKept, hash, listed[hash], count)
		}
	}
	for hash, count := range listed {
		if strange -= max(0, count-most[hash]); strange < 0 {
			return fmt.Errorf("%s: %w: a removed version is back, or one write made two: %q", name, errNotKept, hash)
		}
	}
	return nil
}

// checkLatest requires the last read of a name to give a write that no acknowledged one followed.
func checkLatest(name string, operations []operation) error {
	last := operations[len(operations)-1]
	followed := func(w operation) bool {
		return slices.ContainsFunc(operations, func(o operation) bool { return o.Verb == write && o.Outcome == done && o.Call > w.Return })
	}
	if last.Outcome == absent && !followed(operation{Return: -1}) || last.Outcome == done && slices.ContainsFunc(operations, func(w operation) bool {
		return w.Verb == write && w.Hash == last.Hash && (w.Outcome == unknown || !followed(w))
	}) {
		return nil
	}
	return fmt.Errorf("%s: %w: the last write is not the latest version, but %s", name, errNotKept, last)
}
