package main

import (
	"context"
	"fmt"
	"io"
	"path/filepath"
	"slices"

	"hexad/lib/load"
	"hexad/test/harness"
)

// against compares small PUTs with those of another build. Both stores stay up and take short turns,
// so that the machine's changes of speed fall on both.
func (b *bench) against(ctx context.Context, w io.Writer) error {
	cells(w, "system", "clients", "other build", "this build", "ratio", "quartiles")
	fmt.Fprintln(w, "|---|--:|--:|--:|--:|--:|")
	for _, name := range []string{serve, hexadCluster} {
		if !b.wants(name) {
			continue
		}
		start := b.hexad(name == hexadCluster, false, nil)
		other := system{name, func(ctx context.Context, r *running) error {
			r.programs = b.Against
			return start(ctx, r)
		}}
		err := b.with(ctx, other, func(before *running) error {
			return b.with(ctx, system{name, start}, func(now *running) error { return b.takeTurns(ctx, w, name, [2]*running{before, now}) })
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// usePrograms makes a store that has not started run those in a directory.
func usePrograms(store *harness.Store, dir string) {
	for _, server := range store.Servers() {
		server.Program = filepath.Join(dir, filepath.Base(server.Program))
	}
}

func (b *bench) takeTurns(ctx context.Context, w io.Writer, name string, stores [2]*running) error {
	for _, r := range stores {
		warming := b.Time
		if r.services != nil {
			warming = b.Warm / 4
		}
		if err := warm(ctx, r, warming); err != nil {
			return err
		}
	}
	for _, clients := range []int{1, 32} {
		var rates [2][]float64
		var ratios []float64
		for round := range b.Rounds {
			for _, i := range [...]int{round % 2, 1 - round%2} {
				run, err := stores[i].load(4 << 10)
				if err != nil {
					return err
				}
				result := run.Put(ctx, load.Phase{Clients: clients, Duration: b.Time, Count: 20_000})
				if err := clean(ctx, result); err != nil {
					return err
				}
				rates[i] = append(rates[i], result.PerSecond())
			}
			ratios = append(ratios, rates[1][round]/rates[0][round])
		}
		slices.Sort(ratios)
		cells(w, name, fmt.Sprint(clients), fmt.Sprintf("%.0f", median(rates[0])), fmt.Sprintf("%.0f", median(rates[1])),
			fmt.Sprintf("%.2f", median(ratios)), fmt.Sprintf("%.2f to %.2f", ratios[len(ratios)/4], ratios[len(ratios)*3/4]))
	}
	return nil
}
