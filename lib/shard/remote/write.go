package remote

import (
	"context"
	"fmt"
	"io"
	"net/http"

	"github.com/google/uuid"

	"hexad/lib/shard"
	"hexad/lib/shard/wire"
)

func (s *server) Put(ctx context.Context, info shard.Info, blocks []byte) error {
	if len(blocks) > wire.MaxFramePut {
		return s.sendRun(ctx, request{method: http.MethodPut, target: fmt.Sprintf("%s&size=%d", shardTarget(info.ID), info.Size), body: blocks})
	}
	return s.sendFrame(ctx, wire.Put, info, blocks)
}

func (s *server) Offer(ctx context.Context, info shard.Info, blocks []byte) error {
	if len(blocks) > wire.MaxFramePut {
		return fmt.Errorf("%w: an offer has at most %d blocks", shard.ErrInvalid, shard.MaxOfferStripes)
	}
	return s.sendFrame(ctx, wire.Offer, info, blocks)
}

func (s *server) sendFrame(ctx context.Context, kind wire.Kind, info shard.Info, blocks []byte) error {
	var space [wire.InfoSize]byte
	answer, err := s.transport.ask(ctx, &s.transport.writes, kind, wire.AppendInfo(space[:0], info), blocks)
	answer.Release()
	return err
}

func (s *server) Create(ctx context.Context, spec shard.TempSpec) (uuid.UUID, error) {
	hash := wire.NoHash
	if !spec.Hash.IsZero() {
		hash = spec.Hash.Hex()
	}
	target := fmt.Sprintf("%s%s.%d?size=%d&resumable=%t", wire.TempPath, hash, spec.Number, spec.Size, spec.Resumable)
	// A repeat at worst leaves an empty temp, which expires.
	answer, err := s.transport.fetch(ctx, request{method: http.MethodPost, target: target}, 1<<10)
	if err != nil {
		return uuid.Nil, err
	}
	temp, err := uuid.ParseBytes(answer)
	return temp, s.transport.failed(ctx, err)
}

func (s *server) Append(ctx context.Context, temp uuid.UUID, at shard.Position, blocks []byte, sync bool) error {
	target := fmt.Sprintf("%s&sync=%t", placeTarget(temp, at), sync)
	return s.sendRun(ctx, request{method: http.MethodPatch, target: target, body: blocks, once: true})
}

func (s *server) Commit(ctx context.Context, temp uuid.UUID, end shard.Position, info shard.Info) error {
	target := fmt.Sprintf("%s&hash=%s&edition=%s&number=%d&size=%d", placeTarget(temp, end), info.Hash.Hex(), info.Edition, info.Number, info.Size)
	return s.transport.do(ctx, request{method: http.MethodPut, target: target})
}

func (s *server) Abort(ctx context.Context, temp uuid.UUID) error {
	return s.transport.do(ctx, request{method: http.MethodDelete, target: wire.TempPath + temp.String()})
}

func (s *server) StatTemp(ctx context.Context, temp uuid.UUID) (shard.Temp, error) {
	return call[shard.Temp](ctx, s, wire.CallStatTemp, wire.Arguments{Temp: temp})
}

func (s *server) ReadTemp(ctx context.Context, temp uuid.UUID) (io.ReadCloser, error) {
	blocks, err := s.transport.open(ctx, request{method: http.MethodGet, target: wire.TempPath + temp.String()})
	if err != nil {
		return nil, err
	}
	return blocks, nil
}

func (s *server) sendRun(ctx context.Context, r request) error {
	if len(r.body) > shard.MaxRunSize {
		return fmt.Errorf("%w: %d bytes of blocks are over the limit of %d", shard.ErrInvalid, len(r.body), shard.MaxRunSize)
	}
	return s.transport.do(ctx, r)
}

func placeTarget(temp uuid.UUID, at shard.Position) string {
	return fmt.Sprintf("%s%s?epoch=%d&stripe=%d&offset=%d", wire.TempPath, temp, at.Epoch, at.Stripe, at.Offset)
}
