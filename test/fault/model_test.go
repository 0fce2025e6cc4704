package fault

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/anishathalye/porcupine"

	"hexad/test/harness"
)

// versions is the state of one name. It is never changed in place.
type versions struct {
	entries []entry
	issued  int64
}

// find returns a version that can be read; number 0 is the latest.
func (v versions) find(number int64) (entry, bool) {
	for _, e := range slices.Backward(v.entries) {
		if number == 0 || e.Number == number {
			return e, e.Hash != ""
		}
	}
	return entry{}, false
}

func (v versions) satisfies(condition string) bool {
	latest, exists := v.find(0)
	return condition == "" || condition == ifAbsent && !exists || condition == latest.Hash
}

// step says whether a single correct server in state v could have answered so.
func (v versions) step(o operation) (bool, versions) {
	switch {
	case o.Verb == write && o.Outcome == refused:
		return !v.satisfies(o.If), v
	case o.Verb == write:
		return v.satisfies(o.If) && o.Number > v.issued, versions{append(slices.Clip(v.entries), o.entry), o.Number}
	case o.Verb == remove:
		// 404 too may mean "removed", if the server lost an answer and tried again.
		rest := slices.DeleteFunc(slices.Clone(v.entries), func(e entry) bool { return e.Number == o.Asked })
		return o.Asked <= v.issued, versions{rest, v.issued}
	case o.Verb == revive:
		at, there := slices.BinarySearchFunc(v.entries, o.Number, func(e entry, number int64) int { return cmp.Compare(e.Number, number) })
		return !there, versions{slices.Insert(slices.Clone(v.entries), at, o.entry), v.issued}
	case o.Verb == list:
		return slices.Equal(v.entries, o.Listed), v
	}
	found, exists := v.find(o.Asked)
	if o.Outcome == absent {
		return !exists, v
	}
	return exists && found == o.entry, v
}

func model() porcupine.Model {
	return porcupine.Model{
		Init: func() any { return versions{} },
		Step: func(state, input, _ any) (bool, any) { return state.(versions).step(input.(operation)) },
		Equal: func(a, b any) bool {
			return a.(versions).issued == b.(versions).issued && slices.Equal(a.(versions).entries, b.(versions).entries)
		},
		DescribeOperation: func(input, _ any) string { return input.(operation).String() },
		DescribeState:     func(state any) string { return describe(state.(versions).entries) },
	}
}

const never = time.Duration(math.MaxInt64)

// hindsight is what the whole of one name's history shows. Porcupine could try
// every fate of every unanswered change, but that is exponential, and needless:
// version numbers tell which of them happened.
type hindsight struct {
	certain []operation
	open    []operation // unanswered writes, earliest first
	// unclaimed is the versions that were seen but that no client was told it made.
	unclaimed map[int64]string
	claimed   map[int64]bool
	removals  map[int64]operation // the earliest attempt on each version
	final     []entry
	highest   int64
}

func review(operations []operation) *hindsight {
	h := &hindsight{unclaimed: map[int64]string{}, claimed: map[int64]bool{}, removals: map[int64]operation{}}
	for _, o := range slices.SortedFunc(slices.Values(operations), func(a, b operation) int { return cmp.Compare(a.Call, b.Call) }) {
		if o.Verb == remove && o.Outcome == unknown {
			earliest, tried := h.removals[o.Asked]
			if !tried {
				earliest = o
			}
			earliest.Undoable = earliest.Undoable || o.Undoable
			h.removals[o.Asked] = earliest
		}
		if o.Outcome != unknown {
			h.certain = append(h.certain, o)
		} else if o.Verb == write {
			h.open = append(h.open, o)
		}
		if o.Outcome != done {
			continue
		}
		if o.Verb == list {
			h.final = o.Listed
		}
		h.claimed[o.Number] = h.claimed[o.Number] || o.Verb == write
		for _, e := range append(slices.Clip(o.Listed), o.entry) {
			h.unclaimed[e.Number], h.highest = e.Hash, max(h.highest, e.Number)
		}
	}
	maps.DeleteFunc(h.unclaimed, func(number int64, _ string) bool { return number == 0 || h.claimed[number] })
	return h
}

func (h *hindsight) survives(number int64) bool {
	return slices.ContainsFunc(h.final, func(e entry) bool { return e.Number == number })
}

// adopt makes the earliest unanswered write that fits the author of a version.
func (h *hindsight) adopt(number int64, fits func(operation) bool) bool {
	i := slices.IndexFunc(h.open, fits)
	if i < 0 {
		return false
	}
	o := h.open[i]
	h.open = slices.Delete(h.open, i, i+1)
	o.Number, o.Return = number, never
	h.certain = append(h.certain, o)
	// A late commit that finds its content collected takes its version back.
	if o.Late && !h.survives(number) {
		h.removals[number] = operation{Verb: remove, Way: "undo", Asked: number, Call: o.Call}
	}
	return true
}

// settle returns the operations that took effect or were answered. The history
// must end with a listing, unless retention removes versions of this name.
func (h *hindsight) settle(pruned bool) ([]operation, error) {
	for _, number := range slices.Sorted(maps.Keys(h.unclaimed)) {
		if !h.adopt(number, func(o operation) bool { return o.Hash == h.unclaimed[number] }) {
			return nil, fmt.Errorf("nobody wrote version %d, %q, or one write made two versions", number, h.unclaimed[number])
		}
	}
	for number := int64(1); number < h.highest && !pruned; number++ {
		if _, seen := h.unclaimed[number]; !seen && !h.claimed[number] && !h.adopt(number, func(o operation) bool { return o.Late }) {
			return nil, fmt.Errorf("number %d was skipped, or its version lost", number)
		}
	}
	for number, o := range h.removals {
		o.Return = never
		if at := slices.IndexFunc(h.final, func(e entry) bool { return e.Number == number }); at < 0 {
			h.certain = append(h.certain, o)
		} else if o.Undoable {
			h.certain = append(h.certain, o, operation{Verb: revive, Way: "undo", entry: h.final[at], Call: o.Call, Return: never})
		}
	}
	return h.certain, nil
}

var errNotLinearizable = errors.New("the history is not linearizable")

// checkName checks one name's history. If it finds no order it draws the best
// attempt at picture, unless that is empty.
func checkName(name string, operations []operation, picture string) error {
	if changedWhileBehind(operations) {
		return checkKept(name, operations)
	}
	operations = slices.DeleteFunc(slices.Clone(operations), func(o operation) bool { return o.Stale })
	settled, err := review(operations).settle(pruned(name))
	if err != nil {
		return fmt.Errorf("%s: %w: %w", name, errNotLinearizable, err)
	}
	timeline := make([]porcupine.Operation, len(settled))
	for i, o := range settled {
		timeline[i] = porcupine.Operation{ClientId: i % 16, Input: o, Call: int64(o.Call), Return: int64(o.Return)}
	}
	result, attempts := porcupine.CheckOperationsVerbose(model(), timeline, harness.Patience)
	switch {
	case result == porcupine.Ok:
		return nil
	case result == porcupine.Unknown:
		return fmt.Errorf("%s: porcupine could not decide on %d operations in time", name, len(settled))
	case picture == "":
		return fmt.Errorf("%s: %w", name, errNotLinearizable)
	}
	return errors.Join(fmt.Errorf("%s: %w; see %s", name, errNotLinearizable, picture), porcupine.VisualizePath(model(), attempts, picture))
}
