package report

import "time"

// Task is a kind of pass. POST /cluster/<task> runs one.
type Task string

// The tasks that can be run on demand.
const (
	Repair    Task = "repair"
	Rebalance Task = "rebalance"
	Drain     Task = "drain"
	Scrub     Task = "scrub"
	Collect   Task = "gc"
	Prune     Task = "prune"
)

// Request is the optional JSON body of POST /cluster/<task>.
type Request struct {
	// DryRun changes nothing, and counts what would be done. Not for scrub.
	DryRun bool `json:"dryRun,omitempty"`
	// Now makes repair rebuild the shards of absent servers without the delay.
	Now bool `json:"now,omitempty"`

	// Wait makes gc wait out the grace, and then purge what it marked.
	Wait bool `json:"wait,omitempty"`
	// Suspend makes gc suspend collection, for this reason; Release ends that.
	Suspend string `json:"suspend,omitempty"`
	Release bool   `json:"release,omitempty"`

	// Keep makes prune leave this many versions of each name under Prefix.
	Keep   int    `json:"keep,omitempty"`
	Prefix string `json:"prefix,omitempty"`

	// Server is the address or id of the data server to drain. Cancel puts it back
	// to use instead, and Forget drops one that is down from the cluster.
	Server string `json:"server,omitempty"`
	Cancel bool   `json:"cancel,omitempty"`
	Forget bool   `json:"forget,omitempty"`
}

// Event is one line of the answer to POST /cluster/<task>; one field is set. The
// last line has a Result.
type Event struct {
	Progress *Pass    `json:"progress,omitempty"`
	Lost     *Loss    `json:"lost,omitempty"`
	Removal  *Removal `json:"removal,omitempty"` // only in a dry run
	Result   *Pass    `json:"result,omitempty"`
}

// Pass is one run of a task, under way or ended.
type Pass struct {
	Task     Task      `json:"task"`
	By       string    `json:"by"` // the API server
	DryRun   bool      `json:"dryRun,omitempty"`
	Started  time.Time `json:"started"`
	Finished time.Time `json:"finished,omitzero"`

	Phase    string  `json:"phase,omitempty"`
	Fraction float64 `json:"fraction"` // of the phase, from 0 to 1; 0 if unknown

	Outcome  Outcome  `json:"outcome,omitempty"` // empty while it runs
	Counts   Counts   `json:"counts"`
	Problems []string `json:"problems,omitempty"` // the first few
	Losses   []Loss   `json:"losses,omitempty"`   // the first MaxLosses
}

// MaxLosses is how many lost versions a Pass lists. Events name them all.
const MaxLosses = 50

// Outcome is how a pass ended.
type Outcome string

// The outcomes of a pass.
const (
	Done       Outcome = "done"
	Incomplete Outcome = "incomplete" // some work is left; Problems says why
	DataLost   Outcome = "data-lost"  // some versions are beyond repair
	Failed     Outcome = "failed"     // it could not go on
)

// Counts is what a pass did or, in a dry run, would do.
type Counts struct {
	Examined int64 `json:"examined"` // contents, or for prune versions

	Verified      int64 `json:"verified,omitempty"` // shards
	VerifiedBytes int64 `json:"verifiedBytes,omitempty"`
	Damaged       int64 `json:"damaged,omitempty"` // shards
	Rebuilt       int64 `json:"rebuilt,omitempty"` // shards
	Moved         int64 `json:"moved,omitempty"`   // shards
	WrittenBytes  int64 `json:"writtenBytes,omitempty"`

	Marked      int64 `json:"marked,omitempty"` // shards that now wait out the grace
	Purged      int64 `json:"purged,omitempty"` // shards, unreferenced or surplus
	PurgedBytes int64 `json:"purgedBytes,omitempty"`
	Uploads     int64 `json:"uploads,omitempty"` // abandoned ones that were ended
	Temps       int64 `json:"temps,omitempty"`   // orphaned temp shards removed

	Expired int64 `json:"expired,omitempty"` // versions, by TTL or a lifecycle rule
	Pruned  int64 `json:"pruned,omitempty"`  // versions

	Pending int64 `json:"pending,omitempty"` // contents or names whose work is left for later
	Lost    int64 `json:"lost,omitempty"`    // versions
}

// Loss is a version that cannot be read from the servers that are up.
type Loss struct {
	Name    string `json:"name"`
	Version int64  `json:"version"`
	Hash    string `json:"hash"`   // of the content or part
	Shards  int    `json:"shards"` // that are left
}

// Removal is a version, or unreferenced content, that a dry run would remove.
type Removal struct {
	Name    string `json:"name,omitempty"`
	Version int64  `json:"version,omitempty"`
	Hash    string `json:"hash,omitempty"`
	Size    int64  `json:"size"`
	Reason  string `json:"reason"`
}
