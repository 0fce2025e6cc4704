// Package tails is the interface to one data server's part of the journal: its copies of
// tails, its records of segments, and the ledger. The server does not look inside a tail.
// docs/journal.md defines the words.
package tails

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"hexad/lib/content"
)

// Errors that every implementation returns, wrapped, beside those of package shard.
var (
	// ErrClosed refuses an append to a tail that takes no more, or at another place than its end.
	ErrClosed = errors.New("the journal's tail is closed")
	// ErrBelowFloor refuses an append of a change whose epoch has been closed.
	ErrBelowFloor = errors.New("the change is older than the journal's floor")
)

// Limits of a Store.
const (
	MaxAppend = 20 << 20 // bytes in one append: more than the largest version
	MaxSize   = 32 << 20 // bytes in one tail
)

// Store is a data server that keeps the journal. It is safe for concurrent use, and keeps
// no byte slice after a call returns. Another cluster's id is shard.ErrWrongCluster, and a
// write to disks below formats.Journaled is shard.ErrInvalid.
type Store interface {
	// AppendTail durably adds bytes at the end of a tail, which offset 0 creates. A tail is
	// closed for good by CloseTail, a record of its segment, a failed append, and a restart.
	// It may use the room that is kept from shards, so that a full store can still delete.
	AppendTail(ctx context.Context, clusterID string, a Append) error

	// ReadTail returns a tail from an offset up to the size that a listing would give. After a
	// restart that may include zeros or a torn append. One that is not there is shard.ErrNotFound.
	ReadTail(ctx context.Context, id ID, offset int64) ([]byte, error)

	// CloseTail waits for an append under way, and refuses all later ones. A tail that is
	// not there is shard.ErrNotFound.
	CloseTail(ctx context.Context, id ID) error

	// DropTail removes a tail, but only if this server has a record of its segment:
	// otherwise it is shard.ErrInvalid. One that is not there is no error.
	DropTail(ctx context.Context, clusterID string, id ID) error

	// ListJournal returns the ledger, then every tail, then the segments whose Newest is at
	// least since, read in that order. Tails and segments are in ID order.
	ListJournal(ctx context.Context, since Epoch) (Listing, error)

	// RecordJournal durably merges a ledger into the server's, and stores records of
	// segments. Of two records with one ID it keeps the one that Supersedes the other. It drops
	// and ignores segments whose Newest is below the ledger's Trimmed, with their tails. When it
	// returns, every append that passed the old floor has ended.
	RecordJournal(ctx context.Context, clusterID string, ledger Ledger, segments []Segment) error

	// Pinned returns those of the hashes that are the content of a recorded segment. The
	// server purges such content only as surplus.
	Pinned(ctx context.Context, hashes []content.Hash) ([]content.Hash, error)
}

// Epoch is a value of the catalog's counter. Zero stands for a store without a journal.
type Epoch int64

// ID names a tail, and the segment that it becomes.
type ID struct {
	Stream uint64 `json:"stream"`
	Epoch  Epoch  `json:"epoch"` // the highest that its writer knew when it began the tail
	Index  int64  `json:"index"` // rises with each tail that a process begins
}

func (id ID) String() string { return fmt.Sprintf("%016x-%d-%d", id.Stream, id.Epoch, id.Index) }

// ParseID reads exactly what String writes.
func ParseID(text string) (id ID, err error) {
	if _, err := fmt.Sscanf(text, "%16x-%d-%d", &id.Stream, &id.Epoch, &id.Index); err != nil || id.Epoch < 0 || id.Index < 0 || id.String() != text {
		return ID{}, fmt.Errorf("%.80q is not the id of a journal's tail", text)
	}
	return id, nil
}

// Compare orders by stream, and then as the tails were begun.
func (id ID) Compare(other ID) int {
	return cmp.Or(cmp.Compare(id.Stream, other.Stream), cmp.Compare(id.Epoch, other.Epoch), cmp.Compare(id.Index, other.Index))
}

// Append is one write to a tail.
type Append struct {
	ID     ID
	Offset int64
	Oldest Epoch // of the changes in Data; below the ledger's Floor it is ErrBelowFloor
	Data   []byte
}

// Check says which limit an append is beyond, if any. A Store refuses it as shard.ErrInvalid.
func (a Append) Check() error {
	if len(a.Data) > MaxAppend || a.Offset < 0 || a.Offset > MaxSize-int64(len(a.Data)) {
		return fmt.Errorf("%d bytes at offset %d: an append has at most %d, and a tail %d", len(a.Data), a.Offset, MaxAppend, MaxSize)
	}
	return nil
}

// Listing is what one server has.
type Listing struct {
	Ledger   Ledger    `json:"ledger"`
	Tails    []Copy    `json:"tails"`
	Segments []Segment `json:"segments"`
}

// Copy is one server's copy of a tail.
type Copy struct {
	ID     ID            `json:"id"`
	Size   int64         `json:"size"` // synced bytes; after a restart, those of its file
	Closed bool          `json:"closed"`
	Age    time.Duration `json:"age"` // since it was created, or since the server started
}

// Span describes the entries of a tail or a segment.
type Span struct {
	// Keeps is the number of the last entry that counts in the stream's earlier tails.
	Keeps int64 `json:"keeps"`
	// First and Last are the numbers of its own entries; both are 0 if it has none.
	First int64 `json:"first"`
	Last  int64 `json:"last"`
	// Oldest and Newest bound their epochs. Newest is at least the ID's Epoch.
	Oldest Epoch `json:"oldest"`
	Newest Epoch `json:"newest"`
	// Until is the latest of their times.
	Until time.Time `json:"until"`
}

// Segment points at a tail that has been stored as content.
type Segment struct {
	ID ID `json:"id"`
	Span
	// Hash is zero if the tail had nothing that could be read.
	Hash    content.Hash    `json:"hash,omitzero"`
	Edition content.Edition `json:"edition"`
	Size    int64           `json:"size"`
}

// Supersedes decides between two records of one tail. They differ only in a last append that
// was never acknowledged, or in their edition.
func (s *Segment) Supersedes(other *Segment) bool {
	return cmp.Or(cmp.Compare(s.Size, other.Size), s.Hash.Compare(other.Hash), cmp.Compare(s.Edition, other.Edition)) > 0
}

// Ledger is what the disks know of the catalog. Every epoch in it only rises.
type Ledger struct {
	// Counter is a value that every shard of the catalog has durably had.
	Counter Epoch `json:"counter,omitempty"`
	// Floor is the lowest epoch that may still be appended.
	Floor Epoch `json:"floor,omitempty"`
	// Proved is the epoch below which the journal and the catalog were found to agree.
	Proved Epoch `json:"proved,omitempty"`
	// Origin is the lowest epoch of a checkpoint that the journal continues.
	Origin Epoch `json:"origin,omitempty"`
	// Blank, if set, is the epoch of a checkpoint with nothing in it, which is not stored.
	Blank Epoch `json:"blank,omitempty"`
	// Trimmed is the epoch below which entries may have been dropped.
	Trimmed Epoch `json:"trimmed,omitempty"`
	// Closed, if it equals Counter, says that a lone server stopped with every change in its catalog.
	Closed Epoch `json:"closed,omitempty"`
	// Held and Released are the epochs at which collection was last suspended, and let go on.
	Held     Epoch `json:"held,omitempty"`
	Released Epoch `json:"released,omitempty"`
	// Servers is how many data servers there were when Counter was raised.
	Servers int `json:"servers,omitempty"`
}

// Merge returns what is known from both ledgers. Their order does not matter.
func (l Ledger) Merge(other Ledger) Ledger {
	if cmp.Or(cmp.Compare(other.Counter, l.Counter), cmp.Compare(other.Servers, l.Servers)) > 0 {
		l.Counter, l.Servers = other.Counter, other.Servers
	}
	l.Floor, l.Proved, l.Origin = max(l.Floor, other.Floor), max(l.Proved, other.Proved), max(l.Origin, other.Origin)
	l.Blank, l.Trimmed, l.Closed = max(l.Blank, other.Blank), max(l.Trimmed, other.Trimmed), max(l.Closed, other.Closed)
	l.Held, l.Released = max(l.Held, other.Held), max(l.Released, other.Released)
	return l
}

// Suspended reports whether collection is.
func (l Ledger) Suspended() bool { return l.Held > l.Released }

// Summary is a server's part of the journal, as its status gives it.
type Summary struct {
	Ledger       Ledger `json:"ledger,omitzero"`
	Tails        int64  `json:"tails,omitempty"`
	TailBytes    int64  `json:"tailBytes,omitempty"`
	Segments     int64  `json:"segments,omitempty"`
	SegmentBytes int64  `json:"segmentBytes,omitempty"` // the sum of their Sizes
	// Digest is equal on servers that have the same records of segments.
	Digest uint64 `json:"digest,omitempty"`
}
