package upkeep

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"hexad/lib/content"
	"hexad/lib/upkeep/internal/dataservers"
	"hexad/lib/upkeep/internal/progress"
	"hexad/lib/upkeep/report"
)

// taskHistory is what the catalog remembers of one task.
type taskHistory struct {
	// Last is the latest pass that went through everything, and Failure one since
	// then that did not.
	Last    *report.Pass         `json:"last,omitempty"`
	Failure *report.Pass         `json:"failure,omitempty"`
	Cause   string               `json:"cause,omitempty"` // the task's cause when Last began
	Resume  *progress.Checkpoint `json:"resume,omitempty"`
	Census  *report.Census       `json:"census,omitempty"`
}

// history is the record of every task's history, and a copy of it.
type history struct {
	record record[map[report.Task]taskHistory]
	log    *slog.Logger

	mu        sync.Mutex
	histories map[report.Task]taskHistory // replaced, never changed
	writes    int
}

func (h *history) load(ctx context.Context) error {
	h.mu.Lock()
	writes := h.writes
	h.mu.Unlock()
	histories, err := h.record.read(ctx)
	h.mu.Lock()
	defer h.mu.Unlock()
	if err == nil && writes == h.writes {
		h.histories = histories
	}
	return err
}

func (h *history) all() map[report.Task]taskHistory {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.histories
}

func (h *history) amend(ctx context.Context, task report.Task, change func(*taskHistory)) error {
	ctx, cancel := context.WithTimeout(ctx, dataservers.CallLimit)
	defer cancel()
	histories, err := h.record.update(ctx, func(histories *map[report.Task]taskHistory) bool {
		if *histories == nil {
			*histories = map[report.Task]taskHistory{}
		}
		c := (*histories)[task]
		change(&c)
		(*histories)[task] = c
		return true
	})
	if err != nil {
		return err
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	// Another task's write may have returned later than it was applied.
	merged := map[report.Task]taskHistory{task: histories[task]}
	for other, c := range h.histories {
		if other != task {
			merged[other] = c
		}
	}
	h.histories = merged
	h.writes++
	return nil
}

// recordResult records a pass's result. cause is nil for one that was run on demand.
func (h *history) recordResult(ctx context.Context, p *pass, result report.Pass, cause *string) error {
	logResult(h.log, result)
	return h.amend(ctx, result.Task, func(c *taskHistory) {
		if result.Outcome == report.Failed {
			c.Failure = &result
			return
		}
		c.Last, c.Failure, c.Resume = &result, nil, nil
		if cause != nil {
			c.Cause = *cause
		}
		if census := p.progress.Census(); !census.Taken.IsZero() {
			c.Census = census
		}
	})
}

func logResult(log *slog.Logger, result report.Pass) {
	attributes := []any{"task", result.Task, "outcome", result.Outcome, "took", took(&result).Round(time.Millisecond)}
	for _, c := range progress.Counters(&result.Counts) {
		if *c.Value != 0 {
			attributes = append(attributes, c.Name, *c.Value)
		}
	}
	if len(result.Problems) > 0 {
		attributes = append(attributes, "problem", result.Problems[0])
	}
	switch {
	case result.Outcome == report.DataLost:
		log.Error("some objects are beyond repair; `hexad scrub` names them", attributes...)
	case result.Outcome == report.Failed:
		log.Warn("an upkeep pass failed", attributes...)
	case changed(&result):
		log.Info("an upkeep pass ended", attributes...)
	default:
		log.Debug("an upkeep pass ended", attributes...)
	}
}

func took(p *report.Pass) time.Duration { return max(p.Finished.Sub(p.Started), 0) }

// changed reports whether a pass found anything to do.
func changed(p *report.Pass) bool {
	c := p.Counts
	return c.Damaged+c.Rebuilt+c.Moved+c.Marked+c.Purged+c.Uploads+c.Temps+c.Expired+c.Pruned > 0
}

func digest(text string) string { return content.Sum([]byte(text)).Hex()[:16] }
