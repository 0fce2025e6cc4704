package object

import (
	"context"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"hexad/lib/content"
)

func TestALongCheckOutlivesItsClient(t *testing.T) {
	const took = 100 * time.Second
	for name, c := range map[string]struct {
		firstWaits, secondComes time.Duration
		want                    int64 // which check answers the second request
	}{
		"a repeat waits for it":               {time.Minute, time.Minute + time.Second, 1},
		"a repeat finds its result":           {time.Minute, 2*took - time.Second, 1},
		"its result lapses":                   {time.Minute, 2*took + time.Second, 2},
		"a result that was given is not kept": {time.Hour, took + time.Second, 2},
		"a short one ends with its client":    {time.Second, time.Minute, 2},
		"a short one is not waited for":       {2 * time.Second, time.Second, 2},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				var checks sharedChecks[int64]
				var begun atomic.Int64
				check := func(ctx context.Context) (int64, error) {
					number := begun.Add(1)
					select {
					case <-time.After(took):
						return number, nil
					case <-ctx.Done():
						return 0, ctx.Err()
					}
				}
				ctx, cancel := context.WithTimeout(t.Context(), c.firstWaits)
				defer cancel()
				var first sync.WaitGroup
				defer first.Wait()
				first.Go(func() { _, _ = checks.do(ctx, content.Hash{1}, check) })
				<-time.After(c.secondComes)
				if got, err := checks.do(t.Context(), content.Hash{1}, check); got != c.want || err != nil {
					t.Fatalf("check %d answered with error %v, want check %d", got, err, c.want)
				}
			})
		})
	}
}
