package simulation

import (
	"math/rand/v2"
	"path"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"hexad/lib/vfs"
	"hexad/lib/vfs/faultfs"
)

const root = "/disk"

// The parts of a disk that faults aim at, by what their paths have in them.
const (
	anywhere   = root
	inVolumes  = root + "/volumes"
	inObjects  = root + "/objects"
	inJournal  = root + "/journal"
	inTails    = ".tail"
	inSegments = ".segment"
)

// drive is one data server's disk, and what is wrong with it.
type drive struct {
	address string
	files   *faultfs.Memory
	trouble atomic.Pointer[trouble]

	away bool // it is left out when the process starts
	// Since upkeep last caught up, a troubled drive may have missed writes, and a damaged one has also lost some.
	troubled, damaged bool
}

// trouble is a fault that lasts: of a disk, of the calls to its server, or of its messages.
type trouble struct {
	kind  string
	where string       // the part of the disk, or the call; empty for every call
	spare atomic.Int64 // calls that go well before it strikes
	left  atomic.Int64 // calls that it strikes
	delay time.Duration
	// struck counts it as a fault, once.
	struck func()
}

// The kinds of trouble.
const (
	failedWrite = "failed-write"
	failedSync  = "failed-sync"
	failedRead  = "failed-read"
	fullDisk    = "full-disk"
	lostRequest = "lost-request"
	lostAnswer  = "lost-answer"
	lateRequest = "late-request"
	lateAnswer  = "late-answer"
	lostMessage = "lost-message"
	lateMessage = "late-message"
)

func newTrouble(random *rand.Rand, address string, trace *trace) *trouble {
	t := &trouble{delay: between(random, time.Millisecond, 7*time.Second)}
	switch random.IntN(5) {
	case 0, 1:
		t.kind, t.where = pick(random, failedWrite, failedWrite, failedSync, failedSync, failedRead, fullDisk), pick(random, anywhere, anywhere, inJournal)
	case 2, 3:
		t.kind, t.where = pick(random, lostRequest, lostAnswer, lateRequest, lateAnswer), pick(random, "", "", "AppendTail", "RecordJournal")
	default:
		t.kind = pick(random, lostMessage, lateMessage)
	}
	// A change waits for the journal with a mutex held, and Go's usual runtime stops the fake clock for
	// as long as another goroutine waits for that. A late call would never arrive.
	if !*exact && (t.kind == lateRequest || t.kind == lateAnswer) {
		t.kind = lostAnswer
	}
	t.spare.Store(random.Int64N(4))
	t.left.Store(pick[int64](random, 1, 1, 3, 1000))
	t.struck = sync.OnceFunc(func() { trace.fault(t.kind, "%s %s", address, t.where) })
	return t
}

// strikes returns the drive's trouble if that is of one of these kinds, and takes this call.
func (d *drive) strikes(where string, kinds ...string) *trouble {
	t := d.trouble.Load()
	if t == nil || !slices.Contains(kinds, t.kind) || !strings.Contains(where, t.where) || t.spare.Add(-1) >= 0 || t.left.Add(-1) < 0 {
		return nil
	}
	t.struck()
	return t
}

// mount returns the disk as one process sees it.
func (d *drive) mount(l *life) vfs.FS {
	files := faultfs.Wrap(d.files)
	files.Inject(func(op faultfs.Op, name string) error {
		if !l.diskCall(d.address, string(op), name) {
			return syscall.ENODEV
		}
		var t *trouble
		switch op {
		case faultfs.OpWrite, faultfs.OpCreate, faultfs.OpMkdir:
			t = d.strikes(name, failedWrite, fullDisk)
		case faultfs.OpRename, faultfs.OpRemove, faultfs.OpTruncate:
			t = d.strikes(name, failedWrite)
		case faultfs.OpSync, faultfs.OpSyncDir:
			t = d.strikes(name, failedSync)
		case faultfs.OpRead, faultfs.OpOpen, faultfs.OpList:
			t = d.strikes(name, failedRead)
		}
		switch {
		case t == nil:
			return nil
		case t.kind == fullDisk:
			return syscall.ENOSPC
		}
		return faultfs.ErrInjected
	})
	return files
}

// filesIn lists the files that have bytes, in one part of the disk.
func (d *drive) filesIn(part string) (names []string) {
	var walk func(name string)
	walk = func(name string) {
		if info, err := d.files.Stat(name); err == nil && !info.IsDir() && info.Size() > 0 && strings.Contains(name, part) {
			names = append(names, name)
		}
		children, _ := d.files.List(name) // a file has none
		for _, child := range children {
			walk(path.Join(name, child))
		}
	}
	walk(root)
	return names
}

// rot changes a few bytes of one file, and returns its name, or nothing if there is no such file.
func (d *drive) rot(random *rand.Rand, part string) string {
	names := d.filesIn(part)
	if len(names) == 0 {
		return ""
	}
	name := pick(random, names...)
	file, err := d.files.OpenWrite(name)
	if err != nil {
		return ""
	}
	defer file.Close()
	if !flip(random, file, d.written(file)) || file.Sync() != nil {
		return ""
	}
	return name
}

// written is a file's size without the zeros that were set aside at its end.
func (d *drive) written(file vfs.File) int64 {
	size, _ := file.Size() // 0 if the file has been closed by a power loss
	data := make([]byte, size)
	n, _ := file.ReadAt(data, 0)
	return int64(len(strings.TrimRight(string(data[:n]), "\x00")))
}

type randomAccess interface {
	ReadAt(p []byte, offset int64) (int, error)
	WriteAt(p []byte, offset int64) (int, error)
}

// flip changes one to three bytes among the first size.
func flip(random *rand.Rand, file randomAccess, size int64) bool {
	if size == 0 {
		return false
	}
	for range 1 + random.IntN(3) {
		b, at := []byte{0}, random.Int64N(size)
		if n, _ := file.ReadAt(b, at); n != 1 {
			return false
		}
		b[0] ^= byte(1 + random.IntN(255))
		if _, err := file.WriteAt(b, at); err != nil {
			return false
		}
	}
	return true
}
