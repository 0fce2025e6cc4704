// Package direct reads content from data servers that the caller names. Unlike lib/object it
// works on servers that the catalog takes for another cluster's, as a restore has to.
package direct

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"

	"hexad/lib/cluster"
	"hexad/lib/content"
	"hexad/lib/erasure"
	"hexad/lib/shard"
	"hexad/lib/transfer"
)

// CallLimit bounds one call to a data server.
const CallLimit = 10 * time.Second

// AskEach calls the servers side by side, and returns their errors in order.
func AskEach(ctx context.Context, servers []*cluster.Server, call func(context.Context, int, shard.Store) error) []error {
	return AskEachWithin(ctx, CallLimit, servers, call)
}

// AskEachWithin is AskEach with another limit.
func AskEachWithin(ctx context.Context, limit time.Duration, servers []*cluster.Server, call func(context.Context, int, shard.Store) error) []error {
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	errs := make([]error, len(servers))
	var group sync.WaitGroup
	for i, server := range servers {
		group.Go(func() {
			if err := call(ctx, i, server.Store); err != nil {
				errs[i] = fmt.Errorf("%s: %w", server.Address, err)
			}
		})
	}
	group.Wait()
	return errs
}

// Locate finds shards on these servers. One that fails only makes them fewer, and their
// locations incomplete, as they also are if others are absent.
func Locate(ctx context.Context, servers []*cluster.Server, absent bool, hashes []content.Hash) map[content.Hash]cluster.Location {
	found := make([][]shard.Info, len(servers))
	errs := AskEach(ctx, servers, func(ctx context.Context, i int, store shard.Store) (err error) {
		found[i], err = store.Locate(ctx, hashes)
		return err
	})
	locations := map[content.Hash]cluster.Location{}
	for _, hash := range hashes {
		locations[hash] = cluster.Location{Complete: !absent && errors.Join(errs...) == nil}
	}
	for i, infos := range found {
		for _, info := range infos {
			location := locations[info.Hash]
			location.Holdings = append(location.Holdings, cluster.Holding{Server: servers[i], Info: info})
			locations[info.Hash] = location
		}
	}
	return locations
}

// Fullest is the edition with the most different shards, wherever they are.
func Fullest(location cluster.Location) (edition content.Edition, shards int) {
	for _, candidate := range location.Editions() {
		if n := location.Numbers(candidate); n > shards {
			edition, shards = candidate, n
		}
	}
	return edition, shards
}

// Open returns at least the first limit bytes of content. What is surely lost is transfer.ErrRuined.
func Open(ctx context.Context, members *cluster.Cluster, codec *erasure.Codec, hash content.Hash, location cluster.Location, limit int64) (io.ReadCloser, error) {
	edition, shards := Fullest(location)
	if shards < shard.DataShards {
		verdict := transfer.ErrUnreadable
		if location.Complete {
			verdict = transfer.ErrRuined
		}
		return nil, fmt.Errorf("%w: %s has %d within reach", verdict, hash.Hex(), shards)
	}
	size := location.Holdings[0].Size
	return &reader{
		codec: codec, complete: location.Complete, left: size, space: make([]byte, shard.StripeSize+erasure.DecodeSlack),
		stripes: transfer.NewReader(ctx, transfer.ReadConfig{
			Cluster: members, From: location.Holdings, Count: shard.Stripes(min(size, limit)),
			Content: transfer.Content{Hash: hash, Edition: edition, Size: size},
		}),
	}, nil
}

type reader struct {
	codec        *erasure.Codec
	stripes      *transfer.Reader
	complete     bool // no server that was left out may have other shards
	left         int64
	space, ready []byte
}

func (r *reader) Read(p []byte) (int, error) {
	if len(r.ready) == 0 {
		if r.left == 0 {
			return 0, io.EOF
		}
		stripe, err := r.stripes.Next()
		if errors.Is(err, transfer.ErrRuined) && !r.complete {
			return 0, fmt.Errorf("%w while a data server does not answer", transfer.ErrUnreadable)
		} else if err != nil {
			return 0, err
		}
		plain := r.space[:min(r.left, shard.StripeSize)]
		if err := r.codec.Decode(plain, &stripe); err != nil {
			return 0, fmt.Errorf("%w: %w", transfer.ErrRuined, err)
		}
		r.ready, r.left = plain, r.left-int64(len(plain))
	}
	n := copy(p, r.ready)
	r.ready = r.ready[n:]
	return n, nil
}

func (r *reader) Close() error {
	r.stripes.Close()
	return nil
}
