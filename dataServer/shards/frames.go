package shards

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"hexad/lib/buffer"
	"hexad/lib/content"
	"hexad/lib/shard"
	"hexad/lib/shard/wire"
)

// perform does what a frame asks. The caller releases the result, which may be nil.
func (h *Handler) perform(ctx context.Context, request wire.Frame) (*buffer.Buffer, error) {
	switch body := request.Body.B; {
	case request.Kind == wire.Ping:
		return nil, nil
	case request.Kind == wire.Put && len(body) >= wire.InfoSize:
		return nil, h.store.Put(ctx, wire.ParseInfo(body), body[wire.InfoSize:])
	case request.Kind == wire.Offer && len(body) >= wire.InfoSize:
		return nil, h.store.Offer(ctx, wire.ParseInfo(body), body[wire.InfoSize:])
	case request.Kind == wire.AppendTail:
		return nil, h.appendFrame(ctx, body)
	case request.Kind == wire.Read && len(body) == wire.ExtentSize:
		return h.readSmall(ctx, body)
	case request.Kind == wire.Locate && len(body)%wire.HashSize == 0 && len(body) <= wire.MaxFrameHashes*wire.HashSize:
		return h.locate(ctx, body)
	default:
		return nil, fmt.Errorf("%w: a frame of kind %d with %d bytes", shard.ErrInvalid, request.Kind, len(body))
	}
}

func (h *Handler) readSmall(ctx context.Context, extent []byte) (*buffer.Buffer, error) {
	id, first, count := wire.ParseExtent(extent)
	if count < 0 || count > wire.MaxFrameStripes {
		return nil, fmt.Errorf("%w: a frame holds 0 to %d stripes, not %d", shard.ErrInvalid, wire.MaxFrameStripes, count)
	}
	blocks, err := h.store.Read(ctx, id, first, count)
	if err != nil {
		return nil, err
	}
	defer blocks.Close()
	// One byte spare, to see the end.
	result := buffer.Get(int(count)*shard.MaxBlockSize + 1)
	for n := 0; n < len(result.B); {
		more, err := blocks.Read(result.B[n:])
		if n += more; errors.Is(err, io.EOF) {
			result.B = result.B[:n]
			return result, nil
		} else if err != nil {
			return result, err
		}
	}
	return result, fmt.Errorf("%w: %d blocks of %s are longer than any can be", shard.ErrDamaged, count, id)
}

func (h *Handler) locate(ctx context.Context, question []byte) (*buffer.Buffer, error) {
	hashes := make([]content.Hash, 0, len(question)/wire.HashSize)
	for hash := range slices.Chunk(question, wire.HashSize) {
		hashes = append(hashes, content.Hash(hash))
	}
	infos, err := h.store.Locate(ctx, hashes)
	if err != nil {
		return nil, err
	}
	if len(infos)*wire.InfoSize > wire.MaxAnswerBody {
		return nil, fmt.Errorf("%d shards are too many for one answer", len(infos))
	}
	result := buffer.Get(len(infos) * wire.InfoSize)
	result.B = result.B[:0]
	for _, info := range infos {
		result.B = wire.AppendInfo(result.B, info)
	}
	return result, nil
}

// frameCounts counts the calls that the request metrics cannot see.
type frameCounts map[wire.Kind]frameCount

type frameCount struct {
	name                string
	ok, refused, failed prometheus.Counter
}

func newFrameCounts(registry prometheus.Registerer) frameCounts {
	total := promauto.With(registry).NewCounterVec(prometheus.CounterOpts{
		Name: "hexad_data_stream_calls_total", Help: "Small calls answered on streams: ok, refused for a stated cause, or failed.",
	}, []string{"call", "outcome"})
	counts := make(frameCounts)
	for kind, name := range map[wire.Kind]string{wire.Put: "put", wire.Offer: "offer", wire.Read: "read", wire.Locate: "locate", wire.AppendTail: "append-tail"} {
		counts[kind] = frameCount{name, total.WithLabelValues(name, "ok"), total.WithLabelValues(name, "refused"), total.WithLabelValues(name, "failed")}
	}
	return counts
}

func (h *Handler) noteFrame(ctx context.Context, kind wire.Kind, err error) {
	switch count, counted := h.frames[kind]; {
	case !counted:
	case err == nil:
		count.ok.Inc()
	case wire.CausesOf(err) != 0 || wire.RefusalOf(err) != 0:
		count.refused.Inc()
	case ctx.Err() == nil:
		count.failed.Inc()
		h.flood.Do(func() { h.log.Error("a small call failed", "call", count.name, "cause", err) })
	}
}
