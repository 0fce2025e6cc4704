package journal

import (
	"cmp"
	"slices"
	"strings"

	"hexad/internal/slot"
)

// journaled is what the journal has of one slot.
type journaled struct {
	highest slot.Revision
	removed bool          // at that revision
	shown   slot.Revision // the highest that a reader gets, and that has its three copies
	seen    slot.Revision // the highest that the catalog has shown
	ops     []versionOp
}

// versionOp is one version that has had the slot.
type versionOp struct {
	op      string
	live    slot.Revision // the highest at which it was there
	removed slot.Revision // the lowest at which it was not, or 0
}

func (j *journaled) add(e *Entry) {
	if e.Revision >= j.highest {
		j.highest, j.removed = e.Revision, e.Removed
	}
	if !e.Hidden && !e.Doubtful {
		j.shown = max(j.shown, e.Revision)
	}
	if e.Version == nil {
		return
	}
	i := slices.IndexFunc(j.ops, func(o versionOp) bool { return o.op == e.Version.Op })
	if i < 0 {
		i, j.ops = len(j.ops), append(j.ops, versionOp{op: strings.Clone(e.Version.Op)})
	}
	if o := &j.ops[i]; e.Removed {
		o.removed = min(cmp.Or(o.removed, e.Revision), e.Revision)
	} else {
		o.live = max(o.live, e.Revision)
	}
}

// forked reports whether the catalog has changed the slot as if an earlier change had not been made:
// two versions have its number at once, or one was changed after its removal.
func (j *journaled) forked() bool {
	live := 0
	for _, o := range j.ops {
		if o.removed == 0 {
			live++
		} else if o.live >= o.removed {
			return true
		}
	}
	return live > 1
}
