package backup

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"net/http"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"hexad/internal/direct"
	"hexad/internal/gate"
	"hexad/internal/journal"
	"hexad/lib/catalog"
	"hexad/lib/cluster"
	"hexad/lib/content"
	"hexad/lib/object"
	"hexad/lib/shard"
)

// LostAndFound is the prefix of the names that Salvage gives. The hash in hex follows.
const LostAndFound = "lost+found/"

const (
	listPage = 1024
	// sniffLength is what http.DetectContentType looks at.
	sniffLength      = 512
	sniffConcurrency = 32
)

// Audit compares the catalog with the disks, and reports versions without content
// and content without a version. emit may be called concurrently.
//
// It locates all that it reports on. That clears the collector's marks, so not
// even a collector that was already under way can make the report untrue.
func (k *Keeper) Audit(ctx context.Context, emit func(Event)) (Findings, error) {
	return k.audit(ctx, false, emit)
}

// Salvage gives each piece of content that nothing refers to a name under
// LostAndFound, and so keeps it for good.
func (k *Keeper) Salvage(ctx context.Context, emit func(Event)) (Findings, error) {
	return k.audit(ctx, true, emit)
}

type auditor struct {
	*Keeper
	fence   fence
	salvage bool
	emit    func(Event)

	mu       sync.Mutex
	findings Findings
}

func (k *Keeper) audit(ctx context.Context, salvage bool, emit func(Event)) (Findings, error) {
	before, err := k.readFence(ctx)
	if err != nil {
		return Findings{}, err
	}
	a := &auditor{Keeper: k, fence: before, salvage: salvage, emit: emit}
	own, err := k.ownDisks(ctx, before)
	if err != nil {
		return Findings{}, err
	}
	if len(own.servers) < shard.Count {
		emit(Event{Warning: fmt.Sprintf("only %d data servers answer; what the others hold is not counted", len(own.servers))})
	}
	if !salvage {
		emit(Event{Step: "looking for each version's content"})
		err = a.checkVersions(ctx)
	}
	if err == nil {
		emit(Event{Step: "looking for content that nothing refers to"})
		err = a.checkContent(ctx, own)
	}
	if err == nil {
		err = k.checkFence(ctx, before)
	}
	return a.findings, err
}

func (a *auditor) count(add func(*Findings)) {
	a.mu.Lock()
	defer a.mu.Unlock()
	add(&a.findings)
}

func (a *auditor) checkVersions(ctx context.Context) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(concurrency)
	for version, err := range a.catalog.Versions(ctx, catalog.VersionQuery{}) {
		if err != nil {
			group.Go(func() error { return err })
		} else if version.Readable(a.store.Now()) {
			group.Go(func() error { return a.checkVersion(ctx, &version) })
		}
	}
	return group.Wait()
}

func (a *auditor) checkVersion(ctx context.Context, v *catalog.Version) error {
	missing := Missing{Name: v.Name, Version: v.Number, Shards: shard.Count}
	for _, hash := range v.Contents() {
		location, err := a.cluster.Locate(ctx, hash)
		if err != nil {
			return err
		}
		_, shards := direct.Fullest(location)
		missing.Shards, missing.Gone = min(missing.Shards, shards), missing.Gone || shards == 0 && location.Complete
	}
	a.count(func(f *Findings) {
		if f.Versions++; missing.Gone {
			f.Gone++
		} else if missing.Shards < shard.DataShards {
			f.Unreadable++
		}
	})
	if missing.Shards < shard.DataShards {
		a.emit(Event{Missing: &missing})
	}
	return nil
}

func (a *auditor) checkContent(ctx context.Context, own *disks) error {
	walk := newWalk(own.servers)
	for {
		hashes, err := walk.next(ctx)
		if err != nil || len(hashes) == 0 {
			return err
		}
		referenced, err := a.catalog.Referenced(ctx, hashes)
		if err != nil {
			return err
		}
		group, checking := errgroup.WithContext(ctx)
		group.SetLimit(sniffConcurrency)
		listed := own.hashes()
		for _, hash := range hashes {
			if !referenced[hash] && !slices.Contains(listed, hash) {
				group.Go(func() error { return a.checkStray(checking, hash) })
			}
		}
		if err := group.Wait(); err != nil {
			return err
		}
	}
}

func (a *auditor) checkStray(ctx context.Context, hash content.Hash) error {
	location, err := a.cluster.Locate(ctx, hash)
	if err != nil || len(location.Holdings) == 0 && location.Complete {
		return err
	}
	stray := Stray{Hash: hash, Size: location.Best().Size}
	start, err := a.peek(ctx, hash, location)
	if err == nil {
		if header, err := readHeader(bytes.NewReader(start)); err == nil && header.ClusterID == a.fence.clusterID {
			return nil // a backup that has left the list is nobody's file
		}
		if journal.IsSegment(start) {
			return nil // nor is a part of the journal, kept or not
		}
		if stray.Type = http.DetectContentType(start); a.salvage {
			stray.Name, err = a.link(ctx, &stray)
		}
	}
	if errors.Is(err, object.ErrUnreadable) || errors.Is(err, object.ErrContentGone) {
		stray.Problem = err.Error()
	} else if err != nil {
		return err
	}
	a.count(func(f *Findings) {
		f.Strays, f.StrayBytes = f.Strays+1, f.StrayBytes+stray.Size
		if stray.Name != "" {
			f.Salvaged++
		}
	})
	a.emit(Event{Stray: &stray})
	return nil
}

func (a *auditor) peek(ctx context.Context, hash content.Hash, location cluster.Location) ([]byte, error) {
	stream, err := a.read(ctx, hash, location, sniffLength)
	if err != nil {
		return nil, err
	}
	defer stream.Close()
	return io.ReadAll(io.LimitReader(stream, sniffLength))
}

func (a *auditor) link(ctx context.Context, stray *Stray) (string, error) {
	held, err := a.store.Hold(ctx, []catalog.Part{{Hash: stray.Hash, Size: stray.Size}})
	if err != nil {
		return "", err
	}
	draft := object.Draft{Name: LostAndFound + stray.Hash.Hex()}
	draft.Attributes.Headers.ContentType = stray.Type
	version, err := a.store.Commit(gate.WithActor(ctx, gate.Job("salvage")), draft, held)
	return version.Name, err
}

// walk goes through the hashes on some servers in order, a page from each at a time.
type walk struct {
	servers []*cluster.Server
	cursors []cursor
}

type cursor struct {
	pending []content.Hash
	after   shard.ID
	ended   bool
}

func newWalk(servers []*cluster.Server) *walk {
	return &walk{servers: servers, cursors: make([]cursor, len(servers))}
}

// next returns the next hashes, each once, or none at the end.
func (w *walk) next(ctx context.Context) ([]content.Hash, error) {
	errs := direct.AskEach(ctx, w.servers, func(ctx context.Context, i int, store shard.Store) error { return w.cursors[i].fill(ctx, store) })
	if err := errors.Join(errs...); err != nil {
		return nil, fmt.Errorf("%w: listing shards: %w", object.ErrTooFewServers, err)
	}
	// Up to here, no server has anything more to list.
	var bound *content.Hash
	for i := range w.cursors {
		if c := &w.cursors[i]; !c.ended && (bound == nil || c.after.Hash.Compare(*bound) < 0) {
			bound = &c.after.Hash
		}
	}
	var hashes []content.Hash
	for i := range w.cursors {
		c := &w.cursors[i]
		for len(c.pending) > 0 && (bound == nil || c.pending[0].Compare(*bound) <= 0) {
			hashes, c.pending = append(hashes, c.pending[0]), c.pending[1:]
		}
	}
	slices.SortFunc(hashes, content.Hash.Compare)
	return slices.Compact(hashes), nil
}

func (c *cursor) fill(ctx context.Context, store shard.Store) error {
	if c.ended || len(c.pending) >= listPage/2 {
		return nil
	}
	page, err := store.List(ctx, c.after, listPage)
	for _, entry := range page {
		c.pending = append(c.pending, entry.Hash)
		c.after = shard.ID{Hash: entry.Hash, Edition: math.MaxUint64, Number: shard.Count - 1}
	}
	c.ended = len(page) < listPage
	return err
}
