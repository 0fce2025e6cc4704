package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"
	"time"

	"hexad/lib/content"
	"hexad/lib/load"
	"hexad/lib/shard"
	"hexad/test/harness"
)

// scaling measures how Hexad's own rates hold up under loss, size and crowds.
func (b *bench) scaling(ctx context.Context, w io.Writer) error {
	fmt.Fprint(w, "| system | measure | result |\n|---|---|---|\n")
	// Repair would bring lost shards back in the middle of their measurement.
	env := harness.Env{"UPKEEP": "false"}
	for _, s := range []system{{serve, b.hexad(false, false, env)}, {hexadCluster, b.hexad(true, false, env)}} {
		if !b.wants(s.name) {
			continue
		}
		for _, group := range [][]probe{
			{{"small PUT and GET at 200,000 objects over at 20,000", b.growth}, {"1,000 clients", b.crowd}},
			{{"4 KiB range at the end of 4 GiB over at the start", ranges}, {"large GET without two data shards over with all", b.degraded}},
		} {
			err := b.with(ctx, s, func(r *running) error {
				for _, p := range group {
					result, err := p.measure(ctx, r)
					if err != nil {
						return fmt.Errorf("%s: %w", p.title, err)
					}
					cells(w, s.name, p.title, result)
				}
				return nil
			})
			if err != nil {
				return err
			}
		}
	}
	return nil
}

type probe struct {
	title   string
	measure func(context.Context, *running) (string, error)
}

// rates returns the median of three runs of a phase.
func rates(ctx context.Context, phase func() load.Result) (float64, error) {
	var all []float64
	for range 3 {
		result := phase()
		if err := clean(ctx, result); err != nil {
			return 0, err
		}
		all = append(all, result.PerSecond())
	}
	return median(all), nil
}

func (b *bench) growth(ctx context.Context, r *running) (string, error) {
	const sample = 5000
	run, err := r.load(4 << 10)
	if err != nil {
		return "", err
	}
	var put, get [2]float64
	for i, objects := range []int{20_000, 200_000} {
		// The three samples of PUT straddle the count.
		if err := clean(ctx, run.Put(ctx, load.Phase{Clients: 64, Count: objects - len(run.Stored()) - 3*sample/2})); err != nil {
			return "", err
		}
		if put[i], err = rates(ctx, func() load.Result { return run.Put(ctx, load.Phase{Clients: 32, Count: sample}) }); err != nil {
			return "", err
		}
		if get[i], err = rates(ctx, func() load.Result { return run.Get(ctx, load.Phase{Clients: 32, Duration: b.Time / 2}) }); err != nil {
			return "", err
		}
	}
	return fmt.Sprintf("PUT %s, GET %s", verdict(put[1]/put[0], put[1]/put[0] >= 0.85), verdict(get[1]/get[0], get[1]/get[0] >= 0.85)), nil
}

func (b *bench) crowd(ctx context.Context, r *running) (string, error) {
	var served, refused int
	for _, size := range []int64{4 << 10, 1 << 20} {
		run, err := r.load(size)
		if err != nil {
			return "", err
		}
		phase := load.Phase{Clients: 1000, Duration: b.Time, Count: 20_000}
		for _, result := range []load.Result{run.Put(ctx, phase), run.Get(ctx, phase)} {
			if result.Failed > 0 {
				return "", fmt.Errorf("%d %s requests failed: %s", result.Failed, result.Method, result.Error)
			}
			served, refused = served+result.Requests, refused+result.Refused
		}
	}
	return fmt.Sprintf("%d served, %d clean 503, no other error; peak %.0f MiB", served, refused, r.usage()[own].peakMiB), nil
}

// one stores a single object, and returns its path.
func one(ctx context.Context, r *running, size int64) (*load.Run, string, error) {
	run, err := r.load(size)
	if err != nil {
		return nil, "", err
	}
	if err := clean(ctx, run.Put(ctx, load.Phase{Clients: 1, Count: 1})); err != nil {
		return nil, "", err
	}
	return run, strings.TrimPrefix(run.Stored()[0], r.store.API[0].URL), nil
}

func ranges(ctx context.Context, r *running) (string, error) {
	const size = 4 << 30
	_, path, err := one(ctx, r, size)
	if err != nil {
		return "", err
	}
	var took [2][]float64
	for i := range 2000 {
		offset := int64(i%2)*(size-(32<<20)) + int64(i/2)*shard.StripeSize
		start := time.Now()
		if _, err := r.store.API[0].Expect(ctx, http.StatusPartialContent, http.MethodGet, path, nil, "Range", fmt.Sprintf("bytes=%d-%d", offset, offset+4095)); err != nil {
			return "", err
		}
		took[i%2] = append(took[i%2], time.Since(start).Seconds())
	}
	return fmt.Sprintf("%.2f of the time (%.2f ms)", median(took[1])/median(took[0]), 1000*median(took[1])), nil
}

func (b *bench) degraded(ctx context.Context, r *running) (string, error) {
	run, path, err := one(ctx, r, 256<<20)
	if err != nil {
		return "", err
	}
	read := func() load.Result { return run.Get(ctx, load.Phase{Clients: 4, Duration: b.Time / 2}) }
	whole, err := rates(ctx, read)
	if err != nil {
		return "", err
	}
	if err := loseDataShards(ctx, r.store, path); err != nil {
		return "", err
	}
	lost, err := rates(ctx, read)
	return verdict(lost/whole, lost/whole >= 0.8), err
}

// loseDataShards deletes the files of an object's first two shards.
func loseDataShards(ctx context.Context, store *harness.Store, path string) error {
	answer, err := store.API[0].Expect(ctx, http.StatusOK, http.MethodHead, path, nil)
	if err != nil {
		return err
	}
	hash, err := content.ParseHash(strings.TrimPrefix(answer.Header.Get("Digest"), "SHA-256="))
	if err != nil {
		return err
	}
	removed := 0
	for _, root := range store.Roots {
		extents, err := harness.FindShards(root, hash)
		for _, extent := range extents {
			if extent.Number < shard.ParityShards {
				err, removed = errors.Join(err, os.Remove(extent.Path)), removed+1
			}
		}
		if err != nil {
			return err
		}
	}
	if removed != shard.ParityShards {
		return fmt.Errorf("found %d of the two shards to remove", removed)
	}
	return nil
}
