package fault

import (
	"fmt"
	"slices"
	"sync"
	"time"
)

type verb string

const (
	write  verb = "write" // with no Hash, a delete marker
	read   verb = "read"
	list   verb = "list"
	remove verb = "remove"
	revive verb = "revive" // undoes a removal; no client asks for it
)

type outcome string

const (
	done    outcome = "done"
	absent  outcome = "absent"  // 404
	refused outcome = "refused" // 412
	// unknown is an error or no answer. A change may have been made, or be made later.
	unknown outcome = "unknown"
)

// ifAbsent is the condition If-None-Match: *.
const ifAbsent = "*"

type entry struct {
	Number int64
	Hash   string
}

// operation is one thing that a client asked, and what it was told.
type operation struct {
	Name string
	Verb verb
	// Way is the kind of request, such as "s3 multipart", and API where it went.
	Way string
	API int
	// Asked is the version to read or remove; 0 reads the latest.
	Asked int64 `json:",omitempty"`
	// If is ifAbsent, or the Hash that the latest version must have.
	If string `json:",omitempty"`

	Call, Return time.Duration
	Outcome      outcome
	entry                // that was written or read
	Listed       []entry `json:",omitempty"`
	Status       int     `json:",omitempty"`
	Problem      string  `json:",omitempty"`
	// Late is set if a write's commit may have taken over half of the grace.
	Late bool `json:",omitempty"`
	// Undoable is set for an unanswered removal that may have been lost with the catalog.
	Undoable bool `json:",omitempty"`
	// Stale is set if a catalog that was behind may have answered.
	Stale bool `json:",omitempty"`
}

func (o operation) mayChange() bool {
	return (o.Verb == write || o.Verb == remove) && (o.Outcome == done || o.Outcome == unknown)
}

func (o operation) String() string {
	text := o.Way
	if o.Asked != 0 {
		text += fmt.Sprint(" #", o.Asked)
	}
	if o.If != "" {
		text += fmt.Sprintf(" if %.6s", o.If)
	}
	if o.Verb == list {
		return fmt.Sprintf("%s: %s %s", text, o.Outcome, describe(o.Listed))
	}
	return fmt.Sprintf("%s: %s %s", text, o.Outcome, describe([]entry{o.entry}))
}

func describe(entries []entry) (text string) {
	for _, e := range entries {
		text += fmt.Sprintf("%d=%.6s ", e.Number, e.Hash)
	}
	return text
}

// history is every operation that has returned, in that order.
type history struct {
	start time.Time

	mu         sync.Mutex
	operations []operation
	// standing is the versions that were acknowledged and that nobody has tried to
	// remove, which the store must therefore have.
	standing map[string][]entry
	doomed   map[versionID]bool
	given    map[versionID]int // how many writes were told that they made a version

	// holdups are when a commit may be held back for longer than the grace, losses when the
	// catalog may be destroyed, and windows when it is behind and may still be served.
	holdups, losses, windows periods
}

// periods are the times of one kind of trouble. They may overlap.
type periods struct {
	open  int
	ended time.Duration // the latest
}

func (h *history) begin(p *periods) (end func()) {
	h.mu.Lock()
	defer h.mu.Unlock()
	p.open++
	return func() {
		h.mu.Lock()
		defer h.mu.Unlock()
		p.open, p.ended = p.open-1, h.now()
	}
}

// met reports whether there was such trouble between a time and now.
func (h *history) met(p *periods, since time.Duration) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return p.open > 0 || p.ended > since
}

type versionID struct {
	name   string
	number int64
}

func newHistory() *history {
	return &history{start: time.Now(), standing: map[string][]entry{}, doomed: map[versionID]bool{}, given: map[versionID]int{}}
}

func (h *history) now() time.Duration { return time.Since(h.start) }

// add also reports a number that was given twice, which need not wait for porcupine.
func (h *history) add(o operation) (_ operation, twice bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	o.Return = h.now()
	h.operations = append(h.operations, o)
	if o.Verb != write || o.Outcome != done || o.Stale {
		return o, false
	}
	id := versionID{o.Name, o.Number}
	if h.given[id]++; !pruned(o.Name) && !h.doomed[id] {
		h.standing[o.Name] = append(h.standing[o.Name], o.entry)
	}
	return o, h.given[id] > 1
}

// owe counts a version as if it had been acknowledged.
func (h *history) owe(name string, version entry) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.standing[name] = append(h.standing[name], version)
}

// doom is called before an attempt to remove a version.
func (h *history) doom(name string, number int64) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.doomed[versionID{name, number}] = true
	h.standing[name] = slices.DeleteFunc(h.standing[name], func(e entry) bool { return e.Number == number })
}

func (h *history) standingOf(name string) []entry {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.Clone(h.standing[name])
}

// owed maps each standing version that is not a delete marker to its Hash.
func (h *history) owed() map[versionID]string {
	h.mu.Lock()
	defer h.mu.Unlock()
	owed := map[versionID]string{}
	for name, entries := range h.standing {
		for _, e := range entries {
			if e.Hash != "" {
				owed[versionID{name, e.Number}] = e.Hash
			}
		}
	}
	return owed
}

// removed is the versions whose removal was acknowledged, of names whose numbers were given once.
func (h *history) removed() map[versionID]bool {
	removed := map[versionID]bool{}
	for name, operations := range byName(h.since(0)) {
		if changedWhileBehind(operations) {
			continue
		}
		for _, o := range operations {
			if o.Verb == remove && o.Outcome == done {
				removed[versionID{name, o.Asked}] = true
			}
		}
	}
	return removed
}

// since lists the operations that began at or after a time.
func (h *history) since(from time.Duration) []operation {
	h.mu.Lock()
	defer h.mu.Unlock()
	first := len(h.operations)
	for first > 0 && h.operations[first-1].Return >= from {
		first--
	}
	return slices.DeleteFunc(slices.Clone(h.operations[first:]), func(o operation) bool { return o.Call < from })
}

func (h *history) isDoomed(name string, number int64) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.doomed[versionID{name, number}]
}
