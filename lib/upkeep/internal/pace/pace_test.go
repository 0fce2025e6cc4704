package pace

import (
	"testing"
	"testing/synctest"
	"time"
)

func TestThePacerKeepsToItsRateAndShare(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		var traffic uint64
		p := New(Limits{Share: 20, RepairRate: 10 << 20}, func() uint64 { return traffic }, func() bool { return false })
		elapsed := func(steps int, bytes int64, clients uint64) time.Duration {
			start := time.Now()
			for range steps {
				traffic += clients
				if err := p.SpendOnRepair(t.Context(), bytes); err != nil {
					t.Fatal(err)
				}
				time.Sleep(time.Millisecond)
			}
			return time.Since(start).Round(time.Second)
		}
		if idle, limited, busy := elapsed(2000, 0, 0), elapsed(10, 5<<20, 0), elapsed(2000, 0, 1); idle != 2*time.Second || limited != 5*time.Second || busy != 10*time.Second {
			t.Errorf("2 s of work took %s alone and %s beside clients; 50 MiB at 10 MiB/s took %s", idle, busy, limited)
		}
	})
}
