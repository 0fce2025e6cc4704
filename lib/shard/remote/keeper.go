package remote

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"

	"hexad/internal/formats"
	"hexad/lib/shard"
	"hexad/lib/shard/wire"
)

const maxResult = 64 << 20

func (s *server) Status(ctx context.Context) (shard.Status, error) {
	return call[shard.Status](ctx, s, wire.CallStatus, wire.Arguments{})
}

func (s *server) Join(ctx context.Context, clusterID string) error {
	return s.order(ctx, wire.CallJoin, wire.Arguments{ClusterID: clusterID})
}

func (s *server) List(ctx context.Context, after shard.ID, limit int) ([]shard.Entry, error) {
	var entries []shard.Entry
	for {
		want := min(limit-len(entries), wire.MaxItems)
		page, err := call[[]shard.Entry](ctx, s, wire.CallList, wire.Arguments{After: after, Limit: want})
		if err != nil {
			return nil, err
		}
		if entries = append(entries, page...); len(page) < want || len(entries) >= limit {
			return entries, nil
		}
		after = page[len(page)-1].ID
	}
}

func (s *server) Mark(ctx context.Context, ids []shard.ID) error {
	_, err := inPieces(ids, func(piece []shard.ID) ([]struct{}, error) {
		return nil, s.order(ctx, wire.CallMark, wire.Arguments{IDs: piece})
	})
	return err
}

func (s *server) Purge(ctx context.Context, clusterID string, marked []shard.Marked) ([]shard.ID, error) {
	return inPieces(marked, func(piece []shard.Marked) ([]shard.ID, error) {
		return call[[]shard.ID](ctx, s, wire.CallPurge, wire.Arguments{ClusterID: clusterID, Marked: piece})
	})
}

func (s *server) Inspect(ctx context.Context, id shard.ID) error {
	return s.order(ctx, wire.CallInspect, wire.Arguments{ID: id})
}

func (s *server) Verify(ctx context.Context, id shard.ID) error {
	return s.order(ctx, wire.CallVerify, wire.Arguments{ID: id})
}

func (s *server) Temps(ctx context.Context) ([]shard.Temp, error) {
	return call[[]shard.Temp](ctx, s, wire.CallTemps, wire.Arguments{})
}

func (s *server) Tidy(ctx context.Context) error {
	return s.order(ctx, wire.CallTidy, wire.Arguments{})
}

func (s *server) SetDraining(ctx context.Context, draining bool) error {
	return s.order(ctx, wire.CallSetDraining, wire.Arguments{Draining: draining})
}

func (s *server) SetBackups(ctx context.Context, clusterID string, backups []shard.Backup) error {
	return s.order(ctx, wire.CallSetBackups, wire.Arguments{ClusterID: clusterID, Backups: backups})
}

func (s *server) RaiseLevel(ctx context.Context, clusterID string, to formats.Level) error {
	return s.order(ctx, wire.CallRaiseLevel, wire.Arguments{ClusterID: clusterID, Level: to})
}

// order makes a call that has no result.
func (s *server) order(ctx context.Context, name wire.Call, arguments wire.Arguments) error {
	_, err := call[struct{}](ctx, s, name, arguments)
	return err
}

func call[Result any](ctx context.Context, s *server, name wire.Call, arguments wire.Arguments) (result Result, err error) {
	r := request{method: http.MethodPost, target: wire.CallsPath + string(name), once: name == wire.CallPurge || name == wire.CallVerify}
	if name == wire.CallVerify || name == wire.CallInspect || name == wire.CallTidy {
		r.wait = slowFactor * s.transport.client.config.Timeout
	}
	if r.body, err = json.Marshal(arguments); err != nil {
		return result, fmt.Errorf("%w: %w", shard.ErrInvalid, err)
	}
	answer, err := s.transport.fetch(ctx, r, maxResult)
	if err != nil {
		return result, err
	}
	if err := json.Unmarshal(answer, &result); err != nil {
		return result, s.transport.failed(ctx, fmt.Errorf("the answer to %s: %w", name, err))
	}
	return result, nil
}

// inPieces sends items in as few calls as hold them, and at least one.
func inPieces[Item, Result any](items []Item, send func([]Item) ([]Result, error)) (all []Result, err error) {
	for {
		n := min(len(items), wire.MaxItems)
		results, err := send(items[:n])
		if all, items = append(all, results...), items[n:]; err != nil || len(items) == 0 {
			return all, err
		}
	}
}
