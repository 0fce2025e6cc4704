// Package pace bounds how fast upkeep works, and how much it does at once.
package pace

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

// Pacer keeps upkeep out of the clients' way. No byte rate suits every machine,
// so while there are clients upkeep also keeps to a share of the time.
type Pacer struct {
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

// Limits are upkeep's settings of the same names.
type Limits struct {
	Share                 int
	RepairRate, ScrubRate int64
}

// New returns a Pacer. traffic counts the bytes of this API server's clients, and
// othersBusy reports whether another API server has clients.
func New(config Limits, traffic func() uint64, othersBusy func() bool) *Pacer {
	limiter := func(bytes int64) *rate.Limiter {
		if bytes == 0 {
			return rate.NewLimiter(rate.Inf, 0)
		}
		return rate.NewLimiter(rate.Limit(bytes), rateBurst)
	}
	return &Pacer{
		share: period * time.Duration(config.Share) / 100, traffic: traffic, othersBusy: othersBusy,
		repair: limiter(config.RepairRate), scrub: limiter(config.ScrubRate), origin: time.Now(),
	}
}

// Yield returns when it is upkeep's turn.
func (p *Pacer) Yield(ctx context.Context) error {
	if into := time.Since(p.origin) % period; p.clientsBusy() && into >= p.share {
		return Sleep(ctx, period-into)
	}
	return context.Cause(ctx)
}

func (p *Pacer) clientsBusy() bool {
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

// SpendOnRepair returns when repair or rebalancing may read that many bytes.
func (p *Pacer) SpendOnRepair(ctx context.Context, bytes int64) error {
	return p.spend(ctx, p.repair, bytes)
}

// SpendOnScrub returns when a scrub may read that many bytes on each data server.
func (p *Pacer) SpendOnScrub(ctx context.Context, bytes int64) error {
	return p.spend(ctx, p.scrub, bytes)
}

// spend returns when the limiter allows that many bytes, and it is upkeep's turn.
func (p *Pacer) spend(ctx context.Context, limiter *rate.Limiter, bytes int64) error {
	for ; bytes > 0 && limiter.Limit() != rate.Inf; bytes -= rateBurst {
		if wait := limiter.ReserveN(time.Now(), int(min(bytes, rateBurst))).Delay(); wait > 0 {
			if err := Sleep(ctx, wait); err != nil {
				return err
			}
		}
	}
	return p.Yield(ctx)
}
