package shards

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"time"

	"hexad/internal/httpproblem"
	"hexad/lib/content"
	"hexad/lib/shard"
)

func (h *Handler) serveObject(w http.ResponseWriter, r *http.Request, name string) error {
	switch r.Method {
	case http.MethodGet, http.MethodHead:
		return h.getShard(w, r, name)
	case http.MethodPut:
		return h.putShard(r, name)
	case http.MethodDelete:
		return h.deleteContent(w, r, name)
	}
	httpproblem.RefuseMethod(w, r, http.MethodGet, http.MethodHead, http.MethodPut, http.MethodDelete)
	return nil
}

func (h *Handler) getShard(w http.ResponseWriter, r *http.Request, name string) error {
	p := parametersOf(r)
	id, first, count := p.shardName(name, false), p.numberOr("first", 0), p.numberOr("count", 0)
	if p.Has("edition") {
		id.Edition = p.edition()
	}
	if p.err != nil {
		return p.err
	}
	if !p.Has("edition") || !p.Has("count") {
		infos, err := h.store.Locate(r.Context(), []content.Hash{id.Hash})
		if err != nil {
			return err
		}
		i := slices.IndexFunc(infos, func(info shard.Info) bool {
			return info.Number == id.Number && (info.Edition == id.Edition || !p.Has("edition"))
		})
		if i < 0 {
			return fmt.Errorf("%w: this server has no shard %d of %s", shard.ErrNotFound, id.Number, id.Hash)
		}
		id, count = infos[i].ID, p.numberOr("count", shard.Stripes(infos[i].Size)-first)
		w.Header().Set("Edition", id.Edition.String())
		w.Header().Set("Size", strconv.FormatInt(infos[i].Size, 10))
	}
	blocks, err := h.store.Read(r.Context(), id, first, count)
	if err != nil {
		return err
	}
	return sendBlocks(w, r, blocks)
}

func (h *Handler) putShard(r *http.Request, name string) error {
	p := parametersOf(r)
	info := shard.Info{ID: p.shardName(name, false)}
	info.Edition, info.Size = p.edition(), p.number("size")
	if p.err != nil {
		return p.err
	}
	return h.withBody(r, shard.MaxRunSize, func(blocks []byte) error { return h.store.Put(r.Context(), info, blocks) })
}

// deletion is the answer to DELETE /objects/<hash>.
type deletion struct {
	Purged []shard.ID `json:"purged"`
	Marked []shard.ID `json:"marked"`
	Detail string     `json:"detail,omitempty"`
}

// deleteContent marks a hash's shards, and purges those whose marks have ripened
// since an earlier request. Content that anyone uses in between stays.
func (h *Handler) deleteContent(w http.ResponseWriter, r *http.Request, name string) error {
	p, ctx := parametersOf(r), r.Context()
	hash := p.hash(name)
	if p.err != nil {
		return p.err
	}
	status, err := h.store.Status(ctx)
	if err != nil {
		return err
	}
	entries, err := h.entriesOf(ctx, hash)
	if err != nil {
		return err
	}
	var ripe []shard.Marked
	for _, entry := range entries {
		if entry.Mark != 0 && entry.MarkAge >= status.Grace {
			ripe = append(ripe, shard.Marked{ID: entry.ID, Mark: entry.Mark})
		}
	}
	answer := deletion{Purged: []shard.ID{}, Marked: []shard.ID{}}
	if len(ripe) > 0 {
		purged, err := h.store.Purge(ctx, status.ClusterID, ripe)
		if err != nil {
			return err
		}
		answer.Purged = append(answer.Purged, purged...)
	}
	var wait time.Duration
	for _, entry := range entries {
		if !slices.Contains(answer.Purged, entry.ID) {
			answer.Marked, wait = append(answer.Marked, entry.ID), max(wait, status.Grace-entry.MarkAge)
		}
	}
	if len(answer.Marked) > 0 {
		seconds := int64(wait/time.Second) + 1
		w.Header().Set("Retry-After", strconv.FormatInt(seconds, 10))
		answer.Detail = fmt.Sprintf("repeat this request in %d s to remove the marked shards; they stay if they are located or written meanwhile, or hold a backup", seconds)
	}
	return sendJSON(w, answer, h.store.Mark(ctx, answer.Marked))
}

// entriesOf lists a hash's shards. Locate would clear their marks.
func (h *Handler) entriesOf(ctx context.Context, hash content.Hash) ([]shard.Entry, error) {
	const pageSize = 8
	var entries []shard.Entry
	for after := (shard.ID{Hash: hash, Number: -1}); ; after = entries[len(entries)-1].ID {
		page, err := h.store.List(ctx, after, pageSize)
		if err != nil {
			return nil, err
		}
		page = slices.DeleteFunc(page, func(entry shard.Entry) bool { return entry.Hash != hash })
		if entries = append(entries, page...); len(page) < pageSize {
			return entries, nil
		}
	}
}
