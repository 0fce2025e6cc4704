package journal

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"sync/atomic"

	"hexad/internal/direct"
	"hexad/internal/tails"
	"hexad/lib/cluster"
	"hexad/lib/content"
	"hexad/lib/erasure"
	"hexad/lib/transfer"
)

// ErrGap reports entries that are lost for good, which takes the loss of three disks.
var ErrGap = errors.New("a part of the journal is lost")

// View is the journal as the data servers showed it. It has every entry that was acknowledged before
// it was taken, from one epoch on.
type View struct {
	Ledger tails.Ledger
	// Floor is an epoch below which no entry can be acknowledged that the view lacks.
	Floor tails.Epoch
	// Pieces are by stream, and then in order.
	Pieces []Piece

	since    tails.Epoch
	all      []Piece // with those that were listed, but are older
	listings []listing
	absent   int
	viewer   *viewer
}

// Piece is a segment, or a tail that has not been sealed. Its Last leaves out void entries.
type Piece struct {
	ID tails.ID
	tails.Span

	segment *tails.Segment
	copies  []held
	// newest says that the stream has no later piece, so that nothing vouches for its last append.
	newest bool
	// suspect makes that append doubtful however many copies it has.
	suspect  bool
	unsealed summary // zero for a segment
}

// viewer takes views.
type viewer struct {
	disks *disks
	tails *tailReader
	codec *erasure.Codec
	// oldestTail makes listings reach back to the records of all tails, which need then not be read.
	oldestTail atomic.Int64
}

// view with ErrIncomplete also returns what could be seen.
func (vr *viewer) view(ctx context.Context, clusterID string, since tails.Epoch) (v *View, err error) {
	for range 4 {
		if v, err = vr.attempt(ctx, clusterID, since); !errors.Is(err, errMoved) {
			return v, err
		}
	}
	return nil, fmt.Errorf("%w: %w", ErrIncomplete, err)
}

func (vr *viewer) attempt(ctx context.Context, clusterID string, since tails.Epoch) (*View, error) {
	from := since
	if oldest := tails.Epoch(vr.oldestTail.Load()); oldest > 0 {
		from = min(from, oldest)
	}
	listings, absent, incomplete := vr.disks.list(ctx, clusterID, from)
	v := &View{since: since, listings: listings, absent: absent, viewer: vr}
	pieces, oldestTail := v.gather()
	vr.oldestTail.Store(int64(oldestTail))
	for _, id := range slices.SortedFunc(maps.Keys(pieces), tails.ID.Compare) {
		p := pieces[id]
		if p.segment == nil {
			got, err := vr.tails.summarise(ctx, id, p.copies)
			if errors.Is(err, errMoved) {
				return nil, err
			} else if err != nil {
				incomplete = cmp.Or(incomplete, err)
				continue
			}
			// A copy can outlast the segment on a disk that was away, and then nothing needs it.
			if p.Span, p.unsealed = got.Span, got; got.damaged && got.read < copies && absent > 0 && p.Newest >= v.Ledger.Trimmed {
				incomplete = cmp.Or(incomplete, fmt.Errorf("%w: the copies of the tail %s that can be reached are damaged", ErrIncomplete, id))
			}
		}
		v.all = append(v.all, *p)
	}
	voidUnkept(v.all)
	v.Pieces = slices.DeleteFunc(slices.Clone(v.all), func(p Piece) bool { return p.Newest < max(since, v.Ledger.Trimmed) })
	return v, incomplete
}

// gather merges the listings.
func (v *View) gather() (pieces map[tails.ID]*Piece, oldestTail tails.Epoch) {
	pieces = map[tails.ID]*Piece{}
	piece := func(id tails.ID) *Piece {
		if pieces[id] == nil {
			pieces[id] = &Piece{ID: id}
		}
		return pieces[id]
	}
	var floors []tails.Epoch
	for _, l := range v.listings {
		v.Ledger, floors = v.Ledger.Merge(l.Ledger), append(floors, l.Ledger.Floor)
		for _, c := range l.Tails {
			p := piece(c.ID)
			p.copies, oldestTail = append(p.copies, held{l.server, c}), min(cmp.Or(oldestTail, c.ID.Epoch), c.ID.Epoch)
		}
		for i := range l.Segments {
			if s, p := &l.Segments[i], piece(l.Segments[i].ID); p.segment == nil || s.Supersedes(p.segment) {
				p.segment, p.Span = s, s.Span
			}
		}
	}
	// An append needs three servers that are absent here or below its epoch.
	if slices.Sort(floors); v.absent < copies && len(floors) > 0 {
		v.Floor = floors[min(copies-1-max(v.absent, 0), len(floors)-1)]
	}
	return pieces, oldestTail
}

// voidUnkept ends each piece where the later ones of its stream say that it ends.
func voidUnkept(pieces []Piece) {
	var keeps int64
	for i := len(pieces) - 1; i >= 0; i-- {
		p := &pieces[i]
		if i == len(pieces)-1 || pieces[i+1].ID.Stream != p.ID.Stream {
			keeps = keepsAll
		}
		if p.newest, p.Last = keeps == keepsAll, min(p.Last, keeps); p.Last < p.First {
			p.First, p.Last = 0, 0
		}
		// A restart that did not see this piece may have moved what it keeps to a later one.
		if p.Keeps != keepsAll {
			keeps = min(keeps, p.Keeps)
			p.Keeps = keeps
		}
	}
}

// gaps returns ErrGap if a piece follows entries that are nowhere. The view must be of the whole
// journal. Gaps that surely lie below the epoch do not count.
func (v *View) gaps(since tails.Epoch) error {
	var have int64
	for i, p := range v.all {
		if i == 0 || v.all[i-1].ID.Stream != p.ID.Stream {
			if have = 0; v.Ledger.Trimmed > 0 {
				have = -1 // what it follows may have been trimmed
			}
		}
		// A disk that was away can still list one that has been trimmed, without those that followed it.
		if p.Keeps == keepsAll || have < 0 && p.Newest < v.Ledger.Trimmed {
			continue
		}
		if have >= 0 && p.Keeps > have && p.ID.Epoch >= since {
			return fmt.Errorf("%w: the entries %d to %d of the stream %016x", ErrGap, have+1, p.Keeps, p.ID.Stream)
		}
		have = max(p.Keeps, p.Last)
	}
	return nil
}

// Read returns a piece's entries in order. It may leave out those of earlier epochs than the view's.
// If some are lost, it returns the rest with ErrGap.
func (v *View) Read(ctx context.Context, p Piece) ([]Entry, error) { return v.ReadAfter(ctx, p, 0) }

// ReadAfter is Read, but may also leave out the entries up to a number.
func (v *View) ReadAfter(ctx context.Context, p Piece, after int64) ([]Entry, error) {
	if p.Last == 0 {
		return nil, nil
	}
	got, err := v.frames(ctx, &p)
	if err != nil {
		return nil, err
	}
	var entries []Entry
	var gap error
	next := p.First
	for i := range got.frames {
		f := &got.frames[i]
		if f.count == 0 || f.first > p.Last {
			continue
		}
		if f.first != next && f.first > after+1 && f.newest >= v.since {
			gap = fmt.Errorf("%w: the entries %d to %d of the tail %s", ErrGap, next, f.first-1, p.ID)
		}
		if next = f.last() + 1; f.newest < v.since || f.last() <= after {
			continue
		}
		some, err := f.entries()
		if err != nil {
			return nil, fmt.Errorf("reading the tail %s: %w", p.ID, err)
		}
		for _, e := range some {
			if e.Doubtful = p.newest && (i >= got.sure || p.suspect && i == len(got.frames)-1); e.Number <= p.Last {
				entries = append(entries, e)
			}
		}
	}
	if next <= p.Last {
		return nil, fmt.Errorf("%w: the tail %s has become shorter", ErrIncomplete, p.ID)
	}
	return entries, gap
}

// frames reads a piece where it is now, which may not be where it was.
func (v *View) frames(ctx context.Context, p *Piece) (reading, error) {
	if p.segment == nil {
		got, err := v.viewer.tails.read(ctx, p.ID, p.copies)
		if err == nil && spanOf(p.ID, got.frames).Last < p.Last {
			// The view met an append that came after the listing, and so lies beyond the listed sizes.
			grown := slices.Clone(p.copies)
			for i := range grown {
				grown[i].Size = tails.MaxSize
			}
			got, err = v.viewer.tails.read(ctx, p.ID, grown)
		}
		if !errors.Is(err, errMoved) {
			return got, err
		}
		listings, _, _ := v.viewer.disks.list(ctx, p.copies[0].server.Status().ClusterID, p.ID.Epoch)
		pieces, _ := (&View{listings: listings}).gather()
		if pieces[p.ID] == nil || pieces[p.ID].segment == nil {
			return reading{}, fmt.Errorf("%w: the tail %s has gone", ErrIncomplete, p.ID)
		}
		p.segment, p.copies = pieces[p.ID].segment, nil
	}
	data, err := v.content(ctx, p.segment)
	if err == nil {
		got := reading{}.extend(p.ID, [][]byte{data})
		got.sure = len(got.frames)
		return got, nil
	}
	if len(p.copies) > 0 { // they stay until it has six shards
		if got, tailErr := v.viewer.tails.read(ctx, p.ID, p.copies); tailErr == nil {
			got.sure = len(got.frames)
			return got, nil
		}
	}
	if errors.Is(err, transfer.ErrRuined) {
		return reading{}, fmt.Errorf("%w: the segment %s: %s", ErrGap, p.ID, err.Error())
	}
	return reading{}, fmt.Errorf("reading the journal's segment %s: %w", p.ID, err)
}

func (v *View) servers() []*cluster.Server {
	servers := make([]*cluster.Server, len(v.listings))
	for i, l := range v.listings {
		servers[i] = l.server
	}
	return servers
}

func (v *View) locate(ctx context.Context, hash content.Hash) cluster.Location {
	return direct.Locate(ctx, v.servers(), v.absent > 0, []content.Hash{hash})[hash]
}

func (v *View) content(ctx context.Context, s *tails.Segment) ([]byte, error) {
	stream, err := direct.Open(ctx, v.viewer.disks.members, v.viewer.codec, s.Hash, v.locate(ctx, s.Hash), s.Size)
	if err != nil {
		return nil, err
	}
	defer stream.Close()
	data := make([]byte, min(s.Size, tails.MaxSize))
	if _, err := io.ReadFull(stream, data); err != nil {
		return nil, err
	}
	if content.Sum(data) != s.Hash {
		return nil, fmt.Errorf("%w: its shards decode to something else", transfer.ErrRuined)
	}
	return data, nil
}
