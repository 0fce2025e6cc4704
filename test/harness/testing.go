package harness

import (
	"context"
	"testing"

	"hexad/test/services"
)

const shownLines = 30

// Serve prepares `hexad serve` in a temporary directory, for one test.
func Serve(tb testing.TB, programs *Programs, options Options) *Store {
	tb.Helper()
	return prepare(tb, NewServe, programs, options)
}

// Cluster prepares a cluster in a temporary directory and a namespace of its own,
// for one test. Unless options name them, it uses the services of test/services.
func Cluster(tb testing.TB, programs *Programs, options Options) *Store {
	tb.Helper()
	if options.RabbitMQ == "" {
		options.RabbitMQ = services.RabbitMQ(tb)
	}
	if options.Elasticsearch == "" {
		options.Elasticsearch = services.Elasticsearch(tb)
	}
	if options.Namespace == "" {
		options.Namespace = services.Namespace(tb)
	}
	return prepare(tb, NewCluster, programs, options)
}

// prepare sees to it that the test's end kills the servers, that a panic in one
// fails the test, and that a failed test shows their logs.
func prepare(tb testing.TB, build func(*Programs, Options) (*Store, error), programs *Programs, options Options) *Store {
	tb.Helper()
	if options.Dir == "" {
		options.Dir = tb.TempDir()
	}
	store, err := build(programs, options)
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(func() {
		if err := store.Close(); err != nil {
			tb.Error(err)
		}
		if err := store.Panics(); err != nil {
			tb.Error(err)
		}
		if tb.Failed() {
			tb.Logf("the end of each server's log:\n%s", store.Logs(shownLines))
		}
	})
	return store
}

// Both runs a test on a started `hexad serve`, and on a started cluster.
func Both(t *testing.T, programs *Programs, options Options, test func(*testing.T, *Store)) {
	t.Helper()
	BothStopped(t, programs, options, func(t *testing.T, store *Store) {
		if err := store.Start(t.Context()); err != nil {
			t.Fatal(err)
		}
		test(t, store)
	})
}

// BothStopped is Both, but leaves starting the servers to the test.
func BothStopped(t *testing.T, programs *Programs, options Options, test func(*testing.T, *Store)) {
	t.Helper()
	t.Run("serve", func(t *testing.T) { test(t, Serve(t, programs, options)) })
	t.Run("cluster", func(t *testing.T) { test(t, Cluster(t, programs, options)) })
}

// Eventually fails the test unless check succeeds within Patience.
func Eventually(tb testing.TB, check func(context.Context) error) {
	tb.Helper()
	if err := Await(tb.Context(), check); err != nil {
		tb.Fatal(err)
	}
}
