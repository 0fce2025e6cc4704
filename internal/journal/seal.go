package journal

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"hexad/internal/direct"
	"hexad/internal/formats"
	"hexad/internal/tails"
	"hexad/lib/catalog"
	"hexad/lib/cluster"
	"hexad/lib/shard"
)

const (
	// youngTail is how long a tail's first append may take to reach every copy.
	youngTail = time.Second
	// storeTime is how long a new server may take for each record that it is given.
	storeTime = 20 * time.Millisecond
)

// Contents stores bytes as ordinary content, and has refer make the reference before it can be collected.
type Contents func(ctx context.Context, data []byte, refer func(context.Context, catalog.Part) error) error

type sealLimits struct {
	size int64
	age  time.Duration
}

// sealer turns tails into segments, and drops segments that nothing needs.
type sealer struct {
	disks  *disks
	viewer *viewer
	limits sealLimits
	config *Config

	mu      sync.Mutex
	trimmed time.Time // when the whole journal was last looked at
	differ  bool      // whether the servers' records did at the last pass
}

// Maintenance describes a pass of Maintain.
type Maintenance struct {
	Contents Contents
	// Thorough looks at the whole journal, which is otherwise done now and then.
	Thorough bool
	// Earliest, if set, is the slowest clock of any API server. Segments age by it, so that a fast one drops no history.
	Earliest func() time.Time
}

// Maintain is one pass of the journal's upkeep: it seals the tails that are due, compares the journal
// with the catalog, and drops the segments that nothing needs. Passes are safe beside each other.
func (j *Journal) Maintain(ctx context.Context, m Maintenance) error {
	if m.Earliest == nil {
		m.Earliest = j.config.Now
	}
	p, err := j.guard.check(ctx)
	if err != nil || j.disks.heard(p.clusterID).Origin == 0 {
		return err
	}
	if err := j.recount(ctx, p.clusterID); err != nil {
		return err
	}
	// An append that was given up must be void before a segment makes it look certain.
	if err := j.writer.settle(ctx); err != nil {
		return err
	}
	sealErr := j.sealer.run(ctx, p.clusterID, m)
	if err := j.comparer.prove(ctx, time.Now(), false); err != nil {
		return errors.Join(sealErr, fmt.Errorf("comparing the journal with the catalog: %w", err))
	}
	return sealErr
}

// recount keeps the ledger's number of servers true. A cluster knows of a server until an operator has it
// forgotten. A lone server never hears of a disk that it cannot open, so that one counts while a tail may be on it.
func (j *Journal) recount(ctx context.Context, clusterID string) error {
	_, known := j.disks.servers(clusterID)
	servers, ledger := max(known, shard.Count), j.disks.heard(clusterID)
	if servers == ledger.Servers {
		return nil
	}
	if j.shared == nil && servers < ledger.Servers {
		v, err := j.viewer.view(ctx, clusterID, ledger.Proved)
		if err != nil || slices.ContainsFunc(v.all, func(p Piece) bool { return p.segment == nil && len(p.copies) < copies }) {
			return err
		}
	}
	_, err := j.guard.raise(ctx, clusterID, 0, func(l *tails.Ledger) { l.Servers = servers })
	return err
}

func (s *sealer) run(ctx context.Context, clusterID string, m Maintenance) error {
	s.mu.Lock()
	// Heartbeats differ for a moment after each sealing.
	differed := s.differ
	s.differ = s.recordsDiffer(clusterID)
	whole := m.Thorough || differed && s.differ || time.Since(s.trimmed) > min(time.Hour, s.config.History/8)
	if whole {
		s.trimmed = time.Now()
	}
	s.mu.Unlock()
	since := s.disks.heard(clusterID).Proved
	if whole {
		since = 0
	}
	v, err := s.viewer.view(ctx, clusterID, since)
	if err != nil {
		return err
	}
	errs := []error{s.spread(ctx, clusterID, v), s.finishDue(ctx, clusterID, v, m.Contents)}
	if whole {
		errs = append(errs, s.trim(ctx, clusterID, v, m.Earliest()))
	}
	return errors.Join(errs...)
}

// finishDue goes on past a tail that fails, since a later one may have lost a copy. It returns the first failure.
func (s *sealer) finishDue(ctx context.Context, clusterID string, v *View, contents Contents) (first error) {
	for i := range v.all {
		if p := &v.all[i]; len(p.copies) > 0 && (p.segment != nil || s.due(p, v.Floor)) {
			if err := s.finish(ctx, clusterID, v, p, contents); err != nil {
				if first = cmp.Or(first, fmt.Errorf("sealing the tail %s: %w", p.ID, err)); ctx.Err() != nil {
					break
				}
			}
		}
	}
	return first
}

func (s *sealer) recordsDiffer(clusterID string) bool {
	servers, _ := s.disks.servers(clusterID)
	return slices.ContainsFunc(servers, func(other *cluster.Server) bool {
		return other.Status().Journal.Digest != servers[0].Status().Journal.Digest
	})
}

// spread gives each server the ledger and the records that it lacks.
func (s *sealer) spread(ctx context.Context, clusterID string, v *View) error {
	servers := v.servers()
	return errors.Join(askWithin(ctx, direct.CallLimit+storeTime*time.Duration(len(v.all)), servers, func(ctx context.Context, i int, store tails.Store) error {
		has := v.listings[i].Segments
		var lacks []tails.Segment
		for _, p := range v.all {
			if p.segment == nil || p.Newest < v.Ledger.Trimmed {
				continue
			}
			at, found := slices.BinarySearchFunc(has, p.ID, func(s tails.Segment, id tails.ID) int { return s.ID.Compare(id) })
			if !found || p.segment.Supersedes(&has[at]) {
				lacks = append(lacks, *p.segment)
			}
		}
		if len(lacks) == 0 && v.listings[i].Ledger == v.Ledger {
			return nil
		}
		err := store.RecordJournal(ctx, clusterID, v.Ledger, lacks)
		if errors.Is(err, shard.ErrNoSpace) || servers[i].Status().Level < formats.Journaled {
			return nil // the others have them, and status says what is wrong with this one
		}
		return err
	})...)
}

func (s *sealer) due(p *Piece, floor tails.Epoch) bool {
	// An append below the floor will never reach its other copies, and readers wait for it.
	cutOff := p.unsealed.doubtful && p.Newest < floor
	return !p.newest || cutOff || p.unsealed.damaged || p.unsealed.end >= s.limits.size || slices.ContainsFunc(p.copies, func(h held) bool {
		return h.Closed || h.Age >= s.limits.age || h.server.Status().Draining || len(p.copies) < copies && h.Age > youngTail
	})
}

// finish takes a tail as far as it can: sealed, and once its segment has six shards, dropped.
func (s *sealer) finish(ctx context.Context, clusterID string, v *View, p *Piece, contents Contents) error {
	members := s.disks.members
	layout := func() cluster.Layout { return v.locate(ctx, p.segment.Hash).Best().Layout }
	if p.segment == nil || p.segment.Size > 0 && !members.IsDurable(layout()) {
		if members.Ready(ctx) != nil {
			return nil //nolint:nilerr // no content can be stored now, which status says; the tail waits
		}
		if err := s.seal(ctx, clusterID, v, p, contents); errors.Is(err, errMoved) {
			return nil
		} else if err != nil {
			return err
		}
	}
	if p.segment.Size > 0 && layout().Count() < shard.Count {
		return nil
	}
	// The record is then all that leads to the entries, so it has to be where two losses leave it.
	if err := s.disks.record(ctx, clusterID, tails.Ledger{}, *p.segment); err != nil {
		return err
	}
	s.viewer.tails.forget(p.ID)
	return errors.Join(ask(ctx, holders(p.copies), func(ctx context.Context, _ int, store tails.Store) error {
		return store.DropTail(ctx, clusterID, p.ID)
	})...)
}

func holders(copies []held) []*cluster.Server {
	servers := make([]*cluster.Server, len(copies))
	for i := range copies {
		servers[i] = copies[i].server
	}
	return servers
}

// seal stores a tail as content. An acknowledgement needs every copy, so once one is closed, that
// one has all that will ever be acknowledged.
func (s *sealer) seal(ctx context.Context, clusterID string, v *View, p *Piece, contents Contents) error {
	errs := ask(ctx, holders(p.copies), func(ctx context.Context, _ int, store tails.Store) error { return store.CloseTail(ctx, p.ID) })
	var closed []held
	for i, err := range errs {
		if h := p.copies[i]; err == nil {
			h.Size = tails.MaxSize // it may have grown since it was listed
			closed = append(closed, h)
		} else if !errors.Is(err, shard.ErrNotFound) {
			return err
		}
	}
	if len(closed) == 0 {
		return errMoved
	}
	got, err := s.viewer.tails.read(ctx, p.ID, closed)
	if err != nil {
		return err
	}
	if got.damaged {
		if got.read < len(closed) {
			return fmt.Errorf("%w: the copies that can be read are damaged", ErrIncomplete)
		}
		s.config.Log.Error("a part of the journal is damaged in every copy, so it needs a new checkpoint", "tail", p.ID.String())
		if err := s.disks.record(ctx, clusterID, tails.Ledger{Origin: spanOf(p.ID, got.frames).Newest + 1}); err != nil {
			return err
		}
	}
	segment := tails.Segment{ID: p.ID, Span: spanOf(p.ID, got.frames)}
	refer := func(ctx context.Context, part catalog.Part) error {
		segment.Hash, segment.Edition, segment.Size = part.Hash, part.Edition, part.Size
		return s.disks.record(ctx, clusterID, v.Ledger, segment)
	}
	if segment.Last == 0 {
		err = refer(ctx, catalog.Part{})
	} else {
		var data []byte
		for i := range got.frames {
			data = append(data, got.frames[i].bytes...)
		}
		err = contents(ctx, data, refer)
	}
	if err == nil && (p.segment == nil || segment.Supersedes(p.segment)) {
		p.segment = &segment
	}
	return err
}
