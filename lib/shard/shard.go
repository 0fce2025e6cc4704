// Package shard is the interface to one data server's shards, and the format of
// the blocks that cross it. Package disk implements it on local disks and
// package remote over HTTP; shardtest holds both to the contract stated here.
package shard

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/google/uuid"

	"hexad/internal/formats"
	"hexad/internal/tails"
	"hexad/lib/buffer"
	"hexad/lib/content"
)

// Errors that every implementation returns, wrapped. Any other error means
// "unknown": it says nothing about what is stored.
var (
	ErrNotFound     = errors.New("no such shard")
	ErrDamaged      = errors.New("damaged shard")
	ErrNoSpace      = errors.New("no room on the data server")
	ErrStaleEpoch   = errors.New("a newer sender has taken over the temp shard")
	ErrOffset       = errors.New("the temp shard does not reach that offset")
	ErrWrongCluster = errors.New("the data server belongs to another cluster")
	ErrInvalid      = errors.New("invalid shard request")
	ErrOtherShard   = errors.New("the data server has another shard of that content")
)

// ID identifies a shard everywhere.
type ID struct {
	Hash    content.Hash    `json:"hash"`
	Edition content.Edition `json:"edition"`
	Number  int             `json:"number"`
}

func (id ID) String() string { return fmt.Sprintf("%s.%d.%s", id.Hash.Hex(), id.Number, id.Edition) }

// Compare orders by hash, then edition, then number.
func (id ID) Compare(other ID) int {
	return cmp.Or(id.Hash.Compare(other.Hash), cmp.Compare(id.Edition, other.Edition), cmp.Compare(id.Number, other.Number))
}

// Info is what a shard's trailer says it is.
type Info struct {
	ID
	Size int64 `json:"size"` // of the content, not of the shard
}

// Store is everything that a data server does with shards. It is safe for
// concurrent use, and keeps no byte slice after a call returns.
type Store interface {
	Reader
	Writer
	Keeper
}

// Reader finds and reads committed shards.
type Reader interface {
	// Locate returns every synced shard of the given hashes, of any edition, and
	// clears their marks. A purge either precedes it, and the shard is not
	// reported, or finds the mark gone. It reads no blocks, so a shard that it
	// reports may be damaged.
	Locate(ctx context.Context, hashes []content.Hash) ([]Info, error)

	// Read streams exactly the blocks of count stripes from stripe first. It
	// checks that the shard is the one asked for; the caller checks each block.
	// The cost of starting does not depend on first. A range that passes the
	// last stripe is ErrInvalid. Cancelling ctx interrupts the stream.
	Read(ctx context.Context, id ID, first, count int64) (io.ReadCloser, error)
}

// Fetcher is a Reader with a shortcut for reads of up to ShortStripes, which spares
// the caller a goroutine.
type Fetcher interface {
	// Fetch starts a Read if it can without waiting for a disk or the network, and
	// otherwise returns false. If it starts, it calls done once, perhaps before it
	// returns; done must not block, and releases the blocks. ErrNotFound and
	// ErrDamaged mean what they do from Read. After any other error, Read may yet succeed.
	Fetch(id ID, first, count int64, done func(blocks *buffer.Buffer, err error)) bool
}

// Writer stores shards. It checks every block that it is given (ErrDamaged),
// and that a shard has as many blocks as its size implies (ErrInvalid).
type Writer interface {
	// Put durably stores a whole shard of at most MaxRunStripes blocks, and
	// clears the marks on its hash. Storing a shard again succeeds, leaves one
	// copy, and mends that copy if it was damaged.
	Put(ctx context.Context, info Info, blocks []byte) error

	// Offer is Put for at most MaxOfferStripes blocks, by a writer that has not
	// located the content. A server that has other shards of the hash, and not this
	// one, only clears their marks: ErrOtherShard. A copy of this one is read, and mended
	// if it is damaged, unless the server's Status has no MaxLevel: then it may be accepted unread.
	Offer(ctx context.Context, info Info, blocks []byte) error

	// Create opens an empty temp shard, at epoch 0.
	Create(ctx context.Context, spec TempSpec) (uuid.UUID, error)

	// Append writes whole blocks, at most MaxRunSize bytes and perhaps none, at
	// the place named. An older epoch than the shard's is ErrStaleEpoch. A newer
	// one first cuts the shard back to that place, and is remembered durably.
	// Within an epoch the place must be the end. Otherwise: ErrOffset.
	Append(ctx context.Context, temp uuid.UUID, at Position, blocks []byte, sync bool) error

	// Commit names the temp shard, which must end at the given position, makes
	// it durable and clears the marks on its hash. If the temp is gone but the
	// shard is stored, as when a Commit is repeated, it succeeds all the same,
	// without reading that copy. Otherwise no damaged copy is left in its place.
	Commit(ctx context.Context, temp uuid.UUID, end Position, info Info) error

	// Abort removes a temp shard. One that does not exist is no error.
	Abort(ctx context.Context, temp uuid.UUID) error

	// StatTemp describes a temp shard.
	StatTemp(ctx context.Context, temp uuid.UUID) (Temp, error)

	// ReadTemp streams a temp shard's blocks.
	ReadTemp(ctx context.Context, temp uuid.UUID) (io.ReadCloser, error)
}

// TempSpec describes a temp shard to create.
type TempSpec struct {
	Hash   content.Hash // zero if not yet known
	Number int
	Size   int64 // of the content, or -1; refused with ErrNoSpace if its shard might not fit
	// Resumable temps exist durably when Create returns, and after a restart hold
	// at least what was synced. Others vanish in a restart, or when left idle.
	Resumable bool
}

// Position is a block boundary in a temp shard, as one sender sees it.
type Position struct {
	Epoch  int64 `json:"epoch"`
	Stripe int64 `json:"stripe"` // blocks before this place
	Offset int64 `json:"offset"` // bytes before this place
}

// Temp describes a temp shard.
type Temp struct {
	ID        uuid.UUID     `json:"id"`
	Number    int           `json:"number"`
	Resumable bool          `json:"resumable"`
	End       Position      `json:"end"`
	Idle      time.Duration `json:"idle"` // since it was last written, or since the server started
}

// Keeper is what upkeep and membership need. It has no unconditional delete.
type Keeper interface {
	// Status describes the server. It does no disk I/O worth avoiding.
	Status(ctx context.Context) (Status, error)

	// Join durably records the cluster id on every disk that has none. It is
	// ErrWrongCluster, and changes nothing, if a disk has another.
	Join(ctx context.Context, clusterID string) error

	// List returns, in ID order, the first limit shards that come after the given
	// ID; fewer means that there are no more. Marks are reported, not cleared.
	List(ctx context.Context, after ID, limit int) ([]Entry, error)

	// Mark marks each shard that is stored. A mark already there is kept as it
	// is. Marks live in memory, and no two are ever equal, even across restarts.
	Mark(ctx context.Context, ids []ID) error

	// Purge removes each shard that still has that very mark, if the mark is
	// older than the server's grace and the hash is not among its backups and segments, or
	// else the shard is surplus. It returns those removed. Another cluster's id is
	// ErrWrongCluster.
	Purge(ctx context.Context, clusterID string, marked []Marked) ([]ID, error)

	// Verify reads a whole shard from disk and checks it. A damaged one is set
	// aside, stops answering Locate and List, and is reported as ErrDamaged.
	Verify(ctx context.Context, id ID) error

	// Inspect is Verify, but leaves a damaged shard where it is: its other blocks
	// may be needed to mend it. Writers use it before they rely on a stored shard.
	Inspect(ctx context.Context, id ID) error

	// Temps lists the temp shards.
	Temps(ctx context.Context) ([]Temp, error)

	// Tidy removes idle temps that are not resumable and old set-aside shards,
	// and compacts volumes with enough dead space. Servers also do so unasked.
	Tidy(ctx context.Context) error

	// SetDraining durably records whether the server is being emptied. It only
	// changes Status: placement is what keeps new shards away.
	SetDraining(ctx context.Context, draining bool) error

	// SetBackups durably replaces the list of the catalog's latest backups.
	SetBackups(ctx context.Context, clusterID string, backups []Backup) error
}

// Entry is one shard in a listing.
type Entry struct {
	Info
	Stored  int64         `json:"stored"`            // bytes on disk
	Mark    uint64        `json:"mark,omitempty"`    // 0 if unmarked
	MarkAge time.Duration `json:"markAge,omitempty"` // on the server's monotonic clock
}

// Marked names a shard and the mark that was seen on it.
type Marked struct {
	ID
	Mark uint64 `json:"mark"`
	// Surplus says that, after this mark was seen, a whole set of the content was
	// seen elsewhere without marks. The mark's age and the backups then do not
	// matter: readers clear marks, so one on popular content would never ripen.
	Surplus bool `json:"surplus,omitempty"`
}

// Backup points at a backup of the catalog that is stored as content.
type Backup struct {
	Hash    content.Hash    `json:"hash"`
	Edition content.Edition `json:"edition"`
	Size    int64           `json:"size"`
	Taken   time.Time       `json:"taken"`
	// Epoch makes it a checkpoint: it holds every acknowledged change of an earlier epoch.
	Epoch tails.Epoch `json:"epoch,omitempty"`
}

// NewServerID returns a new id for a server that starts empty at an address. Ids
// made for one address have the same Seat.
func NewServerID(address string) string {
	return uuid.NewString() + "." + content.Sum([]byte(address)).Hex()[:16]
}

// Seat is the part of a server's id that decides which shards belong on it. A server
// keeps its seat when it moves, and a replacement at its first address inherits it,
// so neither changes where anything else belongs.
func Seat(serverID string) string { return serverID[strings.IndexByte(serverID, '.')+1:] }

// Status describes a data server.
type Status struct {
	// ID is from NewServerID, kept on the disks, and so new for a wiped server.
	ID        string        `json:"id"`
	ClusterID string        `json:"clusterId"` // empty until joined
	Grace     time.Duration `json:"grace"`
	Draining  bool          `json:"draining"`
	Capacity  int64         `json:"capacity"` // bytes, on the disks in service
	Free      int64         `json:"free"`     // bytes that shards may still take
	Stored    int64         `json:"stored"`   // bytes that shards take
	Shards    int64         `json:"shards"`
	// Losses counts shards set aside and disks failed since the server started.
	// A rise tells upkeep that there is something to repair.
	Losses  int64    `json:"losses"`
	Disks   []Disk   `json:"disks"`
	Backups []Backup `json:"backups,omitempty"`
	// Level is the format level that the disks record, and MaxLevel the highest that the
	// server's release knows. A release that knows no levels leaves both zero.
	Level    formats.Level `json:"level,omitempty"`
	MaxLevel formats.Level `json:"maxLevel,omitempty"`
	// Journal is the server's part of the journal.
	Journal tails.Summary `json:"journal,omitzero"`
}

// Disk describes one storage root.
type Disk struct {
	Root     string    `json:"root"`
	State    DiskState `json:"state"`
	Problem  string    `json:"problem,omitempty"`
	Capacity int64     `json:"capacity"`
	Free     int64     `json:"free"`
}

// DiskState says what a disk is still used for.
type DiskState string

// A full disk serves reads; a failed one serves nothing.
const (
	DiskOK     DiskState = "ok"
	DiskFull   DiskState = "full"
	DiskFailed DiskState = "failed"
)
