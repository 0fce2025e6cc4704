// Package model runs seeded sequences of requests and prunes against two API servers on one
// catalog, and compares every answer and listing with a reference model. The model is written
// from the manual, and shares no code with what decides in the product.
package model

import (
	"cmp"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"golang.org/x/sync/errgroup"

	"hexad/lib/catalog"
	"hexad/lib/catalog/elastic"
	"hexad/lib/object/objecttest"
	"hexad/test/services"
)

const (
	// seedVariable names the first seed, and seedsVariable how many follow from there.
	seedVariable  = "HEXAD_MODEL_SEED"
	seedsVariable = "HEXAD_MODEL_SEEDS"

	steps = 250
	// seedsAtOnce is above the number of cores, since a seed mostly waits for changes of rules.
	seedsAtOnce = 8
	tracedLines = 40
)

// opener returns the same empty catalog as each of two API servers reaches it.
type opener func(t *testing.T) [2]catalog.Catalog

func openEmbedded(t *testing.T) [2]catalog.Catalog {
	names := objecttest.NewCatalog(t)
	return [2]catalog.Catalog{names, names}
}

func openElastic(t *testing.T) (pair [2]catalog.Catalog) {
	config := elastic.Config{Servers: []string{services.Elasticsearch(t)}, Namespace: services.Namespace(t), Log: slog.New(slog.DiscardHandler)}
	for i := range pair {
		names, err := elastic.New(config)
		check(t, err)
		t.Cleanup(func() { check(t, names.Close()) })
		_, err = names.ClusterID(t.Context())
		check(t, err)
		pair[i] = names
	}
	return pair
}

func TestEmbedded(t *testing.T) { runSeeds(t, openEmbedded, 8) }

func TestElasticsearch(t *testing.T) {
	services.Elasticsearch(t)
	runSeeds(t, openElastic, 2)
}

func TestASeedReplays(t *testing.T) {
	t.Parallel()
	var traces [2][]string
	var runs sync.WaitGroup
	for i := range traces {
		runs.Go(func() { t.Run(strconv.Itoa(i), func(t *testing.T) { traces[i] = run(t, openEmbedded, 1000) }) })
	}
	runs.Wait()
	// A prune works on different names at once, so only the order within a step may differ.
	slices.Sort(traces[0])
	slices.Sort(traces[1])
	for i := range min(len(traces[0]), len(traces[1])) {
		if traces[0][i] != traces[1][i] {
			t.Fatalf("one run has %q, and the other %q", traces[0][i], traces[1][i])
		}
	}
	if len(traces[0]) != len(traces[1]) || len(traces[0]) < steps {
		t.Errorf("the runs have %d and %d lines", len(traces[0]), len(traces[1]))
	}
}

func runSeeds(t *testing.T, open opener, usual uint64) {
	t.Parallel()
	first, count := number(t, seedVariable), number(t, seedsVariable)
	if first > 0 {
		usual = 1
	}
	var seeds errgroup.Group
	seeds.SetLimit(seedsAtOnce)
	for i := range cmp.Or(count, usual) {
		seed := cmp.Or(first, 1) + i
		seeds.Go(func() error {
			t.Run(fmt.Sprint("seed-", seed), func(t *testing.T) { run(t, open, seed) })
			return nil
		})
	}
	check(t, seeds.Wait())
}

// number is 0 if the variable is not set.
func number(t *testing.T, variable string) uint64 {
	text := os.Getenv(variable)
	n, err := strconv.ParseUint(text, 10, 63)
	if text != "" && (err != nil || n == 0) {
		t.Fatalf("%s is %q, and must be a whole number above 0", variable, text)
	}
	return n
}

// run plays one seed, and returns what happened.
func run(t *testing.T, open opener, seed uint64) []string {
	w := newWorld(t, open(t), seed)
	for _, bucket := range []string{"one", "two"} {
		w.client("start", bucket+"/a").createBucket()
	}
	name := w.names[0]
	for w.step = 1; w.step <= steps && w.failure == ""; w.step++ {
		c := w.client("step", name)
		// Staying with a name for a while gives it a long history between prunes.
		if c.chance(20) {
			name = pick(c, w.names...)
			c.name = name
		}
		switch roll := c.dice.IntN(100); {
		case roll < 12:
			c.prune()
		case roll < 22:
			c.changeRules()
		case roll < 30:
			c.wait()
		default:
			c.useName()
		}
		c.compare()
	}
	if w.failure != "" {
		t.Errorf("%s\nReplay with %s=%d. What led there:\n%s", w.failure, seedVariable, seed,
			strings.Join(w.trace[max(0, len(w.trace)-tracedLines):], "\n"))
	}
	return w.trace
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
