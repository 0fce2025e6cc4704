package elastic

import (
	"context"
	"errors"

	"golang.org/x/sync/errgroup"

	"hexad/lib/catalog"
	"hexad/lib/catalog/internal/history"
)

// Restore implements catalog.Names.
func (c *Catalog) Restore(ctx context.Context, versions []catalog.Version) error {
	return catalog.RestoreByName(ctx, versions, func(ctx context.Context, versions []catalog.Version) error {
		return c.inTurn(ctx, versions[0].Name, func(ix *index) error {
			return persist(ctx, func(ctx context.Context) error { return ix.restore(ctx, versions) })
		})
	})
}

// restore stores one name's versions, given newest first. The head goes first, so
// that no commit can take a number that is about to be filled.
func (ix *index) restore(ctx context.Context, versions []catalog.Version) error {
	h, err := ix.readFinishedHead(ctx, versions[0].Name)
	if err != nil {
		return err
	}
	var removed entry // a version that comes back keeps its tombstone's revision, so that none falls
	if versions[0].Number > h.Number {
		if removed, _, err = ix.lookUp(ctx, &h, versions[0].Number); err != nil {
			return err
		}
	}
	h.issued = history.Issued(h.issued, versions)
	if versions[0].Number > h.Number {
		err = ix.supersede(ctx, &h, entry{Version: versions[0].Plain(), revision: removed.revision})
	} else {
		err = ix.writeHead(ctx, &h)
	}
	if versions[0].Number == h.Number {
		versions = versions[1:]
	}
	if err != nil || len(versions) == 0 {
		return err
	}

	group, groupCtx := errgroup.WithContext(ctx)
	group.SetLimit(512)
	for i := range versions {
		if v := versions[i].Plain(); v.Number != h.Number {
			group.Go(func() error { return ix.restoreCopy(groupCtx, &entry{Version: v}) })
		}
	}
	if err := group.Wait(); err != nil {
		return err
	}
	// A removal of the latest version that has not seen these copies either loses
	// to this write, or makes it fail, and the next attempt raises the head again.
	return ix.writeHead(ctx, &h)
}

func (ix *index) restoreCopy(ctx context.Context, e *entry) error {
	at := copyAddress(e.Name, e.Number)
	if _, err := ix.put(ctx, at, stamp{}, e.document(ix.currentLevel())); !errors.Is(err, errChanged) {
		return err
	}
	existing, over, err := ix.readCopy(ctx, e.Name, e.Number)
	if err != nil || existing.live() {
		return err
	}
	e.revision = existing.revision
	_, err = ix.put(ctx, at, over, e.document(ix.currentLevel()))
	return err
}
