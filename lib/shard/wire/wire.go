// Package wire is what a data server and its clients agree on: paths, the bodies
// of calls, the frames of small calls, and how errors keep their identity.
package wire

import (
	"github.com/google/uuid"

	"hexad/internal/formats"
	"hexad/internal/tails"
	"hexad/lib/content"
	"hexad/lib/shard"
)

// Where the routes are.
const (
	ObjectsPath = "/objects/"
	TempPath    = "/temp/"
	TailsPath   = "/tails/"
	CallsPath   = "/calls/"
	StreamPath  = "/stream"

	// NoHash stands in a path for a hash that is not yet known.
	NoHash = "-"
)

// MaxItems is the most hashes or shards that one call names or lists.
const MaxItems = 4096

// MaxSegments is the most segments that a client records in one call, so that they fit in its body.
const MaxSegments = 1024

// Call names a method of shard.Store or tails.Store that is POSTed to CallsPath, with Arguments
// as its body. The answer is the method's result, as JSON.
type Call string

// The calls.
const (
	CallLocate      Call = "locate"
	CallStatTemp    Call = "stat-temp"
	CallStatus      Call = "status"
	CallJoin        Call = "join"
	CallList        Call = "list"
	CallMark        Call = "mark"
	CallPurge       Call = "purge"
	CallInspect     Call = "inspect"
	CallVerify      Call = "verify"
	CallTemps       Call = "temps"
	CallTidy        Call = "tidy"
	CallSetDraining Call = "set-draining"
	CallSetBackups  Call = "set-backups"
	CallRaiseLevel  Call = "raise-level"

	CallCloseTail     Call = "close-tail"
	CallDropTail      Call = "drop-tail"
	CallListJournal   Call = "list-journal"
	CallRecordJournal Call = "record-journal"
	CallPinned        Call = "pinned"
)

// Arguments holds those of every Call; each uses a few.
type Arguments struct {
	ClusterID string         `json:"clusterId,omitempty"`
	Hashes    []content.Hash `json:"hashes,omitempty"`
	ID        shard.ID       `json:"id,omitzero"`
	IDs       []shard.ID     `json:"ids,omitempty"`
	After     shard.ID       `json:"after,omitzero"`
	Limit     int            `json:"limit,omitempty"`
	Marked    []shard.Marked `json:"marked,omitempty"`
	Temp      uuid.UUID      `json:"temp,omitzero"`
	Draining  bool           `json:"draining,omitempty"`
	Backups   []shard.Backup `json:"backups,omitempty"`
	Level     formats.Level  `json:"level,omitempty"`
	// Tail is, for CallListJournal, the last segment of the page before.
	Tail     *tails.ID       `json:"tail,omitempty"`
	Since    tails.Epoch     `json:"since,omitempty"`
	Ledger   tails.Ledger    `json:"ledger,omitzero"`
	Segments []tails.Segment `json:"segments,omitempty"`
}
