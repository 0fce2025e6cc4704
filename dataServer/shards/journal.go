package shards

import (
	"bytes"
	"context"
	"fmt"
	"net/http"
	"slices"

	"hexad/internal/httpproblem"
	"hexad/internal/tails"
	"hexad/lib/shard"
	"hexad/lib/shard/wire"
)

func (h *Handler) journal() (tails.Store, error) {
	if journal, ok := h.store.(tails.Store); ok {
		return journal, nil
	}
	return nil, fmt.Errorf("%w: this data server keeps no journal", shard.ErrInvalid)
}

func (h *Handler) appendFrame(ctx context.Context, body []byte) error {
	journal, err := h.journal()
	if err != nil {
		return err
	}
	clusterID, a, err := wire.ParseTailAppend(body)
	if err != nil {
		return err
	}
	return journal.AppendTail(ctx, clusterID, a)
}

func (h *Handler) serveTail(w http.ResponseWriter, r *http.Request, name string) error {
	journal, err := h.journal()
	if err != nil {
		return err
	}
	id, err := tails.ParseID(name)
	if err != nil {
		return fmt.Errorf("%w: %w", shard.ErrInvalid, err)
	}
	p := parametersOf(r)
	switch r.Method {
	case http.MethodGet, http.MethodHead:
		offset := p.numberOr("offset", 0)
		if p.err != nil {
			return p.err
		}
		data, err := journal.ReadTail(r.Context(), id, offset)
		if err != nil {
			return err
		}
		return sendBlocks(w, r, tailBytes{bytes.NewReader(data)})
	case http.MethodPatch:
		a := tails.Append{ID: id, Offset: p.number("offset"), Oldest: tails.Epoch(p.number("oldest"))}
		if p.err != nil {
			return p.err
		}
		return h.withBody(r, tails.MaxAppend, func(data []byte) error {
			a.Data = data
			return journal.AppendTail(r.Context(), p.Get("cluster"), a)
		})
	}
	httpproblem.RefuseMethod(w, r, http.MethodGet, http.MethodHead, http.MethodPatch)
	return nil
}

// tailBytes keeps the reader's Len, which io.NopCloser would hide.
type tailBytes struct{ *bytes.Reader }

func (tailBytes) Close() error { return nil }

func (h *Handler) serveJournalCall(ctx context.Context, w http.ResponseWriter, call wire.Call, a *wire.Arguments) error {
	journal, err := h.journal()
	done := struct{}{}
	switch {
	case err != nil:
		return err
	case call == wire.CallListJournal:
		listing, err := journal.ListJournal(ctx, a.Since)
		return sendJSON(w, pageOf(listing, a.Tail), err)
	case call == wire.CallPinned:
		pinned, err := journal.Pinned(ctx, a.Hashes)
		return sendJSON(w, listOf(pinned), err)
	case call == wire.CallRecordJournal:
		return sendJSON(w, done, journal.RecordJournal(ctx, a.ClusterID, a.Ledger, a.Segments))
	case a.Tail == nil:
		return fmt.Errorf("%w: %s needs a tail", shard.ErrInvalid, call)
	case call == wire.CallCloseTail:
		return sendJSON(w, done, journal.CloseTail(ctx, *a.Tail))
	}
	return sendJSON(w, done, journal.DropTail(ctx, a.ClusterID, *a.Tail))
}

// pageOf returns the page that follows a segment, or with nil the first.
func pageOf(listing tails.Listing, after *tails.ID) wire.JournalPage {
	if after != nil {
		first, found := slices.BinarySearchFunc(listing.Segments, *after, func(s tails.Segment, id tails.ID) int { return s.ID.Compare(id) })
		if found {
			first++
		}
		listing = tails.Listing{Segments: listing.Segments[first:]}
	}
	more := len(listing.Segments) > wire.MaxItems
	listing.Tails, listing.Segments = listOf(listing.Tails), listOf(listing.Segments[:min(len(listing.Segments), wire.MaxItems)])
	return wire.JournalPage{Listing: listing, More: more}
}
