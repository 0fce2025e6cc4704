package shards

import (
	"fmt"
	"io"
	"net/http"
	"strconv"

	"github.com/google/uuid"

	"hexad/internal/httpproblem"
	"hexad/lib/shard"
	"hexad/lib/shard/wire"
)

func (h *Handler) serveTemp(w http.ResponseWriter, r *http.Request, name string) error {
	var serve func(http.ResponseWriter, *http.Request, uuid.UUID) error
	switch r.Method {
	case http.MethodPost:
		return h.createTemp(w, r, name)
	case http.MethodPatch:
		serve = h.appendTemp
	case http.MethodPut:
		serve = h.commitTemp
	case http.MethodDelete:
		serve = h.abortTemp
	case http.MethodHead:
		serve = h.describeTemp
	case http.MethodGet:
		serve = h.readTemp
	default:
		httpproblem.RefuseMethod(w, r, http.MethodGet, http.MethodHead, http.MethodPost, http.MethodPatch, http.MethodPut, http.MethodDelete)
		return nil
	}
	temp, err := uuid.Parse(name)
	if err != nil {
		return fmt.Errorf("%w: %.100q is not the UUID that POST /temp/<hash>.<shard> gives", shard.ErrInvalid, name)
	}
	return serve(w, r, temp)
}

func (h *Handler) createTemp(w http.ResponseWriter, r *http.Request, name string) error {
	p := parametersOf(r)
	if size := r.Header.Get("Size"); size != "" {
		p.Add("size", size)
	}
	id := p.shardName(name, true)
	spec := shard.TempSpec{Hash: id.Hash, Number: id.Number, Size: p.numberOr("size", -1), Resumable: p.flag("resumable")}
	if p.err != nil {
		return p.err
	}
	temp, err := h.store.Create(r.Context(), spec)
	if err != nil {
		return err
	}
	w.Header().Set("Location", wire.TempPath+temp.String())
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	_, _ = io.WriteString(w, temp.String())
	return nil
}

func (h *Handler) appendTemp(_ http.ResponseWriter, r *http.Request, temp uuid.UUID) error {
	p := parametersOf(r)
	at, named := p.position()
	sync := p.flag("sync")
	if p.err != nil {
		return p.err
	}
	if !named {
		return h.appendAtEnd(r, temp, sync)
	}
	return h.withBody(r, shard.MaxRunSize, func(blocks []byte) error { return h.store.Append(r.Context(), temp, at, blocks, sync) })
}

// appendAtEnd takes a body of any length, so that curl can copy a whole shard.
func (h *Handler) appendAtEnd(r *http.Request, temp uuid.UUID, sync bool) error {
	state, err := h.store.StatTemp(r.Context(), temp)
	if err != nil {
		return err
	}
	return h.withMemory(r.Context(), shard.MaxRunSize, func(space []byte) error {
		for at, held := state.End, 0; ; {
			n, ended, err := fill(r.Body, space[held:])
			if err != nil {
				return err
			}
			held += n
			size, stripes := wholeBlocks(space[:held])
			if stripes == 0 {
				size = held // nothing, or something for the store to refuse
			}
			last := ended && size == held
			if err := h.store.Append(r.Context(), temp, at, space[:size], sync && last); err != nil || last {
				return err
			}
			at.Stripe, at.Offset = at.Stripe+stripes, at.Offset+int64(size)
			held = copy(space, space[size:held])
		}
	})
}

// wholeBlocks measures the longest run at the start of data.
func wholeBlocks(data []byte) (size int, stripes int64) {
	for ; stripes < shard.MaxRunStripes; stripes++ {
		block, err := shard.NextBlock(data[size:])
		if err != nil {
			break
		}
		size += len(block)
	}
	return size, stripes
}

func (h *Handler) commitTemp(_ http.ResponseWriter, r *http.Request, temp uuid.UUID) error {
	p := parametersOf(r)
	end, named := p.position()
	info := shard.Info{ID: shard.ID{Hash: p.hash(p.Get("hash")), Edition: p.edition(), Number: int(p.numberOr("number", 0))}, Size: p.number("size")}
	if p.err != nil {
		return fmt.Errorf("%w (a commit needs ?hash=&edition=&size=)", p.err)
	}
	if !named || !p.Has("number") {
		state, err := h.store.StatTemp(r.Context(), temp)
		if err != nil {
			return err
		}
		if info.Number = int(p.numberOr("number", int64(state.Number))); !named {
			end = state.End
		}
	}
	return h.store.Commit(r.Context(), temp, end, info)
}

func (h *Handler) abortTemp(_ http.ResponseWriter, r *http.Request, temp uuid.UUID) error {
	return h.store.Abort(r.Context(), temp)
}

func (h *Handler) describeTemp(w http.ResponseWriter, r *http.Request, temp uuid.UUID) error {
	state, err := h.store.StatTemp(r.Context(), temp)
	if err != nil {
		return err
	}
	w.Header().Set("Content-Length", strconv.FormatInt(state.End.Offset, 10))
	w.Header().Set("Stripes", strconv.FormatInt(state.End.Stripe, 10))
	w.Header().Set("Epoch", strconv.FormatInt(state.End.Epoch, 10))
	return nil
}

func (h *Handler) readTemp(w http.ResponseWriter, r *http.Request, temp uuid.UUID) error {
	blocks, err := h.store.ReadTemp(r.Context(), temp)
	if err != nil {
		return err
	}
	return sendBlocks(w, r, blocks)
}
