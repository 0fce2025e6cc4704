package remote

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"hexad/internal/tails"
	"hexad/lib/content"
	"hexad/lib/shard"
	"hexad/lib/shard/wire"
)

var _ tails.Store = (*server)(nil)

// AppendTail never tries twice: the second try could be refused although the first was stored.
func (s *server) AppendTail(ctx context.Context, clusterID string, a tails.Append) error {
	tr := &s.transport
	if err := a.Check(); err != nil {
		return fmt.Errorf("%w: %w", shard.ErrInvalid, err)
	}
	if wire.TailHeadSize+len(clusterID)+len(a.Data) > wire.MaxFramePut {
		cluster := strings.ReplaceAll(url.QueryEscape(clusterID), "+", "%20") // the server takes a + as it is
		target := fmt.Sprintf("%s%s?offset=%d&oldest=%d&cluster=%s", wire.TailsPath, a.ID, a.Offset, a.Oldest, cluster)
		return tr.do(ctx, request{method: http.MethodPatch, target: target, body: a.Data, once: true})
	}
	if ctx.Err() != nil {
		return tr.failed(ctx, ctx.Err())
	}
	var space [128]byte
	frame, err := tr.streamOf(&tr.appends).call(ctx, wire.AppendTail, wire.AppendTailHead(space[:0], clusterID, a), a.Data)
	answer, err := outcome{frame, err}.open(wire.AppendTail)
	answer.Release()
	return tr.failed(ctx, err)
}

func (s *server) ReadTail(ctx context.Context, id tails.ID, offset int64) ([]byte, error) {
	return s.transport.fetch(ctx, request{method: http.MethodGet, target: fmt.Sprintf("%s%s?offset=%d", wire.TailsPath, id, offset)}, tails.MaxSize)
}

func (s *server) CloseTail(ctx context.Context, id tails.ID) error {
	return s.order(ctx, wire.CallCloseTail, wire.Arguments{Tail: &id})
}

func (s *server) DropTail(ctx context.Context, clusterID string, id tails.ID) error {
	return s.order(ctx, wire.CallDropTail, wire.Arguments{ClusterID: clusterID, Tail: &id})
}

func (s *server) ListJournal(ctx context.Context, since tails.Epoch) (tails.Listing, error) {
	page, err := call[wire.JournalPage](ctx, s, wire.CallListJournal, wire.Arguments{Since: since})
	listing := page.Listing
	for err == nil && page.More {
		if len(page.Segments) == 0 {
			return tails.Listing{}, s.transport.failed(ctx, errors.New("a page of the journal's listing is empty, yet not the last"))
		}
		after := page.Segments[len(page.Segments)-1].ID
		page, err = call[wire.JournalPage](ctx, s, wire.CallListJournal, wire.Arguments{Since: since, Tail: &after})
		listing.Segments = append(listing.Segments, page.Segments...)
	}
	if err != nil {
		return tails.Listing{}, err
	}
	return listing, nil
}

func (s *server) RecordJournal(ctx context.Context, clusterID string, ledger tails.Ledger, segments []tails.Segment) error {
	for {
		n := min(len(segments), wire.MaxSegments)
		err := s.order(ctx, wire.CallRecordJournal, wire.Arguments{ClusterID: clusterID, Ledger: ledger, Segments: segments[:n]})
		if segments = segments[n:]; err != nil || len(segments) == 0 {
			return err
		}
	}
}

func (s *server) Pinned(ctx context.Context, hashes []content.Hash) ([]content.Hash, error) {
	return inPieces(hashes, func(piece []content.Hash) ([]content.Hash, error) {
		return call[[]content.Hash](ctx, s, wire.CallPinned, wire.Arguments{Hashes: piece})
	})
}
