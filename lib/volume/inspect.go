package volume

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"

	"hexad/lib/vfs"
)

// State says what a stretch of a volume file is.
type State string

// Damaged is a needle whose key is known but whose data is not to be trusted.
// Unreadable bytes are no needle: one with a damaged header, or a torn write.
const (
	StateLive       State = "live"
	StateDead       State = "dead" // replaced or deleted later
	StateDeletion   State = "deletion"
	StateDamaged    State = "damaged"
	StateUnreadable State = "unreadable"
)

// Extent is a stretch of a volume file.
type Extent struct {
	State  State  `json:"state"`
	Offset int64  `json:"offset"`
	Size   int64  `json:"size"` // of the data, or of all that is unreadable
	Key    uint64 `json:"key,string"`
	Cookie uint32 `json:"cookie"`
}

// IndexState says how an index file compares with its volume.
type IndexState string

// None of these loses data: Open mends them all.
const (
	IndexCurrent IndexState = "current"
	IndexBehind  IndexState = "behind" // as after a crash
	IndexMissing IndexState = "missing"
	IndexWrong   IndexState = "wrong"
)

// Report sums up a volume file.
type Report struct {
	Size       int64 `json:"size"`
	Live       int64 `json:"live"`
	LiveBytes  int64 `json:"liveBytes"` // of data
	Dead       int64 `json:"dead"`
	Deletions  int64 `json:"deletions"`
	Damaged    int64 `json:"damaged"`
	Unreadable int64 `json:"unreadableBytes"`
	// SuperblockDamaged means one of its two copies; compaction writes new ones.
	SuperblockDamaged bool       `json:"superblockDamaged"`
	Index             IndexState `json:"index"`
}

// Sound reports whether the volume file shows no damage.
func (r Report) Sound() bool { return r.Damaged == 0 && r.Unreadable == 0 && !r.SuperblockDamaged }

// Inspect checks every byte of a volume file, and visits its extents in order.
// It changes nothing and takes no lock, so on a volume in use a write under way
// may look like damage.
func Inspect(ctx context.Context, fsys vfs.FS, paths Paths, visit func(Extent) error) (Report, error) {
	report, err := inspect(ctx, fsys, paths, visit)
	if err != nil {
		return Report{}, fmt.Errorf("inspect volume %s: %w", paths.Data, err)
	}
	return report, nil
}

func inspect(ctx context.Context, fsys vfs.FS, paths Paths, visit func(Extent) error) (Report, error) {
	file, err := fsys.Open(paths.Data)
	if err != nil {
		return Report{}, err
	}
	defer file.Close()
	in := inspection{scanner: scanner{file: file}, visit: visit, at: EmptySize}
	if in.size, err = file.Size(); err != nil {
		return Report{}, err
	}
	var intact int
	if in.salt, intact, err = readSuperblocks(file, in.size); err != nil {
		return Report{}, err
	}
	in.report = Report{Size: in.size, SuperblockDamaged: intact < 2}

	// Which needles are live is known only at the end, hence two passes.
	var end int64 = EmptySize
	if _, err := in.replay(ctx, EmptySize, func(e entry) { in.table.put(e); end = e.end() }); err != nil {
		return Report{}, err
	}
	used, err := in.scan(ctx, EmptySize, in.needle)
	if err == nil {
		err = in.gap(used)
	}
	if err == nil {
		in.report.Index, err = indexState(fsys, paths.Index, file, in.salt, in.size, end)
	}
	return in.report, err
}

type inspection struct {
	scanner
	table  table
	visit  func(Extent) error
	report Report
	at     int64 // the end of what has been visited
}

func (in *inspection) needle(seen sighting) error {
	if err := in.gap(seen.offset); err != nil {
		return err
	}
	e := seen.entry(seen.offset)
	extent := Extent{Offset: seen.offset, Size: int64(seen.size), Key: seen.key, Cookie: seen.cookie}
	switch newest, _ := in.table.get(e.key); {
	case (!seen.whole || seen.flags&flagDamaged != 0) && newest.place <= e.place:
		extent.State = StateDamaged
		in.report.Damaged++
	case e.deleted():
		extent.State = StateDeletion
		in.report.Deletions++
	case newest != e:
		extent.State = StateDead
		in.report.Dead++
	default:
		extent.State = StateLive
		in.report.Live++
		in.report.LiveBytes += extent.Size
	}
	in.at = e.end()
	return in.visit(extent)
}

func (in *inspection) gap(until int64) error {
	if until <= in.at {
		return nil
	}
	in.report.Unreadable += until - in.at
	return in.visit(Extent{State: StateUnreadable, Offset: in.at, Size: until - in.at})
}

func indexState(fsys vfs.FS, name string, data vfs.File, s salt, dataSize, end int64) (IndexState, error) {
	index, err := fsys.Open(name)
	if errors.Is(err, fs.ErrNotExist) {
		return IndexMissing, nil
	}
	if err != nil {
		return "", err
	}
	defer index.Close()
	size, err := index.Size()
	if err != nil {
		return "", err
	}
	found, err := readIndex(index, data, s, dataSize)
	switch {
	case err != nil:
		return "", err
	case found.entries*IndexEntrySize != size:
		return IndexWrong, nil
	case found.end < end:
		return IndexBehind, nil
	}
	return IndexCurrent, nil
}

// Reindex rebuilds the index of a volume that is not open, from the volume file
// alone, and returns the number of live needles.
func Reindex(ctx context.Context, fsys vfs.FS, paths Paths) (live int64, err error) {
	if filepath.Ext(paths.Index) != IndexSuffix {
		return 0, fmt.Errorf("will not overwrite %s: the name of an index ends in %s", paths.Index, IndexSuffix)
	}
	s := &segment{}
	if err = s.recover(ctx, fsys, paths, false); err == nil {
		err = s.index.err
	}
	if err == nil {
		err = errors.Join(s.index.file.Sync(), fsys.SyncDir(filepath.Dir(paths.Index)))
	}
	if err = errors.Join(err, s.close()); err != nil {
		return 0, fmt.Errorf("reindex volume %s: %w", paths.Data, err)
	}
	return s.table.live, nil
}
