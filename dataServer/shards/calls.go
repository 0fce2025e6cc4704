package shards

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net/http"

	"hexad/internal/httpproblem"
	"hexad/lib/shard"
	"hexad/lib/shard/wire"
)

// maxArguments has room for wire.MaxItems of the longest item.
const maxArguments = 1 << 20

func (h *Handler) serveCall(w http.ResponseWriter, r *http.Request, call wire.Call) error {
	if r.Method != http.MethodPost {
		httpproblem.RefuseMethod(w, r, http.MethodPost)
		return nil
	}
	a, err := h.argumentsOf(r)
	if err != nil {
		return err
	}
	ctx, done := r.Context(), struct{}{}
	switch call {
	case wire.CallLocate:
		infos, err := h.store.Locate(ctx, a.Hashes)
		return sendJSON(w, listOf(infos), err)
	case wire.CallStatTemp:
		temp, err := h.store.StatTemp(ctx, a.Temp)
		return sendJSON(w, temp, err)
	case wire.CallStatus:
		status, err := h.store.Status(ctx)
		return sendJSON(w, status, err)
	case wire.CallList:
		entries, err := h.store.List(ctx, a.After, a.Limit)
		return sendJSON(w, listOf(entries), err)
	case wire.CallPurge:
		purged, err := h.store.Purge(ctx, a.ClusterID, a.Marked)
		return sendJSON(w, listOf(purged), err)
	case wire.CallTemps:
		temps, err := h.store.Temps(ctx)
		return sendJSON(w, listOf(temps), err)
	case wire.CallJoin:
		return sendJSON(w, done, h.store.Join(ctx, a.ClusterID))
	case wire.CallMark:
		return sendJSON(w, done, h.store.Mark(ctx, a.IDs))
	case wire.CallInspect:
		return sendJSON(w, done, h.store.Inspect(ctx, a.ID))
	case wire.CallVerify:
		return sendJSON(w, done, h.store.Verify(ctx, a.ID))
	case wire.CallTidy:
		return sendJSON(w, done, h.store.Tidy(ctx))
	case wire.CallSetDraining:
		return sendJSON(w, done, h.store.SetDraining(ctx, a.Draining))
	case wire.CallSetBackups:
		return sendJSON(w, done, h.store.SetBackups(ctx, a.ClusterID, a.Backups))
	case wire.CallRaiseLevel:
		return sendJSON(w, done, shard.RaiseLevel(ctx, h.store, a.ClusterID, a.Level))
	case wire.CallCloseTail, wire.CallDropTail, wire.CallListJournal, wire.CallRecordJournal, wire.CallPinned:
		return h.serveJournalCall(ctx, w, call, &a)
	}
	httpproblem.Write(w, r, http.StatusNotFound, fmt.Sprintf("this data server has no call named %.100q", call))
	return nil
}

// argumentsOf refuses fields that it does not know: ignoring one could make a
// call do something other than what was asked.
func (h *Handler) argumentsOf(r *http.Request) (a wire.Arguments, err error) {
	err = h.withBody(r, maxArguments, func(body []byte) error {
		if len(body) == 0 {
			return nil
		}
		decoder := json.NewDecoder(bytes.NewReader(body))
		decoder.DisallowUnknownFields()
		if err := decoder.Decode(&a); err != nil {
			return fmt.Errorf("%w: the arguments: %w", shard.ErrInvalid, err)
		}
		return nil
	})
	if most := max(len(a.Hashes), len(a.IDs), len(a.Marked), len(a.Backups), len(a.Segments), a.Limit); err == nil && most > wire.MaxItems {
		err = fmt.Errorf("%w: %d items are over the limit of %d for one call", shard.ErrInvalid, most, wire.MaxItems)
	}
	return a, err
}

// listOf makes an empty list [] in JSON, not null.
func listOf[Item any](items []Item) []Item {
	if items == nil {
		return []Item{}
	}
	return items
}
