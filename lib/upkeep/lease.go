package upkeep

// Every API server beats in one record, three times in a lease. A server whose
// count of beats has not changed for a whole lease, on the observer's monotonic
// clock, is gone; if it was the holder, the next to beat takes over. No two wall
// clocks are compared for this.

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"hexad/lib/object"
	"hexad/lib/upkeep/internal/dataservers"
	"hexad/lib/upkeep/internal/pace"
	"hexad/lib/upkeep/report"
)

const (
	beatsPerLease = 3
	resignLimit   = 2 * time.Second
)

// leaseRecord lists the API servers, and says which of them holds the lease.
type leaseRecord struct {
	Holder string          `json:"holder"`
	Peers  map[string]peer `json:"peers"`
}

type peer struct {
	Name    string        `json:"name"`
	Beats   int64         `json:"beats"`
	Lease   time.Duration `json:"lease"`
	Clock   time.Time     `json:"clock"`
	Busy    bool          `json:"busy,omitempty"` // it served clients since its last beat
	Running []report.Pass `json:"running,omitempty"`
}

// lastBeat is a peer's latest beat, and when that was first seen.
type lastBeat struct {
	peer
	when  time.Time
	fresh bool // an earlier beat was seen too, so this one is recent
}

func (s lastBeat) lapsed() bool { return time.Since(s.when) > s.Lease }

// clock is no later than what the peer's clock says now.
func (s lastBeat) clock() time.Time { return s.Clock.Add(time.Since(s.when)) }

type lease struct {
	record   record[leaseRecord]
	id       string
	now      func() time.Time
	follower bool
	self     peer // only beat uses it

	mu     sync.Mutex
	holder string
	others map[string]lastBeat
}

func newLease(store *object.Store, id string, config Config) *lease {
	return &lease{
		record: record[leaseRecord]{store.Catalog(), "lease"}, id: id, now: store.Now, follower: config.Follower,
		self: peer{Name: config.Name, Lease: config.Lease}, others: map[string]lastBeat{},
	}
}

func (l *lease) load(ctx context.Context) error {
	current, err := l.record.read(ctx)
	if err == nil {
		l.see(current)
	}
	return err
}

// see notes the peers' beats, and returns those that have lapsed.
func (l *lease) see(current leaseRecord) (lapsed []string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.holder = current.Holder
	maps.DeleteFunc(l.others, func(id string, _ lastBeat) bool {
		_, listed := current.Peers[id]
		return !listed
	})
	for id, p := range current.Peers {
		switch old, known := l.others[id]; {
		case id == l.id:
		case !known || p.Beats > old.Beats:
			l.others[id] = lastBeat{peer: p, when: time.Now(), fresh: known}
		case old.lapsed():
			lapsed = append(lapsed, id)
		}
	}
	return lapsed
}

// beat renews this server's entry, and reports whether it now holds the lease.
func (l *lease) beat(ctx context.Context, busy bool, running []report.Pass) (bool, error) {
	l.self.Beats++
	l.self.Busy, l.self.Running = busy, running
	current, err := l.record.update(ctx, func(a *leaseRecord) bool {
		for _, id := range l.see(*a) {
			delete(a.Peers, id)
		}
		if a.Peers == nil {
			a.Peers = map[string]peer{}
		}
		l.self.Clock = l.now().UTC()
		a.Peers[l.id] = l.self
		if _, alive := a.Peers[a.Holder]; !alive {
			if a.Holder = l.id; l.follower {
				a.Holder = ""
			}
		}
		return true
	})
	if err != nil {
		return false, err
	}
	l.see(current)
	return current.Holder == l.id, nil
}

// resign lets a successor start at its next beat.
func (l *lease) resign(ctx context.Context) error {
	_, err := l.record.update(ctx, func(a *leaseRecord) bool {
		_, listed := a.Peers[l.id]
		delete(a.Peers, l.id)
		return listed
	})
	return err
}

// peers returns the other live API servers, and which of all holds the lease.
func (l *lease) peers() (others []lastBeat, leader string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.holder == l.id {
		leader = l.self.Name
	}
	for id, other := range l.others {
		if other.lapsed() {
			continue
		}
		if others = append(others, other); id == l.holder {
			leader = other.Name
		}
	}
	return others, leader
}

func (l *lease) othersBusy() bool {
	others, _ := l.peers()
	return slices.ContainsFunc(others, func(s lastBeat) bool { return s.Busy })
}

// earliest is the time by the slowest clock of any API server. Whatever is removed
// for its age is judged by this, so that one fast clock destroys nothing.
func (l *lease) earliest() time.Time {
	now := l.now()
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, other := range l.others {
		if clock := other.clock(); clock.Before(now) {
			now = clock
		}
	}
	return now
}

// term is one spell of holding the lease.
type term struct {
	ctx    context.Context
	cancel context.CancelFunc
	expiry *time.Timer
	group  sync.WaitGroup
}

func (t *term) end() {
	if t != nil {
		t.expiry.Stop()
		t.cancel()
		t.group.Wait()
	}
}

// competeForLease beats until ctx ends, and runs the schedule while it holds the lease.
func (u *Upkeep) competeForLease(ctx context.Context) {
	var current *term
	for traffic := u.store.Traffic(); ; {
		start, before := time.Now(), traffic
		traffic = u.store.Traffic()
		leading, err := u.beat(ctx, traffic != before)
		if current != nil && (err == nil && !leading || current.ctx.Err() != nil) {
			u.log.Info("no longer running upkeep", "lapsed", current.ctx.Err() != nil, "last_beat_took", time.Since(start).Round(time.Millisecond))
			current.end()
			current = nil
		}
		// A slow beat has used some of the wait, or two of them would outlast the lease.
		wait := max(u.config.Lease/beatsPerLease-time.Since(start), u.config.Lease/beatsPerLease/4)
		switch left := u.config.Lease - time.Since(start); {
		case err != nil:
			u.log.Debug("renewing the upkeep lease failed", "error", err)
			wait = min(wait, time.Second)
		case current != nil:
			current.expiry.Reset(left)
		case leading:
			current = u.lead(ctx, left)
		}
		if pace.Sleep(ctx, wait) != nil {
			break
		}
	}
	current.end()
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), resignLimit)
	defer cancel()
	if err := u.lease.resign(ctx); err != nil {
		u.log.Debug("the upkeep lease is left to lapse", "error", err)
	}
}

func (u *Upkeep) beat(ctx context.Context, busy bool) (leading bool, err error) {
	ctx, cancel := context.WithTimeout(ctx, max(u.config.Lease, dataservers.CallLimit))
	defer cancel()
	if err := u.refresh(ctx); err != nil {
		return false, err
	}
	// Nothing is written to a catalog that is not this cluster's.
	if err := u.store.Await(ctx); err != nil {
		return false, err
	}
	running := u.runner.list()
	for i := range running {
		running[i].Losses, running[i].Problems = nil, nil
	}
	if leading, err = u.lease.beat(ctx, busy, running); err != nil {
		return false, err
	}
	if leading {
		if err := u.roster.save(ctx); err != nil {
			u.log.Debug("recording the data servers failed", "error", err)
		}
	}
	return leading, nil
}

func (u *Upkeep) lead(ctx context.Context, limit time.Duration) *term {
	u.log.Debug("running upkeep")
	t := &term{}
	t.ctx, t.cancel = context.WithCancel(ctx)
	t.expiry = time.AfterFunc(limit, t.cancel)
	for _, task := range u.tasks {
		t.group.Go(func() { u.keepSchedule(t.ctx, task) })
	}
	return t
}
