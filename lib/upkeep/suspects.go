package upkeep

import (
	"context"
	"log/slog"
	"slices"
	"sync"
	"time"

	"hexad/lib/cluster"
	"hexad/lib/content"
	"hexad/lib/shard"
	"hexad/lib/transfer"
	"hexad/lib/upkeep/internal/dataservers"
	"hexad/lib/upkeep/internal/mend"
	"hexad/lib/upkeep/internal/pace"
	"hexad/lib/upkeep/internal/plan"
	"hexad/lib/upkeep/internal/survey"
	"hexad/lib/upkeep/report"
)

const (
	// suspectLimit bounds the queue. What does not fit is left to the next survey.
	suspectLimit = 4096
	// suspectDelay lets a write commit, and suspects gather into a batch. Each
	// further try waits four times as long.
	suspectDelay = 100 * time.Millisecond
	suspectTries = 6
	// suspectRest is how long after one look at a content the next may come.
	suspectRest = 5 * time.Second
	// onRequest is the task under which this work is counted.
	onRequest report.Task = "mend"
)

// suspectContent is content that a read or a write found short of shards.
type suspectContent struct {
	need
	damaged []cluster.Holding
	due     time.Time
	tries   int
	resting bool // it has been dealt with, and nobody has complained since
}

// suspects is the queue of suspect content, with one entry for each hash.
type suspects struct {
	wake chan struct{}

	mu     sync.Mutex
	byHash map[content.Hash]*suspectContent
}

func newSuspects() *suspects {
	return &suspects{wake: make(chan struct{}, 1), byHash: map[content.Hash]*suspectContent{}}
}

func (q *suspects) add(suspect transfer.Suspect) {
	q.mu.Lock()
	defer q.mu.Unlock()
	s := q.byHash[suspect.Hash]
	if s == nil {
		// Named damage is never found by a survey, so it has room of its own.
		if len(q.byHash) >= suspectLimit && (suspect.Server == nil || len(q.byHash) >= 2*suspectLimit) {
			return
		}
		s = &suspectContent{need: need{suspect.Hash, suspect.Size}, due: time.Now().Add(suspectDelay)}
		q.byHash[s.hash] = s
	}
	s.resting = false
	if suspect.Server != nil {
		id := shard.ID{Hash: s.hash, Edition: suspect.Edition, Number: suspect.Number}
		if h := (cluster.Holding{Server: suspect.Server, Info: shard.Info{ID: id, Size: s.size}}); !slices.Contains(s.damaged, h) {
			s.damaged = append(s.damaged, h)
		}
	}
	select {
	case q.wake <- struct{}{}:
	default:
	}
}

// take returns a batch of suspects that are due, and whether any are queued.
func (q *suspects) take() (due []suspectContent, queued bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	now := time.Now()
	for hash, s := range q.byHash {
		switch {
		case s.due.After(now) || len(due) == survey.BatchContents:
		case s.resting:
			delete(q.byHash, hash)
		default:
			due = append(due, *s)
			*s = suspectContent{need: s.need, due: now.Add(suspectRest), resting: true}
		}
	}
	return due, len(q.byHash) > 0
}

func (q *suspects) retry(s suspectContent) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if s.tries++; s.tries < suspectTries {
		s.due = time.Now().Add(suspectDelay << (2 * s.tries))
		q.byHash[s.hash] = &s
	}
}

// receive queues what reads and writes report, until ctx ends.
func (q *suspects) receive(ctx context.Context, reports <-chan transfer.Suspect) {
	for {
		select {
		case suspect := <-reports:
			q.add(suspect)
		case <-ctx.Done():
			return
		}
	}
}

// mendDue has each batch examined when it is due, until ctx ends.
func (q *suspects) mendDue(ctx context.Context, log *slog.Logger, newMender func() *suspectMender) {
	for {
		due, queued := q.take()
		if len(due) > 0 {
			if err := newMender().examine(ctx, due); err != nil {
				log.Debug("looking at degraded content failed", "error", err)
				for _, s := range due {
					q.retry(s)
				}
			}
		}
		if !queued {
			select {
			case <-q.wake:
			case <-ctx.Done():
			}
		}
		if pace.Sleep(ctx, suspectDelay) != nil {
			return
		}
	}
}

// suspectMender mends one batch of suspects.
type suspectMender struct {
	suspects   *suspects
	servers    *dataservers.Set
	references survey.References
	mender     *mend.Mender
	pacer      *pace.Pacer
}

// examine mends the suspects that need it. Most do not, and cost only a share of
// one call to each server.
func (sm *suspectMender) examine(ctx context.Context, due []suspectContent) error {
	if err := sm.pacer.Yield(ctx); err != nil {
		return err
	}
	// A first look follows a client's own locate. Later ones would keep clearing
	// the marks of what has become garbage.
	due, err := sm.dropUnreferenced(ctx, due, func(s suspectContent) bool { return s.tries > 0 })
	if err != nil {
		return err
	}
	hashes := make([]content.Hash, len(due))
	for i, s := range due {
		hashes[i] = s.hash
	}
	locations, v, err := sm.servers.Locate(ctx, hashes)
	if err != nil {
		return err
	}
	due = slices.DeleteFunc(due, func(s suspectContent) bool {
		return len(s.damaged) == 0 && locations[s.hash].Best().Layout.Count() == shard.Count
	})
	if due, err = sm.dropUnreferenced(ctx, due, func(s suspectContent) bool { return s.tries == 0 }); err != nil {
		return err
	}
	return pace.InParallel(ctx, due, func(ctx context.Context, s suspectContent) error {
		location := locations[s.hash]
		damaged := slices.DeleteFunc(slices.Clone(s.damaged), func(h cluster.Holding) bool { return !slices.Contains(location.Holdings, h) })
		m := sm.mender.NewJob(v.Placement(s.hash, location), damaged)
		if err := m.Run(ctx, plan.Completing); err != nil {
			return err
		}
		// The return of a server that is down starts a survey; a passing failure does not.
		transient := m.ReadErr != nil || m.Refusal != nil || slices.ContainsFunc(v.Away, (*cluster.Server).Live)
		if len(m.Damaged) > 0 || !m.Whole() && transient {
			s.damaged = m.Damaged
			sm.suspects.retry(s)
		}
		return nil
	})
}

// dropUnreferenced checks the chosen suspects, and puts off those that nothing
// refers to: their commits may be slow.
func (sm *suspectMender) dropUnreferenced(ctx context.Context, due []suspectContent, chosen func(suspectContent) bool) ([]suspectContent, error) {
	var hashes []content.Hash
	for _, s := range due {
		if chosen(s) {
			hashes = append(hashes, s.hash)
		}
	}
	referenced, err := sm.references.Check(ctx, hashes)
	if err != nil {
		return nil, err
	}
	var kept []suspectContent
	for _, s := range due {
		if chosen(s) && !referenced[s.hash] {
			sm.suspects.retry(s)
		} else {
			kept = append(kept, s)
		}
	}
	return kept, nil
}
