package disk

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"hexad/internal/formats"
	"hexad/internal/tails"
	"hexad/internal/tails/tailstest"
	"hexad/lib/shard"
	"hexad/lib/shard/shardtest"
	"hexad/lib/vfs"
	"hexad/lib/vfs/faultfs"
)

const entry = 300

// journalRig is a rig whose disks are at the journal's level.
type journalRig struct{ *rig }

func newJournalRig(t *testing.T, edits ...func(*Config)) journalRig {
	t.Helper()
	r := newRig(t, edits...)
	r.must(r.RaiseLevel(t.Context(), cluster, formats.Journaled))
	return journalRig{r}
}

func (r journalRig) append(index int64, offset, size int) error {
	return r.AppendTail(r.t.Context(), cluster, tails.Append{ID: tailstest.ID(index), Offset: int64(offset), Oldest: 5, Data: tailstest.Bytes(offset, size)})
}

func (r journalRig) record(ledger tails.Ledger, segments ...tails.Segment) error {
	return r.RecordJournal(r.t.Context(), cluster, ledger, segments)
}

func (r journalRig) listing() tails.Listing {
	r.t.Helper()
	listing, err := r.ListJournal(r.t.Context(), 0)
	r.must(err)
	return listing
}

func (r journalRig) tail(index int64) []byte {
	r.t.Helper()
	data, err := r.ReadTail(r.t.Context(), tailstest.ID(index), 0)
	r.must(err)
	return data
}

func (r journalRig) tailRoot(index int64) string {
	t, _ := r.inventory.journal.tails.find(tailstest.ID(index))
	return t.disk.root
}

func journalPath(root string, index int64, suffix string) string {
	return filepath.Join(root, journalDirName, tailstest.ID(index).String()+suffix)
}

func TestAnUnusedJournalLeavesNoTrace(t *testing.T) {
	r := newJournalRig(t)
	r.write(shardtest.New(1, 0, small))
	r.must(r.record(tails.Ledger{}))
	if r.crash(r.memory.Kill); slices.Contains(r.names("/a"), journalDirName) || bytes.Contains(r.readFile("/a/"+recordFile), []byte("ledger")) {
		t.Errorf("the root has %v and %s", r.names("/a"), r.readFile("/a/"+recordFile))
	}
}

func TestAnAppendCostsOneWriteAndOneSync(t *testing.T) {
	const appends, size = 200, 10_000
	r := newJournalRig(t)
	r.must(r.append(1, 0, size))
	all, writes, syncs := r.faults.Count(), r.faults.Count(faultfs.OpWrite), r.faults.Count(faultfs.OpSync)
	var lengths []int64
	for i := 1; i <= appends; i++ {
		r.must(r.append(1, i*size, size))
		info, err := r.memory.Stat(journalPath("/a", 1, tailSuffix))
		r.must(err)
		lengths = append(lengths, info.Size()>>10)
	}
	all, writes, syncs = r.faults.Count()-all, r.faults.Count(faultfs.OpWrite)-writes, r.faults.Count(faultfs.OpSync)-syncs
	if all != 3*appends || writes != appends || syncs != appends {
		t.Errorf("%d appends made %d calls, with %d writes and %d syncs", appends, all, writes, syncs)
	}
	if lengths = slices.Compact(lengths); !slices.Equal(lengths, []int64{64, 128, 256, 512, 1024, 1536, 2048}) {
		t.Errorf("the file had these lengths in KiB: %v", lengths)
	}
}

func TestRecordsShareTheirDirectorysSync(t *testing.T) {
	r := newJournalRig(t)
	var segments []tails.Segment
	for index := range int64(segmentBatch + 1) {
		segments = append(segments, tailstest.Segment(index, 5))
	}
	before := r.faults.Count(faultfs.OpSyncDir)
	r.must(errors.Join(r.record(tails.Ledger{}, segments...), r.record(tails.Ledger{}, segments...)))
	syncs, digest := r.faults.Count(faultfs.OpSyncDir)-before, r.status().Journal.Digest
	if r.crash(r.memory.PowerLoss); syncs != 3 || !slices.Equal(r.listing().Segments, segments) || r.status().Journal.Digest != digest {
		t.Errorf("with %d syncs of directories, a restart left %+v", syncs, r.status().Journal)
	}
}

func TestAFullStoreStillTakesTheJournal(t *testing.T) {
	r := newJournalRig(t, func(c *Config) { c.Capacity = 1 << 20 })
	free := r.status().Free
	r.must(errors.Join(r.append(1, 0, entry), r.record(tails.Ledger{}, tailstest.Segment(9, 5))))
	for range 2 {
		if status := r.status(); free-status.Free != minTailStep+segmentSize || status.Stored != 0 {
			t.Errorf("%d bytes were free, and now: %+v", free, status)
		}
		r.crash(r.memory.Kill)
	}
	r.must(r.append(2, 0, 1<<20))
	r.wantError("a shard", shardtest.New(1, 0, small).Write(t.Context(), r), shard.ErrNoSpace)
	r.must(errors.Join(r.append(3, 0, entry), r.record(tails.Ledger{}, tailstest.Segment(1, 5), tailstest.Segment(2, 5), tailstest.Segment(3, 5))))
	if r.must(r.record(tails.Ledger{Trimmed: 6})); r.status().Free != free || len(r.names("/a/journal")) != 0 {
		t.Errorf("%d bytes were free, and after a trim %d, with %v", free, r.status().Free, r.names("/a/journal"))
	}
}

func TestAnAppendTakesTheFileSystemsLastBytes(t *testing.T) {
	r := newJournalRig(t)
	r.memory.SetCapacity(r.memory.Used() + entry + entry/2)
	r.must(r.append(1, 0, entry))
	r.wantError("an append that does not fit", r.append(1, entry, entry), shard.ErrNoSpace)
	if got := r.tail(1); !bytes.Equal(got, tailstest.Bytes(0, entry)) || r.status().Losses != 0 {
		t.Errorf("the tail has %d bytes, and the status is %+v", len(got), r.status())
	}
}

func TestOpenTailFilesAreBounded(t *testing.T) {
	r := newJournalRig(t)
	for index := range int64(maxOpenTails + 1) {
		r.must(r.append(index, 0, 1))
	}
	for _, c := range []struct {
		index int64
		opens int
	}{{1, 0}, {maxOpenTails, 0}, {0, 1}, {2, 1}} {
		before := r.faults.Count(faultfs.OpOpen)
		if r.must(r.append(c.index, 1, 1)); r.faults.Count(faultfs.OpOpen)-before != c.opens {
			t.Errorf("an append to tail %d did not open %d files", c.index, c.opens)
		}
	}
	if r.must(r.CloseTail(t.Context(), tailstest.ID(0))); len(r.inventory.journal.tails.open) != maxOpenTails-1 {
		t.Errorf("%d files are open", len(r.inventory.journal.tails.open))
	}
}

func TestADamagedRecordCanBeWrittenAgain(t *testing.T) {
	r := newJournalRig(t)
	segments := []tails.Segment{tailstest.Segment(1, 5), tailstest.Segment(2, 5)}
	for _, damage := range []func([]byte) []byte{
		func(b []byte) []byte { b[90]++; return b },
		func(b []byte) []byte { return b[:len(b)-1] },
		func([]byte) []byte { return nil },
		func([]byte) []byte { return r.readFile(journalPath("/a", 2, segmentSuffix)) },
	} {
		r.must(r.record(tails.Ledger{}, segments...))
		r.rewrite(journalPath("/a", 1, segmentSuffix), damage)
		if r.crash(r.memory.Kill); !slices.Equal(r.listing().Segments, segments[1:]) || r.status().Losses != 1 {
			t.Fatalf("the status is %+v", r.status())
		}
		r.must(r.record(tails.Ledger{}, segments...))
		if r.crash(r.memory.PowerLoss); !slices.Equal(r.listing().Segments, segments) || r.status().Losses != 0 {
			t.Fatalf("after it was written again, the status is %+v", r.status())
		}
	}
}

func TestALostDiskTakesItsPartOfTheJournal(t *testing.T) {
	r, ledger := newJournalRig(t, twoDisks), tails.Ledger{Counter: 9, Floor: 4}
	r.must(r.append(1, 0, entry))
	root := r.tailRoot(1)
	for index := int64(2); !slices.ContainsFunc(r.names(root+"/journal"), func(name string) bool { return strings.HasSuffix(name, segmentSuffix) }); index++ {
		r.must(r.record(ledger, tailstest.Segment(index, 5)))
	}
	segments := r.listing().Segments
	r.wipe(root)
	if r.append(1, entry, entry) == nil {
		t.Fatal("a wiped root acknowledged an append")
	}
	if got := r.listing(); len(got.Tails) != 0 || !slices.Equal(got.Segments, segments[:len(segments)-1]) || r.status().Losses != 1 {
		t.Fatalf("the status is %+v", r.status())
	}
	r.wantError("an append to the lost tail", r.append(1, entry, entry), tails.ErrClosed)
	r.must(errors.Join(r.append(0, 0, entry), r.record(tails.Ledger{}, segments...), r.Tidy(t.Context())))
	if r.crash(r.memory.PowerLoss); !slices.Equal(r.listing().Segments, segments) {
		t.Errorf("the status is %+v", r.status())
	}
	r.config.Roots = []string{root}
	if r.crash(r.memory.PowerLoss); r.listing().Ledger != ledger {
		t.Errorf("the new disk has the ledger %+v", r.listing().Ledger)
	}
}

// A copy of a root has every name that the root had, so only the files' identities differ.
func TestASwappedRootAcknowledgesNothing(t *testing.T) {
	for name, write := range map[string]func(journalRig) error{
		"an append": func(r journalRig) error { return r.append(1, entry, entry) },
		"a tail":    func(r journalRig) error { return r.append(2, 0, entry) },
		"a record":  func(r journalRig) error { return r.record(tails.Ledger{}, tailstest.Segment(1, 5)) },
		"a ledger":  func(r journalRig) error { return r.record(tails.Ledger{Counter: 1}) },
	} {
		root := filepath.Join(t.TempDir(), "root")
		r := newJournalRig(t, func(c *Config) { c.FS, c.Roots = nil, []string{root} })
		r.must(errors.Join(r.append(1, 0, entry), os.Rename(root, root+".old"), os.CopyFS(root, os.DirFS(root+".old"))))
		err := write(r)
		if names, _ := os.ReadDir(filepath.Join(root, journalDirName)); err == nil || len(names) != 1 || r.status().Losses != 1 {
			t.Errorf("%s gave %v, and left %v and %+v", name, err, names, r.status())
		}
	}
}

func TestRemovedFilesOfTheJournalAreLosses(t *testing.T) {
	r := newJournalRig(t)
	r.must(errors.Join(r.append(1, 0, entry), r.record(tails.Ledger{}, tailstest.Segment(2, 5)), r.memory.Remove(journalPath("/a", 1, tailSuffix))))
	if r.append(1, entry, entry) == nil {
		t.Error("a removed file acknowledged an append")
	}
	_, err := r.ReadTail(t.Context(), tailstest.ID(1), 0)
	if r.wantError("reading it", err, shard.ErrNotFound); r.status().Losses != 1 || r.status().Journal.Tails != 0 {
		t.Errorf("the status is %+v", r.status())
	}
	r.wipe("/a/journal")
	r.must(errors.Join(r.memory.Remove("/a/journal"), r.Tidy(t.Context())))
	if r.must(r.append(3, 0, entry)); r.status().Losses != 2 || r.status().Journal.Segments != 0 {
		t.Errorf("without the directory, the status is %+v", r.status())
	}
}

func TestLedgersAreMergedAcrossDisks(t *testing.T) {
	r := newJournalRig(t)
	r.must(r.record(tails.Ledger{Counter: 9, Servers: 6, Floor: 2}))
	r.config.Roots = []string{"/b"}
	r.crash(r.memory.Kill)
	r.must(errors.Join(r.Join(t.Context(), cluster), r.RaiseLevel(t.Context(), cluster, formats.Journaled), r.record(tails.Ledger{Counter: 7, Floor: 6})))
	moved := r.readFile("/b/" + recordFile)
	want := tails.Ledger{Counter: 9, Servers: 6, Floor: 6}
	check := func(when string) {
		if r.wantError(when, r.append(1, 0, entry), tails.ErrBelowFloor); r.listing().Ledger != want {
			t.Errorf("%s the ledger is %+v", when, r.listing().Ledger)
		}
	}
	first := r.readFile("/a/" + recordFile)
	twoDisks(&r.config)
	r.crash(r.memory.Kill)
	check("at the start")

	r.wipe("/b")
	r.rewrite("/a/"+recordFile, func([]byte) []byte { return first })
	r.crash(r.memory.Kill)
	r.wipe("/b")
	r.must(errors.Join(vfs.WriteFile(r.memory, "/b/"+recordFile, moved), r.Tidy(t.Context())))
	check("after a disk was moved in")
}
