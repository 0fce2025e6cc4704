package elastic

import (
	"context"
	"errors"
	"slices"

	"golang.org/x/sync/errgroup"

	"hexad/internal/formats"
	"hexad/internal/slot"
	"hexad/lib/catalog"
)

// head is a name's one commit point: every change to any of its versions takes
// effect by a compare-and-set here. Copies only follow what a head has said.
//
//   - Before the latest version is replaced, it is mirrored to its copy.
//   - A change to an older version, or the removal or expiry of the latest, is
//     committed as a pending entry of the head. So are all but the last of several
//     versions that are added at once. Pending entries are mirrored before the head
//     may change again, by their writer or whoever comes next.
//
// So the truth about a number is in the head if the head mentions it, and else in
// its copy; and at every instant each live version has a document that holds its
// references.
type head struct {
	entry                 // the latest version; Number 0 if there is none
	issued  int64         // the highest number given out
	highest slot.Revision // the highest that any of the name's slots has had
	pending []entry
	copied  bool // the latest version is known to have a copy, which Usage counts instead
	stamp   stamp
}

// revise gives e the revision of the name's next change, which h is about to commit.
func (h *head) revise(e *entry, epoch slot.Epoch) {
	h.highest = h.highest.Next(epoch)
	e.revision = h.highest
}

func (h *head) document(level formats.Level) *document {
	latest := h.entry
	latest.Issued = h.issued
	doc := latest.document(level)
	doc.Copied, doc.Highest = h.copied, h.highest
	for i := range h.pending {
		e := &h.pending[i]
		doc.Pending, doc.Unfinished = append(doc.Pending, e.stored(level)), true
		doc.Contents = append(doc.Contents, e.Contents()...) // it may have no copy yet
	}
	switch {
	case !h.live():
	case h.IsDeleteMarker():
		doc.Kind = kindMarker
	default:
		doc.Kind, doc.Terms = kindObject, termsOf(&h.Version)
	}
	return doc
}

// readHead returns an empty head with no stamp if the name has none.
func (ix *index) readHead(ctx context.Context, name string) (head, error) {
	got, err := ix.get(ctx, headAddress(name))
	if err != nil || !got.exists() {
		return head{entry: entry{Version: catalog.Version{Name: name}}}, err
	}
	h := head{highest: got.Source.Highest, copied: got.Source.Copied, stamp: got.stamp}
	if h.entry, err = got.Source.entry(); err != nil {
		return head{}, err
	}
	h.issued, h.Issued = h.Issued, 0
	if h.pending, err = got.Source.pendingEntries(); err != nil {
		return head{}, err
	}
	return h, nil
}

// writeHead replaces the head that h is stamped with, and stamps h anew.
func (ix *index) writeHead(ctx context.Context, h *head) (err error) {
	h.stamp, err = ix.put(ctx, headAddress(h.Name), h.stamp, h.document(ix.currentLevel()))
	return err
}

// readCopy returns an entry with Number 0 if there is no copy.
func (ix *index) readCopy(ctx context.Context, name string, number int64) (entry, stamp, error) {
	got, err := ix.get(ctx, copyAddress(name, number))
	if err != nil || !got.exists() {
		return entry{}, stamp{}, err
	}
	e, err := got.Source.entry()
	return e, got.stamp, err
}

// lookUp returns what had become of a number at some instant since h was read,
// and the stamp of its copy if that was read.
func (ix *index) lookUp(ctx context.Context, h *head, number int64) (entry, stamp, error) {
	switch {
	case number < 1 || number > h.issued:
		return entry{}, stamp{}, nil
	case number == h.Number:
		return h.entry, stamp{}, nil
	}
	if i := slices.IndexFunc(h.pending, func(e entry) bool { return e.Number == number }); i >= 0 {
		return h.pending[i], stamp{}, nil
	}
	return ix.readCopy(ctx, h.Name, number)
}

// mirror writes an entry of h to its copy. over is the copy's stamp if it was read
// before h was last known to be current, and otherwise zero.
//
// A copy that is in the way is replaced only if h is still current after the copy
// was read, so a late writer never puts back an older state. It is replaced even
// if it looks right: that defeats late writes that are still on their way, and
// waits until it is synced on every replica, which reading it does not show.
func (ix *index) mirror(ctx context.Context, h *head, e *entry, over stamp) error {
	at, doc := copyAddress(h.Name, e.Number), e.document(ix.currentLevel())
	for {
		if _, err := ix.put(ctx, at, over, doc); !errors.Is(err, errChanged) {
			return err
		}
		existing, err := ix.get(ctx, at)
		if err != nil {
			return err
		}
		current, err := ix.get(ctx, headAddress(h.Name))
		if err != nil {
			return err
		}
		if current.stamp != h.stamp {
			return errChanged
		}
		over = existing.stamp
	}
}

// finish mirrors the pending entries, if any, and writes the head without them. It
// also serves to make sure of a head whose write was only seen, not acknowledged.
// over is as for mirror, and zero unless there is just one entry.
func (ix *index) finish(ctx context.Context, h *head, over stamp) error {
	var group errgroup.Group
	for i := range h.pending {
		group.Go(func() error { return ix.mirror(ctx, h, &h.pending[i], over) })
	}
	if err := group.Wait(); err != nil {
		return err
	}
	h.pending = nil
	return ix.writeHead(ctx, h)
}

// readFinishedHead returns a head that has no pending entries.
func (ix *index) readFinishedHead(ctx context.Context, name string) (head, error) {
	h, err := ix.readHead(ctx, name)
	if err == nil && h.pending != nil {
		err = ix.finish(ctx, &h, stamp{})
	}
	return h, err
}

// supersede adds versions, in rising order, above those of a finished head, and
// leaves it finished.
func (ix *index) supersede(ctx context.Context, h *head, versions ...entry) error {
	if h.live() {
		if err := ix.mirror(ctx, h, &h.entry, stamp{}); err != nil {
			return err
		}
	}
	last := len(versions) - 1
	*h = head{entry: versions[last], issued: max(h.issued, versions[last].Number), highest: h.highest, stamp: h.stamp}
	h.pending = append(h.pending, versions[:last]...)
	if err := ix.writeHead(ctx, h); err != nil || h.pending == nil {
		return err
	}
	return ix.finish(ctx, h, stamp{})
}

// predecessor returns the newest live version below a number, or an entry with Number 0.
// It is right if the name's head was finished before, and has not changed since.
func (ix *index) predecessor(ctx context.Context, name string, number int64) (entry, error) {
	if number == 1 {
		return entry{}, nil
	}
	e, _, err := ix.readCopy(ctx, name, number-1)
	if err != nil || e.live() {
		return e, err
	}
	if err := ix.refresh(ctx); err != nil {
		return entry{}, err
	}
	hits, _, err := ix.page(ctx, search{
		name: name, query: query{Filter: []object{term("kind", kindCopy)}},
		descending: true, after: position{name, number}, size: 1,
	})
	if err != nil || len(hits) == 0 {
		return entry{}, err
	}
	return hits[0].Source.entry()
}
