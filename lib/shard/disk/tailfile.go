package disk

// A tail is journal/<id>.tail: the appended bytes, and then zeros. The zeros are
// written ahead, so that most appends change no length and their syncs write only data.

import (
	"errors"
	"fmt"
	"io/fs"
	"os"

	"hexad/internal/tails"
	"hexad/lib/buffer"
	"hexad/lib/vfs"
)

// A tail's file grows by its own length, within these bounds.
const (
	minTailStep = 64 << 10
	maxTailStep = 512 << 10
)

// tailFile is the file of a tail. Its disk, path and identity never change once it is created.
type tailFile struct {
	disk     *disk
	path     string
	identity fs.FileInfo
	length   int64    // with the zeros
	handle   vfs.File // nil while it is not open
}

// createTailFile durably makes an empty file, and leaves it closed.
func createTailFile(d *disk, id tails.ID) (tailFile, error) {
	if err := d.journal.make(); err != nil {
		return tailFile{}, err
	}
	f := tailFile{disk: d, path: d.journal.tailPath(id)}
	handle, err := d.fs.Create(f.path)
	if err != nil {
		return tailFile{}, err
	}
	f.identity, err = d.fs.Stat(f.path)
	if err = errors.Join(err, handle.Close(), d.journal.sync()); err != nil {
		_ = d.fs.Remove(f.path) // or else the next start finds an empty tail
		return tailFile{}, err
	}
	return f, nil
}

// write durably writes data at an offset.
func (f *tailFile) write(data []byte, offset int64) (err error) {
	defer f.disk.writes.begin().end()
	if f.handle == nil {
		if f.handle, err = f.disk.fs.OpenWrite(f.path); err != nil {
			return err
		}
	}
	if offset+int64(len(data)) <= f.length {
		err = f.writeAt(data, offset)
	} else {
		err = f.extend(data, offset)
	}
	if err == nil {
		err = f.handle.Sync()
	}
	if err != nil {
		return err
	}
	// An open file takes writes even when its root has been wiped.
	return f.present()
}

func (f *tailFile) writeAt(data []byte, offset int64) error {
	return f.disk.withSpare(len(data), func() error {
		_, err := f.handle.WriteAt(data, offset)
		return err
	})
}

// extend writes data that passes the end of the file, and zeros after it if they fit.
func (f *tailFile) extend(data []byte, offset int64) error {
	end, step := offset+int64(len(data)), min(max(f.length, minTailStep), maxTailStep)
	length := min((end+step-1)/step*step, tails.MaxSize)
	zeros := buffer.Get(int(length - end))
	defer zeros.Release()
	clear(zeros.B)
	err := f.handle.WritevAt([][]byte{data, zeros.B}, offset)
	if isFull(err) {
		length = end
		err = f.writeAt(data, offset)
	}
	if err == nil {
		f.disk.space.used.Add(length - f.length)
		f.length = length
	}
	return err
}

// present returns fs.ErrNotExist unless the path still leads to the same file.
func (f *tailFile) present() error {
	info, err := f.disk.fs.Stat(f.path)
	if err == nil && isOtherFile(info, f.identity) {
		return fmt.Errorf("%s was replaced: %w", f.path, fs.ErrNotExist)
	}
	return err
}

// isOtherFile is false for files that are not the operating system's, which SameFile does not know.
func isOtherFile(a, b fs.FileInfo) bool { return os.SameFile(a, a) && !os.SameFile(a, b) }

// read may be called during an append.
func (f *tailFile) read(offset, end int64) ([]byte, error) {
	file, err := f.disk.fs.Open(f.path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	data := make([]byte, max(end-offset, 0))
	if len(data) > 0 {
		err = vfs.ReadFull(file, data, offset)
	}
	return data, errors.Join(err, f.present())
}

// loadTailFile syncs what an earlier process left, so that nothing is read that may yet vanish.
func loadTailFile(d *disk, path string) (tailFile, error) {
	file, err := d.fs.OpenWrite(path)
	if err != nil {
		return tailFile{}, err
	}
	if err := errors.Join(file.Sync(), file.Close()); err != nil {
		return tailFile{}, err
	}
	info, err := d.fs.Stat(path)
	if err != nil {
		return tailFile{}, err
	}
	return tailFile{disk: d, path: path, identity: info, length: info.Size()}, nil
}
