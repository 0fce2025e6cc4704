package backup

import "hexad/lib/content"

// Event is one thing that a restore or an audit has to say. One field is set.
type Event struct {
	Step    string   `json:"step,omitempty"`    // what is being done now
	Warning string   `json:"warning,omitempty"` // what the operator should know
	Stray   *Stray   `json:"stray,omitempty"`
	Missing *Missing `json:"missing,omitempty"`
	Effect  *Effect  `json:"effect,omitempty"`
}

// Stray is stored content that nothing refers to. After a restore, that is what
// was written since the backup, and garbage that had not been collected yet.
type Stray struct {
	Hash content.Hash `json:"hash"`
	Size int64        `json:"size"`
	Type string       `json:"type,omitempty"` // guessed from its first bytes
	// Name is where Salvage put it. Problem says why it cannot be read or named.
	Name    string `json:"name,omitempty"`
	Problem string `json:"problem,omitempty"`
}

// Missing is a version that cannot be read.
type Missing struct {
	Name    string `json:"name"`
	Version int64  `json:"version"`
	Shards  int    `json:"shards"` // found, of its worst part
	// Gone is set if every known data server answered, and none has a shard.
	Gone bool `json:"gone"`
}

// Restored is the result of a restore.
type Restored struct {
	Backup *Summary `json:"backup"` // nil for a restore without one
	// Already is set if an earlier run had done the work.
	Already bool `json:"already,omitempty"`
	// Shadowed counts versions left out because a later write has their number.
	Shadowed int64 `json:"shadowed,omitempty"`
	// Withheld and Pending count the effects in those states.
	Withheld int64 `json:"withheld,omitempty"`
	Pending  int64 `json:"pending,omitempty"`
	// LeftOut counts versions left out because their effects are withheld.
	LeftOut int64 `json:"leftOut,omitempty"`
	// Journal is set if the journal was replayed over the backup.
	Journal *Replay `json:"journal,omitempty"`
}

// Replay is the journal's part in a restore.
type Replay struct {
	Changes int64 `json:"changes"`
	// Exact says that the catalog is known to have every acknowledged change.
	Exact bool `json:"exact"`
	// Renumbered counts versions that got a new number, because theirs was given out twice.
	Renumbered int64 `json:"renumbered,omitempty"`
	// Aside is where the old catalog is kept, if there was one.
	Aside string `json:"aside,omitempty"`
}

// Findings is the result of an audit.
type Findings struct {
	Versions   int64 `json:"versions"` // that were checked
	Gone       int64 `json:"gone"`
	Unreadable int64 `json:"unreadable"` // missing, but not known to be gone
	Strays     int64 `json:"strays"`
	StrayBytes int64 `json:"strayBytes"`
	Salvaged   int64 `json:"salvaged"`
}

// Line is one line of the HTTP answer to a restore or an audit. The last has
// Findings or Error; an empty one only shows that work goes on.
type Line struct {
	Event
	Restored *Restored `json:"restored,omitempty"`
	Saved    *Saved    `json:"saved,omitempty"` // the last line of a save
	Findings *Findings `json:"findings,omitempty"`
	Error    *Failure  `json:"error,omitempty"`
}

// Failure is an error that came too late to be the answer's status.
type Failure struct {
	Status int    `json:"status"`
	Code   string `json:"code,omitempty"`
	Detail string `json:"detail"`
}
