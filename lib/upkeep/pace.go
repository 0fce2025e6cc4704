package upkeep

import (
	"context"
	"sync"
	"time"

	"golang.org/x/time/rate"
)

const (
	// period is the cycle of work and rest while clients are busy. It is long
	// against one step of work, so that little of it spills into the rest.
	period = 250 * time.Millisecond
	// busyMemory is how long after their last bytes clients still count as busy.
	busyMemory = time.Second
	rateBurst  = 1 << 20
)

// pacer keeps upkeep out of the clients' way. No byte rate suits every machine,
// so while there are clients upkeep also keeps to a share of the time.
type pacer struct {
	share      time.Duration // of each period
	traffic    func() uint64
	othersBusy func() bool
	repair     *rate.Limiter
	scrub      *rate.Limiter
	origin     time.Time

	mu      sync.Mutex
	seen    uint64
	checked time.Time
	busy    time.Time // when clients were last seen
}

func newPacer(config Config, traffic func() uint64, othersBusy func() bool) *pacer {
	limiter := func(bytes int64) *rate.Limiter {
		if bytes == 0 {
			return rate.NewLimiter(rate.Inf, 0)
		}
		return rate.NewLimiter(rate.Limit(bytes), rateBurst)
	}
	return &pacer{
		share: period * time.Duration(config.Share) / 100, traffic: traffic, othersBusy: othersBusy,
		repair: limiter(config.RepairRate), scrub: limiter(config.ScrubRate), origin: time.Now(),
	}
}

// yield returns when it is upkeep's turn.
func (p *pacer) yield(ctx context.Context) error {
	if into := time.Since(p.origin) % period; p.clientsBusy() && into >= p.share {
		return sleep(ctx, period-into)
	}
	return context.Cause(ctx)
}

func (p *pacer) clientsBusy() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if now := time.Now(); now.Sub(p.checked) > period/25 {
		// Traffic since a look of long ago says nothing about the present.
		traffic := p.traffic()
		if traffic != p.seen && now.Sub(p.checked) < busyMemory || p.othersBusy() {
			p.busy = now
		}
		p.seen, p.checked = traffic, now
	}
	return time.Since(p.busy) < busyMemory
}

// spend returns when the limiter allows that many bytes, and it is upkeep's turn.
func (p *pacer) spend(ctx context.Context, limiter *rate.Limiter, bytes int64) error {
	for ; bytes > 0 && limiter.Limit() != rate.Inf; bytes -= rateBurst {
		if wait := limiter.ReserveN(time.Now(), int(min(bytes, rateBurst))).Delay(); wait > 0 {
			if err := sleep(ctx, wait); err != nil {
				return err
			}
		}
	}
	return p.yield(ctx)
}
