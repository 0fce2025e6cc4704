package backup

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"hexad/internal/gate"
	"hexad/lib/catalog"
	"hexad/lib/cluster"
	"hexad/lib/object"
)

const (
	// Versions are restored in batches of this many, or this many parts and pairs.
	batchVersions = 1024
	batchWeight   = 64 << 10
	// concurrency lets calls to the catalog or the data servers share round trips.
	concurrency = 256
)

// loader writes a backup's entries to the catalog, while that has the restore's id.
type loader struct {
	store   *object.Store
	catalog catalog.Catalog
	cluster *cluster.Cluster
	id      string
	emit    func(Event)

	versions []catalog.Version
	weight   int
	done     int64
	reported time.Time
}

func (l *loader) checkTurn(ctx context.Context) error {
	if err := l.cluster.ReadID(ctx); err != nil || l.cluster.ID() == l.id {
		return err
	}
	return ErrCatalogChanged
}

// loadAll fills an empty catalog. If it is interrupted, the next run is a merge, so
// it writes in the order that a merge does.
func (l *loader) loadAll(ctx context.Context, p *plan) error {
	if err := l.putRecords(ctx, p.recordsOf(catalog.KindKey)); err != nil {
		return err
	}
	for v, err := range p.versions() {
		if err == nil {
			err = l.addVersion(ctx, v)
		}
		if err != nil {
			return err
		}
	}
	if err := l.flush(ctx); err != nil {
		return err
	}
	return l.putRecords(ctx, p.recordsOf(catalog.KindCollection))
}

func (l *loader) addVersion(ctx context.Context, v catalog.Version) error {
	l.versions = append(l.versions, v)
	if l.weight += len(v.Parts) + len(v.Meta) + len(v.Tags); len(l.versions) < batchVersions && l.weight < batchWeight {
		return nil
	}
	return l.flush(ctx)
}

func (l *loader) flush(ctx context.Context) error {
	if err := l.checkTurn(ctx); err != nil {
		return err
	}
	if err := l.store.RestoreVersions(gate.WithActor(ctx, gate.Job("restore")), l.versions); err != nil {
		return fmt.Errorf("restoring versions: %w", err)
	}
	l.done += int64(len(l.versions))
	l.report("restored %d versions so far", l.done)
	l.versions, l.weight = l.versions[:0], 0
	return nil
}

// report shows progress now and then.
func (l *loader) report(format string, count int64) {
	if time.Since(l.reported) > 5*time.Second {
		l.reported = time.Now()
		l.emit(Event{Step: fmt.Sprintf(format, count)})
	}
}

// putRecords leaves alone a record that is not at the given one's revision.
func (l *loader) putRecords(ctx context.Context, records []catalog.Record) error {
	for batch := range slices.Chunk(records, batchVersions) {
		if err := l.checkTurn(ctx); err != nil {
			return err
		}
		group, ctx := errgroup.WithContext(ctx)
		group.SetLimit(concurrency)
		for _, record := range batch {
			group.Go(func() error {
				if _, err := l.catalog.PutRecord(ctx, record); err != nil && !errors.Is(err, catalog.ErrConflict) {
					return fmt.Errorf("restoring a %s record: %w", record.Kind, err)
				}
				return nil
			})
		}
		if err := group.Wait(); err != nil {
			return err
		}
	}
	return nil
}
