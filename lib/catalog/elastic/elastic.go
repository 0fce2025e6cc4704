// Package elastic is a catalog in one Elasticsearch index.
//
// Every change to a name commits by compare-and-set on the name's head document;
// head.go has the protocol. Concurrent calls share bulk writes, gets and refreshes.
// The catalog needs no server to be up when it is made, and outlives restarts of
// Elasticsearch. It does not outlive its index: once that is deleted, every call
// fails until ClusterID has reported the id of a new one, or AdoptClusterID set it.
package elastic

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cenkalti/backoff/v5"

	"hexad/internal/slot"
	"hexad/lib/batch"
	"hexad/lib/catalog"
)

// Config says where the catalog is. Only Servers is required.
type Config struct {
	Servers   []string // each host:port, or a URL that may have credentials
	Namespace string   // the index is "<Namespace>.metadata", or "metadata"
	Shards    int      // of a new index; by default 1
	Replicas  *int     // of a new index; by default 1 where a second node exists
	TLS       *tls.Config
	Log       *slog.Logger
}

// Catalog implements catalog.Catalog, and slot.Shared for the journal.
type Catalog struct {
	// These implement slot.Shared.
	reporting
	counters
	slots
	changes
	replayer
	remover

	config Config
	name   string // of the index
	client *client
	now    func() time.Time

	index     atomic.Pointer[index]
	replaced  atomic.Pointer[func(id string)]
	attaching *batch.Batcher[struct{}, *index]

	stop    context.CancelFunc
	startUp sync.WaitGroup
}

var (
	_ catalog.Catalog = (*Catalog)(nil)
	_ slot.Shared     = (*Catalog)(nil)
)

const (
	// callTimeout bounds a call, or one page of a stream, with all its attempts.
	// It must stay far below catalog.TombstoneLife.
	callTimeout = time.Minute
	// maxFailures is how many failed requests a call survives.
	maxFailures = 5
)

// New checks the configuration and returns at once. The index is created as soon
// as a server answers.
func New(config Config) (*Catalog, error) {
	if config.Log == nil {
		config.Log = slog.New(slog.DiscardHandler)
	}
	name, err := indexName(config.Namespace)
	if err != nil {
		return nil, err
	}
	if config.Shards < 0 || config.Shards > 1024 {
		return nil, fmt.Errorf("an index has 1 to 1024 shards, not %d", config.Shards)
	}
	if config.Replicas != nil && *config.Replicas < 0 {
		return nil, fmt.Errorf("an index cannot have %d replicas", *config.Replicas)
	}
	ctx, stop := context.WithCancel(context.Background())
	client, err := newClient(ctx, config)
	if err != nil {
		stop()
		return nil, err
	}
	c := &Catalog{config: config, name: name, client: client, now: time.Now, stop: stop}
	c.counters, c.slots, c.changes, c.replayer, c.remover = counters{c}, slots{c}, changes{c}, replayer{c}, remover{c}
	c.attaching = shared(c.attach)
	c.startUp.Go(func() { c.attachWhenUp(ctx) })
	return c, nil
}

func indexName(namespace string) (string, error) {
	if namespace == "" {
		return "metadata", nil
	}
	unfit := func(r rune) bool {
		return (r < 'a' || r > 'z') && (r < '0' || r > '9') && !strings.ContainsRune("._-", r)
	}
	if len(namespace) > 200 || strings.ContainsFunc(namespace, unfit) || strings.ContainsAny(namespace[:1], "._-") {
		return "", fmt.Errorf("the namespace %q cannot name an index: use up to 200 of a-z, 0-9, '.', '_' and '-', starting with a letter or digit", namespace)
	}
	return namespace + ".metadata", nil
}

func (c *Catalog) attachWhenUp(ctx context.Context) {
	// Only Close ends this, and calls report for themselves why there is no index.
	_, _ = backoff.Retry(ctx, func() (*index, error) { return c.attached(ctx) },
		backoff.WithBackOff(backoff.NewConstantBackOff(time.Second)), backoff.WithMaxElapsedTime(0))
}

// Close abandons calls under way. They and later ones fail with catalog.ErrUnavailable.
func (c *Catalog) Close() error {
	c.stop()
	c.startUp.Wait()
	c.client.close()
	return nil
}

// errChanged says that a compare-and-set lost, so the attempt must start again.
// Elasticsearch retries within itself, so the winner may be that same write.
var errChanged = errors.New("the document changed")

// failure is an attempt that got no usable answer. Its write may have been applied.
type failure struct {
	err   error
	final bool // another attempt now would fare no better
}

func (f *failure) Error() string   { return catalog.ErrUnavailable.Error() + ": " + f.err.Error() }
func (f *failure) Unwrap() []error { return []error{catalog.ErrUnavailable, f.err} }

// failed marks err as a failure, unless it is one.
func failed(err error) error {
	if err == nil || errors.Is(err, catalog.ErrUnavailable) {
		return err
	}
	return &failure{err: err}
}

func failedForGood(err error) error { return &failure{err: err, final: true} }

// persist repeats attempt at once after errChanged, and after a pause when it fails.
func persist(ctx context.Context, attempt func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	pauses := backoff.ExponentialBackOff{InitialInterval: 10 * time.Millisecond, Multiplier: 2.5, RandomizationFactor: 0.3, MaxInterval: time.Second}
	for failures := 0; ; {
		err := attempt(ctx)
		if errors.Is(err, errChanged) {
			continue // an ended context fails the next attempt
		}
		f, ok := errors.AsType[*failure](err)
		if failures++; !ok || f.final || failures > maxFailures {
			return err
		}
		select {
		case <-time.After(pauses.NextBackOff()):
		case <-ctx.Done():
			return err
		}
	}
}

// inTurn runs write in its turn at a name. The index is chosen before the wait, so
// that a write meant for one that is lost meanwhile does not reach its successor.
func (c *Catalog) inTurn(ctx context.Context, name string, write func(*index) error) error {
	ix, err := c.attached(ctx)
	if err != nil {
		return err
	}
	return ix.turns.take(ctx, name, func() error { return write(ix) })
}

// run persists with attempt on one index.
func (c *Catalog) run(ctx context.Context, attempt func(context.Context, *index) error) error {
	ix, err := c.attached(ctx)
	if err != nil {
		return err
	}
	return persist(ctx, func(ctx context.Context) error { return attempt(ctx, ix) })
}

// shared lets concurrent callers share one run of do, which starts after they called.
func shared[T any](do func(context.Context) (T, error)) *batch.Batcher[struct{}, T] {
	return batch.New(batch.Config[struct{}, T]{
		Lanes: 1, Timeout: searchTimeout, Weight: func(struct{}) int { return 0 },
		Send: func(ctx context.Context, callers []struct{}) ([]T, error) {
			result, err := do(ctx)
			results := make([]T, len(callers))
			for i := range results {
				results[i] = result
			}
			return results, err
		},
	})
}
