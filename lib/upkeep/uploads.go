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
	"hexad/lib/upkeep/internal/dataservers"
	"hexad/lib/upkeep/internal/progress"
	"hexad/lib/upkeep/report"
)

// longestTempIdle caps how long a temp must have been idle by its server's count,
// which a restart sets back to zero.
const longestTempIdle = time.Hour

// serverTemp is a resumable temp shard and where it is.
type serverTemp struct {
	server *cluster.Server
	idle   time.Duration
}

// uploadExpirer ends the uploads that their clients have abandoned.
type uploadExpirer struct {
	progress    *progress.Tracker
	servers     *dataservers.Set
	store       *object.Store
	futureDates *futureDates
	earliest    func() time.Time // by the slowest clock of any API server
	// uploadExpiry and multipartExpiry are the settings of those names.
	uploadExpiry, multipartExpiry time.Duration
}

// run ends abandoned uploads, and removes the temps of none.
func (e *uploadExpirer) run(ctx context.Context, f fence) error {
	e.progress.Enter("ending abandoned uploads")
	// The temps are listed first, so that each one's record is there to be seen.
	temps, err := e.resumableTemps(ctx)
	if err != nil {
		return err
	}
	minIdle, ages := min(e.uploadExpiry, longestTempIdle), e.futureDates.sweep(e.earliest)
	for row, err := range e.store.Uploads().Scan(ctx, "", "") {
		if err == nil {
			err = row.Value.CheckFormat() // or its temps might pass for orphans
		}
		if err != nil {
			return fmt.Errorf("listing uploads: %w", err)
		}
		if ages.of(row.Key, row.Value.Touched) >= e.uploadExpiry && e.isIdle(&row.Value, temps, minIdle) {
			if err := e.endUpload(ctx, row); err != nil {
				return err
			}
		}
		for _, temp := range row.Value.Temps {
			delete(temps, temp.ID)
		}
	}
	if err := f.check(ctx); err != nil {
		return err
	}
	orphans := dataservers.Batch[uuid.UUID]{}
	for id, temp := range temps {
		if temp.idle > minIdle {
			orphans.Add(temp.server, id)
		}
	}
	err = e.servers.AskEach(ctx, orphans.Servers(), dataservers.WorkLimit, func(ctx context.Context, _ int, server *cluster.Server) error {
		for _, id := range orphans[server] {
			if !e.progress.DryRun() {
				if err := server.Store.Abort(ctx, id); err != nil {
					return err
				}
			}
			e.progress.Count(report.Counts{Temps: 1})
		}
		return nil
	})
	if err != nil {
		return err
	}
	if err := e.expireMultiparts(ctx, ages); err != nil {
		return err
	}
	ages.finish()
	return nil
}

func (e *uploadExpirer) resumableTemps(ctx context.Context) (map[uuid.UUID]serverTemp, error) {
	var mu sync.Mutex
	temps := map[uuid.UUID]serverTemp{}
	return temps, e.servers.AskEach(ctx, e.servers.View().Present, dataservers.CallLimit, func(ctx context.Context, _ int, server *cluster.Server) error {
		list, err := server.Store.Temps(ctx)
		mu.Lock()
		defer mu.Unlock()
		for _, temp := range slices.DeleteFunc(list, func(t shard.Temp) bool { return !t.Resumable }) {
			temps[temp.ID] = serverTemp{server, temp.Idle}
		}
		return err
	})
}

// isIdle reports whether a data server has seen no write to the upload for long enough.
// That is needed as well as the record's age, so that no wrong wall clock ends an upload
// that is in use.
func (e *uploadExpirer) isIdle(upload *object.Upload, temps map[uuid.UUID]serverTemp, minIdle time.Duration) bool {
	found := false
	for _, t := range upload.Temps {
		if temp, ok := temps[t.ID]; ok && temp.idle > minIdle {
			return true
		} else if ok {
			found = true
		}
	}
	// Its temps have been committed or lost, unless they are just out of reach.
	away := e.servers.View().Away
	return !found && !slices.ContainsFunc(upload.Temps[:], func(t transfer.Temp) bool {
		return slices.ContainsFunc(away, func(s *cluster.Server) bool { return s.ID == t.Server })
	})
}

func (e *uploadExpirer) endUpload(ctx context.Context, row catalog.Row[object.Upload]) error {
	if e.progress.DryRun() {
		e.progress.Announce(report.Event{Removal: &report.Removal{Name: row.Value.Draft.Name, Size: row.Value.Stored, Reason: "an abandoned upload"}})
	} else if err := e.store.EndUpload(ctx, row); errors.Is(err, catalog.ErrConflict) {
		return nil // its client has come back
	} else if err != nil {
		return fmt.Errorf("ending an upload: %w", err)
	}
	e.progress.Count(report.Counts{Uploads: 1})
	return nil
}

func (e *uploadExpirer) expireMultiparts(ctx context.Context, ages *ages) error {
	abandoned := func(upload object.Multipart) (bool, error) {
		collection, err := e.store.Rules().Of(ctx, upload.Name, time.Time{})
		limit, _ := rules.UploadLimit(&collection.Rules, upload.Name)
		return ages.of(upload.ID, upload.Started) > cmp.Or(limit, e.multipartExpiry), err
	}
	if !e.progress.DryRun() {
		aborted, _, err := e.store.SweepMultiparts(ctx, abandoned)
		e.progress.Count(report.Counts{Uploads: int64(aborted)})
		return err
	}
	for upload, err := range e.store.Multiparts(ctx, object.MultipartQuery{}) {
		if err != nil {
			return err
		}
		if over, err := abandoned(upload); err != nil {
			return err
		} else if over {
			e.progress.Count(report.Counts{Uploads: 1})
			e.progress.Announce(report.Event{Removal: &report.Removal{Name: upload.Name, Reason: "an abandoned multipart upload"}})
		}
	}
	return nil
}
