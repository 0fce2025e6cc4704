package journal

import (
	"context"
	"errors"
	"slices"
	"time"

	"hexad/internal/tails"
	"hexad/lib/cluster"
)

// openTail is the one that a writer appends to.
type openTail struct {
	id        tails.ID
	clusterID string
	servers   [copies]*cluster.Server
	keeps     int64
	size      int64
	begun     time.Time
}

func (t *openTail) usable(clusterID string, limits sealLimits) bool {
	unfit := func(s *cluster.Server) bool { return s.State() == cluster.StateDown }
	return t.clusterID == clusterID && t.size < limits.size && time.Since(t.begun) < limits.age && !slices.ContainsFunc(t.servers[:], unfit)
}

var errLagged = errors.New("it did not sync the journal in time")

// write sends an append to every copy, and returns their errors in order.
func (t *openTail) write(ctx context.Context, a tails.Append) (errs [copies]error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	type answer struct {
		from int
		err  error
	}
	answers := make(chan answer, copies)
	for i, server := range t.servers {
		errs[i] = errLagged
		go func() {
			store, err := journalOf(server.Store)
			if err == nil {
				err = store.AppendTail(ctx, t.clusterID, a)
			}
			answers <- answer{i, err}
		}()
	}
	began, patience := time.Now(), time.NewTimer(attemptLimit)
	defer patience.Stop()
	for synced, left := false, copies; left > 0; left-- {
		select {
		case got := <-answers:
			if errs[got.from] = got.err; got.err == nil && !synced {
				synced = true
				patience.Reset(lagLimit + time.Since(began))
			}
		case <-patience.C:
			return errs
		case <-ctx.Done():
			return errs
		}
	}
	return errs
}
