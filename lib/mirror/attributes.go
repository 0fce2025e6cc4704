package mirror

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"hexad/internal/filemeta"
	"hexad/lib/client"
)

const setID = fs.ModeSetuid | fs.ModeSetgid

var errSetID = errors.New("its setuid or setgid bit is never restored")

// record is what an object says about the file, link or directory that it becomes.
func (c *Copier) record(object client.Object, directory bool) filemeta.Record {
	if c.BytesOnly {
		return filemeta.Record{}
	}
	return filemeta.Read(object.Meta, directory)
}

// orModified gives a record that has no time the object's own. That is in whole
// seconds, because a listing knows it more exactly than Last-Modified does.
func (c *Copier) orModified(record filemeta.Record, object client.Object) filemeta.Record {
	if !record.HasTime && !c.BytesOnly && !object.Modified.IsZero() {
		record.Time, record.HasTime = object.Modified.Truncate(time.Second), true
	}
	return record
}

// modeFor is the mode to give what now has the mode old. Only a directory keeps
// the setgid bit that it has, which its parent may have passed on.
func modeFor(record filemeta.Record, old fs.FileMode) fs.FileMode {
	if old.IsDir() {
		return record.Mode&^setID | old&setID
	}
	return record.Mode &^ setID
}

func modeDiffers(record filemeta.Record, info fs.FileInfo) bool {
	const compared = fs.ModePerm | fs.ModeSticky
	return record.HasMode && !record.IsLink() && record.Mode&compared != info.Mode()&compared
}

func timeDiffers(record filemeta.Record, info fs.FileInfo) bool {
	return record.HasTime && !record.Time.Equal(info.ModTime())
}

// restore gives an entry of dir, which info describes, a record's mode and time.
// It reports whether that changed anything. Its error is only a warning, since
// some file systems have no modes.
func restore(dir *os.Root, base string, info fs.FileInfo, record filemeta.Record) (changed bool, warning error) {
	var modeErr, timeErr error
	if modeDiffers(record, info) {
		if err := dir.Chmod(base, modeFor(record, info.Mode())); err != nil {
			modeErr = fmt.Errorf("its mode could not be set: %w", errors.Unwrap(err))
		}
	}
	if timeDiffers(record, info) {
		if err := setTime(dir, base, record.Time); err != nil {
			timeErr = fmt.Errorf("its time could not be set: %w", err)
		}
	}
	after, err := dir.Lstat(base)
	if err != nil {
		return false, err
	}
	switch {
	case modeErr == nil && modeDiffers(record, after):
		modeErr = fmt.Errorf("this file system gives it the mode %o, not %o", after.Mode().Perm(), record.Mode.Perm())
	case modeErr == nil && record.Mode&setID&^after.Mode() != 0:
		modeErr = errSetID
	}
	// FAT, the coarsest file system in use, rounds to two seconds.
	if timeErr == nil && record.HasTime && after.ModTime().Sub(record.Time).Abs() > 2*time.Second {
		timeErr = fmt.Errorf("this file system cannot keep its time, %s", record.Time.UTC().Format(time.RFC3339))
	}
	changed = after.Mode() != info.Mode() || !after.ModTime().Equal(info.ModTime())
	return changed, cmp.Or(modeErr, timeErr, record.Unreadable)
}

// setTime is not Root.Chtimes, which follows a link and ends at the year 2262.
func setTime(dir *os.Root, base string, modified time.Time) error {
	parent, err := dir.Open(".")
	if err != nil {
		return err
	}
	defer parent.Close()
	var times [2]unix.Timespec
	for i, moment := range []time.Time{time.Now(), modified} {
		if times[i], err = unix.TimeToTimespec(moment); err != nil {
			return err
		}
	}
	return unix.UtimesNanoAt(int(parent.Fd()), base, times[:], unix.AT_SYMLINK_NOFOLLOW)
}
