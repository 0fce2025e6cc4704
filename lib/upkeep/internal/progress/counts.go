package progress

import (
	"maps"
	"sync"

	"hexad/lib/upkeep/report"
)

// Counter is one of a pass's counts, under its name in logs and metrics.
type Counter struct {
	Name  string
	Value *int64
}

// Counters lists the fields of c.
func Counters(c *report.Counts) [16]Counter {
	return [...]Counter{
		{"examined", &c.Examined}, {"verified", &c.Verified}, {"verified_bytes", &c.VerifiedBytes}, {"damaged", &c.Damaged},
		{"rebuilt", &c.Rebuilt}, {"moved", &c.Moved}, {"written_bytes", &c.WrittenBytes}, {"marked", &c.Marked},
		{"purged", &c.Purged}, {"purged_bytes", &c.PurgedBytes}, {"uploads", &c.Uploads}, {"temps", &c.Temps},
		{"expired", &c.Expired}, {"pruned", &c.Pruned}, {"pending", &c.Pending}, {"lost", &c.Lost},
	}
}

func addCounts(to *report.Counts, delta report.Counts) {
	sums := Counters(to)
	for i, c := range Counters(&delta) {
		*sums[i].Value += *c.Value
	}
}

// Totals adds up what each task's passes have done in this process. It is safe for
// concurrent use, and its zero value is ready.
type Totals struct {
	mu     sync.Mutex
	byTask map[report.Task]report.Counts
}

func (t *Totals) add(task report.Task, delta report.Counts) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.byTask == nil {
		t.byTask = map[report.Task]report.Counts{}
	}
	sum := t.byTask[task]
	addCounts(&sum, delta)
	t.byTask[task] = sum
}

// All returns a copy of the totals.
func (t *Totals) All() map[report.Task]report.Counts {
	t.mu.Lock()
	defer t.mu.Unlock()
	return maps.Clone(t.byTask)
}
