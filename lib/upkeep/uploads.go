package upkeep

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/google/uuid"

	"hexad/internal/rules"
	"hexad/lib/catalog"
	"hexad/lib/cluster"
	"hexad/lib/object"
	"hexad/lib/shard"
	"hexad/lib/transfer"
	"hexad/lib/upkeep/report"
)

// longestQuiet caps how long a temp must have been idle by its server's count,
// which a restart sets back to zero.
const longestQuiet = time.Hour

// serverTemp is a resumable temp shard and where it is.
type serverTemp struct {
	server *cluster.Server
	idle   time.Duration
}

// expireUploads ends abandoned uploads, and removes the temps of none.
func (p *pass) expireUploads(ctx context.Context, f fence) error {
	p.enter("ending abandoned uploads")
	// The temps are listed first, so that each one's record is there to be seen.
	temps, err := p.resumableTemps(ctx)
	if err != nil {
		return err
	}
	quiet, ages := min(p.config.UploadExpiry, longestQuiet), p.postdated.sweep(p.lease.earliest)
	for row, err := range p.store.Uploads().Scan(ctx, "", "") {
		if err == nil {
			err = row.Value.CheckFormat() // or its temps might pass for orphans
		}
		if err != nil {
			return fmt.Errorf("listing uploads: %w", err)
		}
		if ages.of(row.Key, row.Value.Touched) >= p.config.UploadExpiry && p.atRest(&row.Value, temps, quiet) {
			if err := p.endUpload(ctx, row); err != nil {
				return err
			}
		}
		for _, temp := range row.Value.Temps {
			delete(temps, temp.ID)
		}
	}
	if err := p.checkFence(ctx, f); err != nil {
		return err
	}
	orphans := byServer[uuid.UUID]{}
	for id, temp := range temps {
		if temp.idle > quiet {
			orphans.add(temp.server, id)
		}
	}
	err = p.askEach(ctx, orphans.servers(), workLimit, func(ctx context.Context, _ int, server *cluster.Server) error {
		for _, id := range orphans[server] {
			if !p.request.DryRun {
				if err := server.Store.Abort(ctx, id); err != nil {
					return err
				}
			}
			p.count(report.Counts{Temps: 1})
		}
		return nil
	})
	if err != nil {
		return err
	}
	if err := p.expireMultiparts(ctx, ages); err != nil {
		return err
	}
	ages.finish()
	return nil
}

func (p *pass) resumableTemps(ctx context.Context) (map[uuid.UUID]serverTemp, error) {
	var mu sync.Mutex
	temps := map[uuid.UUID]serverTemp{}
	return temps, p.askEach(ctx, p.view().present, callLimit, func(ctx context.Context, _ int, server *cluster.Server) error {
		list, err := server.Store.Temps(ctx)
		mu.Lock()
		defer mu.Unlock()
		for _, temp := range slices.DeleteFunc(list, func(t shard.Temp) bool { return !t.Resumable }) {
			temps[temp.ID] = serverTemp{server, temp.Idle}
		}
		return err
	})
}

// atRest is the word of a data server's monotonic clock, which is wanted as well as
// the record's age so that no wrong wall clock ends an upload that is in use.
func (p *pass) atRest(upload *object.Upload, temps map[uuid.UUID]serverTemp, quiet time.Duration) bool {
	found := false
	for _, t := range upload.Temps {
		if temp, ok := temps[t.ID]; ok && temp.idle > quiet {
			return true
		} else if ok {
			found = true
		}
	}
	// Its temps have been committed or lost, unless they are just out of reach.
	away := p.view().away
	return !found && !slices.ContainsFunc(upload.Temps[:], func(t transfer.Temp) bool {
		return slices.ContainsFunc(away, func(s *cluster.Server) bool { return s.ID == t.Server })
	})
}

func (p *pass) endUpload(ctx context.Context, row catalog.Row[object.Upload]) error {
	if p.request.DryRun {
		p.announce(report.Event{Removal: &report.Removal{Name: row.Value.Draft.Name, Size: row.Value.Stored, Reason: "an abandoned upload"}})
	} else if err := p.store.EndUpload(ctx, row); errors.Is(err, catalog.ErrConflict) {
		return nil // its client has come back
	} else if err != nil {
		return fmt.Errorf("ending an upload: %w", err)
	}
	p.count(report.Counts{Uploads: 1})
	return nil
}

func (p *pass) expireMultiparts(ctx context.Context, ages *ages) error {
	abandoned := func(upload object.Multipart) (bool, error) {
		collection, err := p.store.Rules().Of(ctx, upload.Name, time.Time{})
		limit, _ := rules.UploadLimit(&collection.Rules, upload.Name)
		return ages.of(upload.ID, upload.Started) > cmp.Or(limit, p.config.MultipartExpiry), err
	}
	if !p.request.DryRun {
		aborted, _, err := p.store.SweepMultiparts(ctx, abandoned)
		p.count(report.Counts{Uploads: int64(aborted)})
		return err
	}
	for upload, err := range p.store.Multiparts(ctx, object.MultipartQuery{}) {
		if err != nil {
			return err
		}
		if over, err := abandoned(upload); err != nil {
			return err
		} else if over {
			p.count(report.Counts{Uploads: 1})
			p.announce(report.Event{Removal: &report.Removal{Name: upload.Name, Reason: "an abandoned multipart upload"}})
		}
	}
	return nil
}
