package object

import (
	"context"
	"errors"
	"fmt"
	"iter"

	"golang.org/x/sync/errgroup"

	"hexad/internal/rules"
	"hexad/lib/catalog"
)

// Versions streams versions as clients see them. One that has expired is a delete marker
// if it is the latest, and otherwise left out.
func (n *names) Versions(ctx context.Context, query catalog.VersionQuery) iter.Seq2[catalog.Version, error] {
	return func(yield func(catalog.Version, error) bool) {
		for version, err := range n.catalog.Versions(ctx, query) {
			version, listed := rules.Listed(version, n.now())
			if listed && !yield(version, err) {
				return
			}
		}
	}
}

// List returns a page of current objects. It sets the query's Now.
func (n *names) List(ctx context.Context, query catalog.ListQuery) (catalog.Page, error) {
	query.Now = n.now()
	return n.catalog.List(ctx, query)
}

func (n *names) checkEmpty(ctx context.Context, prefix string) error {
	for version, err := range n.catalog.Versions(ctx, catalog.VersionQuery{Prefix: prefix, PageSize: 1}) {
		if err != nil {
			return err
		}
		return fmt.Errorf("%w: it has version %d of %q", ErrNotEmpty, version.Number, version.Name)
	}
	return nil
}

// removeAll removes each name's versions oldest first, so that an old one never
// becomes the latest. Different names go in parallel.
func (n *names) removeAll(ctx context.Context, prefix string) error {
	group, removing := errgroup.WithContext(ctx)
	group.SetLimit(32)
	var name string
	var previous chan struct{}
	for version, err := range n.catalog.Versions(removing, catalog.VersionQuery{Prefix: prefix}) {
		if err != nil {
			group.Go(func() error { return err })
			break
		}
		if version.Name != name {
			name, previous = version.Name, nil
		}
		before, done := previous, make(chan struct{})
		previous = done
		group.Go(func() error {
			if before != nil {
				select {
				case <-before:
				case <-removing.Done():
					return context.Cause(removing)
				}
			}
			err := n.catalog.Remove(removing, version.Name, version.Number, version.Op)
			if err != nil && !errors.Is(err, catalog.ErrNotFound) {
				return err
			}
			close(done)
			return nil
		})
	}
	return group.Wait()
}
