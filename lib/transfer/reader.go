package transfer

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"hexad/lib/cluster"
	"hexad/lib/erasure"
	"hexad/lib/shard"
)

const (
	// hedgeAfter is how long a stripe may be late before the other shards are
	// asked for it too. Whichever four come first carry on.
	hedgeAfter = 250 * time.Millisecond
	// searchAfter is how much later every server is asked for shards, if some are
	// not known: a locate that ended early, or long ago, may have shown only four.
	searchAfter = time.Second
	// stallLimit is how long a stripe may be late at all.
	stallLimit = 20 * time.Second
)

// ReadConfig describes a read of Count stripes from stripe First.
type ReadConfig struct {
	Cluster      *cluster.Cluster
	Content      Content
	First, Count int64
	// From, if set, lists the only shards that may be read, and only those of
	// Content's edition are. Otherwise shards are looked for, and a read that runs
	// out of one edition moves to another between stripes.
	From []cluster.Holding
	// Report, if set, hears of missing and damaged shards. It must not block.
	Report func(Suspect)
}

// Reader yields stripes of four checked blocks. It is not for concurrent use.
type Reader struct {
	ReadConfig
	ctx    context.Context
	events chan event // made with the first pump
	inbox  inbox
	stripe int64

	sources   []*source
	feeds     [shard.Count]*feed
	locatedAt int64 // the stripe for which a locate was last made
	misplaced bool  // a shard was not where it was guessed to be
	missed    bool  // some source did not have its shard
	reported  bool
	lastErr   error
}

// NewReader starts nothing until Next is called. The Reader must be closed.
func NewReader(ctx context.Context, config ReadConfig) *Reader {
	r := &Reader{ReadConfig: config, ctx: ctx, stripe: config.First, locatedAt: -1}
	if config.From != nil {
		r.addSources(config.From)
	} else if seen, ok := r.Cluster.LastSeen(r.Content.Hash); ok {
		r.adopt(seen)
	} else {
		r.sources = make([]*source, 0, shard.Count)
		for number, server := range r.Cluster.Expected(r.Content.Hash) {
			if server != nil {
				s := sourceOf(server, r.Content.Hash, r.Content.Edition, number)
				s.guessed = true
				r.sources = append(r.sources, s)
			}
		}
	}
	return r
}

// Close stops the read.
func (r *Reader) Close() {
	for number := range r.feeds {
		r.drop(number)
	}
}

// Next returns the next stripe, which is valid until the next call, or io.EOF.
func (r *Reader) Next() (erasure.Stripe, error) {
	if r.stripe == r.First+r.Count {
		return erasure.Stripe{}, io.EOF
	}
	var timer *time.Timer
	wanted, searched := shard.DataShards, false
	for {
		if stripe, ok := r.collect(); ok {
			if timer != nil {
				timer.Stop()
			}
			r.stripe++
			return stripe, nil
		}
		if err := r.supply(wanted); err != nil {
			return erasure.Stripe{}, err
		}
		if r.takeFetched() {
			continue
		}
		if timer == nil {
			timer = time.NewTimer(hedgeAfter)
		}
		select {
		case e := <-r.events:
			r.receive(e)
		case <-r.inbox.ready:
		case <-timer.C:
			switch {
			case wanted < shard.Count:
				wanted = shard.Count
				timer.Reset(searchAfter)
			case !searched:
				if searched = true; r.From == nil && slices.Contains(r.feeds[:], nil) {
					if err := r.locate(true); err != nil {
						return erasure.Stripe{}, err
					}
				}
				timer.Reset(stallLimit)
			default:
				return erasure.Stripe{}, fmt.Errorf("%w: data servers sent nothing of %s for %s", ErrUnreadable, r.Content.Hash, stallLimit)
			}
		case <-r.ctx.Done():
			return erasure.Stripe{}, context.Cause(r.ctx)
		}
	}
}

// collect returns the current stripe if four feeds have it, and then drops the
// other feeds. It also retires feeds that have failed.
func (r *Reader) collect() (erasure.Stripe, bool) {
	var stripe erasure.Stripe
	have := 0
	for number, f := range r.feeds {
		if f == nil || have == shard.DataShards {
			continue
		}
		if stripe[number] = f.block(r.stripe); stripe[number] != nil {
			have++
		} else if f.err != nil {
			r.fail(number)
		}
	}
	if have < shard.DataShards {
		return stripe, false
	}
	for number, f := range r.feeds {
		if f != nil && stripe[number] == nil {
			if number < shard.DataShards {
				f.source.server.Lagged()
			}
			r.drop(number)
		}
	}
	return stripe, true
}

func (r *Reader) receive(e event) {
	if e.feed.shut {
		e.run.buffer.Release()
		return
	}
	if e.run.buffer != nil {
		e.feed.runs = append(e.feed.runs, e.run)
	}
	e.feed.err = e.err
}

func (r *Reader) drop(number int) {
	if f := r.feeds[number]; f != nil {
		f.stop()
		r.feeds[number] = nil
	}
}

// fail retires a feed that has run dry. Its source stays as a last resort for
// later stripes, so damage in different stripes of three shards is survived.
func (r *Reader) fail(number int) {
	f := r.feeds[number]
	r.drop(number)
	s := f.source
	r.lastErr = fmt.Errorf("shard %d on %s: %w", number, s.server.Address, f.err)
	s.setbacks++
	s.notBefore = r.stripe + 1
	s.ruined = errors.Is(f.err, shard.ErrDamaged) || errors.Is(f.err, shard.ErrNotFound)
	switch {
	case r.ctx.Err() != nil:
	case errors.Is(f.err, shard.ErrDamaged):
		if r.Report != nil && s.setbacks == 1 {
			r.Report(Suspect{Content: r.Content, Server: s.server, Number: number})
		}
	case errors.Is(f.err, shard.ErrNotFound):
		// For a short read, one parity block costs less than a broadcast.
		r.misplaced = r.misplaced || s.guessed && (r.missed || r.Count > shard.ShortStripes)
		r.missed = true
		r.suspect()
	case f.next > f.first:
		// It worked for a while; perhaps the server only gave up on a slow client.
		s.notBefore = r.stripe
	default:
		s.server.Lagged()
	}
}

func (r *Reader) suspect() {
	if r.Report != nil && !r.reported {
		r.reported = true
		r.Report(Suspect{Content: r.Content})
	}
}

// supply starts feeds until there are as many as wanted, or at least four.
func (r *Reader) supply(wanted int) error {
	active := 0
	if !r.misplaced {
		active = r.start(wanted)
	}
	if active < shard.DataShards && r.From == nil && r.locatedAt != r.stripe {
		if err := r.locate(false); err != nil {
			return err
		}
	}
	if active < shard.DataShards {
		r.misplaced = false
		active = r.start(wanted)
	}
	if active >= shard.DataShards {
		return nil
	}
	if r.ctx.Err() != nil {
		return context.Cause(r.ctx)
	}
	r.suspect()
	err := fmt.Errorf("%w: content %s has %d; bring the missing data servers back", r.verdict(), r.Content.Hash, active)
	if r.lastErr != nil {
		err = fmt.Errorf("%w (%s)", err, r.lastErr.Error())
	}
	return err
}

// verdict says whether a stripe that cannot be read now is proven lost.
func (r *Reader) verdict() error {
	if r.From == nil || slices.ContainsFunc(r.sources, func(s *source) bool {
		return r.feeds[s.id.Number] == nil && (!s.ruined || s.notBefore <= r.stripe)
	}) {
		return ErrUnreadable
	}
	return ErrRuined
}

// start opens the best sources for shards that have no feed, and returns how many
// feeds there then are.
func (r *Reader) start(wanted int) int {
	active := 0
	for _, f := range r.feeds {
		if f != nil {
			active++
		}
	}
	for ; active < wanted; active++ {
		var best *source
		bestCost := 0
		for _, s := range r.sources {
			if r.feeds[s.id.Number] != nil || s.notBefore > r.stripe || !r.mayAsk(s.server) {
				continue
			}
			// Data shards need no arithmetic, so they come first among equals.
			cost := s.id.Number + 2*shard.Count*s.setbacks
			if !s.server.Prompt() {
				cost += shard.Count
			}
			if best == nil || cost < bestCost {
				best, bestCost = s, cost
			}
		}
		if best == nil {
			break
		}
		f := &feed{source: best, first: r.stripe, next: r.stripe}
		if r.feeds[best.id.Number] = f; !r.fetch(f) {
			r.pump(f)
		}
	}
	return active
}

// pump starts a feed in a goroutine of its own.
func (r *Reader) pump(f *feed) {
	if r.events == nil {
		r.events = make(chan event)
	}
	r.inbox.excuse()
	var ctx context.Context
	ctx, f.cancel = context.WithCancel(r.ctx)
	f.credit = make(chan struct{}, runsAhead)
	go f.pump(ctx, r.First+r.Count, r.events)
}

// mayAsk allows another cluster's server only if the caller named it, as a restore
// does while the catalog is still the wrong one.
func (r *Reader) mayAsk(server *cluster.Server) bool {
	return server.Live() || r.From != nil && server.State() == cluster.StateForeign
}

func (r *Reader) locate(stalled bool) error {
	r.locatedAt = r.stripe
	// Any four shards will do at first; but if those that were seen have failed,
	// only the whole answer can add anything.
	failed := stalled || slices.ContainsFunc(r.sources, func(s *source) bool { return s.setbacks > 0 && !s.guessed })
	edition := r.Content.Edition
	location, err := r.Cluster.LocateUntil(r.ctx, r.Content.Hash, func(l cluster.Location) bool {
		return !failed && l.Numbers(edition) >= shard.DataShards
	})
	if err != nil {
		return err
	}
	if !failed && location.Readable() && !location.Complete {
		r.locatedAt = -1
	}
	r.adopt(location)
	return nil
}

// adopt reads from the shards at a location, of the edition in use if that has
// enough of them.
func (r *Reader) adopt(location cluster.Location) {
	if location.Numbers(r.Content.Edition) < shard.DataShards {
		for _, edition := range location.Editions() {
			if location.Numbers(edition) >= shard.DataShards {
				r.Close()
				r.Content.Edition, r.sources = edition, nil
				break
			}
		}
	}
	r.addSources(location.Holdings)
	// A guess that the location does not confirm is now the last thing to try.
	for _, s := range r.sources {
		if s.guessed {
			s.setbacks++
		}
	}
}

func (r *Reader) addSources(holdings []cluster.Holding) {
	for _, h := range holdings {
		if h.Edition != r.Content.Edition {
			continue
		}
		if i := slices.IndexFunc(r.sources, func(s *source) bool { return s.server == h.Server && s.id == h.ID }); i >= 0 {
			if s := r.sources[i]; s.guessed {
				s.guessed, s.setbacks, s.notBefore = false, 0, 0
			}
		} else {
			r.sources = append(r.sources, &source{server: h.Server, id: h.ID})
		}
	}
}
