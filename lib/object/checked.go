package object

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"time"

	"hexad/internal/gate"
	"hexad/internal/journal"
	"hexad/lib/catalog"
	"hexad/lib/cluster"
)

// Checked is the catalog as requests see it: it answers only while it is the one
// that the disks belong to, and is not known to be behind their journal.
//
// A catalog can be lost and start again empty at any moment, so a check before a
// call is not enough. But the cluster learns a new catalog's id before that catalog
// answers anyone, so a second check, after the call, shows whose answer it was.
type Checked struct {
	names   catalog.Catalog
	cluster *cluster.Cluster
	journal *journal.Journal
	gate    *gate.Gate
}

var _ catalog.Records = Checked{}

func (c Checked) await(ctx context.Context) error {
	if err := c.cluster.Await(ctx); err != nil {
		return err
	}
	return c.journal.Check(ctx)
}

// confirm returns the outcome of a call, unless it may be another catalog's.
func (c Checked) confirm(ctx context.Context, outcome error) error {
	if errors.Is(outcome, ErrUnavailable) {
		return outcome
	}
	if err := c.await(ctx); err != nil {
		return fmt.Errorf("%w: %w", ErrUnavailable, err) // a write may have been applied
	}
	return outcome
}

func (c Checked) do(ctx context.Context, call func() error) error {
	if err := c.await(ctx); err != nil {
		return err
	}
	return c.confirm(ctx, call())
}

func ask[T any](ctx context.Context, c Checked, call func() (T, error)) (T, error) {
	var answer, none T
	err := c.do(ctx, func() (err error) {
		answer, err = call()
		return err
	})
	if err != nil {
		return none, err
	}
	return answer, nil
}

// follow checks a stream, which keeps to one catalog, at its first item and its end.
func follow[T any](ctx context.Context, c Checked, stream iter.Seq2[T, error]) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		var none T
		if err := c.await(ctx); err != nil {
			yield(none, err)
			return
		}
		first := true
		for item, err := range stream {
			if first {
				first, err = false, c.confirm(ctx, err)
			}
			if err != nil {
				yield(none, err)
				return
			}
			if !yield(item, nil) {
				return
			}
		}
		if err := c.confirm(ctx, nil); err != nil {
			yield(none, err)
		}
	}
}

// Latest is as in catalog.Names.
func (c Checked) Latest(ctx context.Context, name string) (catalog.Version, error) {
	return ask(ctx, c, func() (catalog.Version, error) { return c.names.Latest(ctx, name) })
}

// Get is as in catalog.Names.
func (c Checked) Get(ctx context.Context, name string, number int64) (catalog.Version, error) {
	return ask(ctx, c, func() (catalog.Version, error) { return c.names.Get(ctx, name, number) })
}

// Remove is as in catalog.Names.
func (c Checked) Remove(ctx context.Context, name string, number int64, op string) error {
	_, err := c.gate.Apply(ctx, gate.Change{Kind: gate.Remove, Name: name, Actor: gate.ActorOf(ctx), Target: gate.Target{Number: number, Op: op}})
	return err
}

// SetTags is as in catalog.Names.
func (c Checked) SetTags(ctx context.Context, name string, number int64, tags map[string]string) error {
	_, err := c.gate.Apply(ctx, gate.Change{Kind: gate.Tag, Name: name, Actor: gate.ActorOf(ctx), Target: gate.Target{Number: number}, Tags: tags})
	return err
}

// Versions is as in catalog.Listings.
func (c Checked) Versions(ctx context.Context, query catalog.VersionQuery) iter.Seq2[catalog.Version, error] {
	return follow(ctx, c, c.names.Versions(ctx, query))
}

// List is as in catalog.Listings.
func (c Checked) List(ctx context.Context, query catalog.ListQuery) (catalog.Page, error) {
	return ask(ctx, c, func() (catalog.Page, error) { return c.names.List(ctx, query) })
}

// Usage is as in catalog.Listings.
func (c Checked) Usage(ctx context.Context, prefix string, now time.Time) (catalog.Usage, error) {
	return ask(ctx, c, func() (catalog.Usage, error) { return c.names.Usage(ctx, prefix, now) })
}

// GetRecord implements catalog.Records.
func (c Checked) GetRecord(ctx context.Context, kind catalog.Kind, key string) (catalog.Record, error) {
	return ask(ctx, c, func() (catalog.Record, error) { return c.names.GetRecord(ctx, kind, key) })
}

// PutRecord implements catalog.Records.
func (c Checked) PutRecord(ctx context.Context, r catalog.Record) (catalog.Revision, error) {
	return ask(ctx, c, func() (catalog.Revision, error) { return c.names.PutRecord(ctx, r) })
}

// DeleteRecord implements catalog.Records.
func (c Checked) DeleteRecord(ctx context.Context, kind catalog.Kind, key string, revision catalog.Revision) error {
	return c.do(ctx, func() error { return c.names.DeleteRecord(ctx, kind, key, revision) })
}

// ScanRecords implements catalog.Records.
func (c Checked) ScanRecords(ctx context.Context, kind catalog.Kind, prefix, after string) iter.Seq2[catalog.Record, error] {
	return follow(ctx, c, c.names.ScanRecords(ctx, kind, prefix, after))
}
