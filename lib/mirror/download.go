package mirror

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"

	"hexad/lib/client"
)

// download is the task of bringing an object to a path inside a target.
func (c *Copier) download(into *target, object client.Object, relative, shown string) task {
	return task{name: object.Name, size: object.Size, run: func(ctx context.Context, progress client.Progress) Result {
		d := download{Copier: c, into: into, object: object, base: path.Base(relative), progress: progress, result: resultOf(object, shown)}
		var err error
		if d.dir, err = into.enter(relative); err != nil {
			return d.result.failed(err)
		}
		defer d.dir.Close()
		if d.result.Outcome, err = d.run(ctx); err != nil {
			return d.result.failed(err)
		}
		return d.result
	}}
}

type download struct {
	*Copier
	into     *target
	dir      *os.Root
	base     string
	object   client.Object
	progress client.Progress
	result   Result
}

func (d *download) run(ctx context.Context) (Outcome, error) {
	old, err := existing(d.dir, d.base)
	if err != nil {
		return Failed, err
	}
	if old != nil && d.KeepExisting {
		return Kept, d.into.claim(old)
	}
	if d.object, err = d.Store.Complete(ctx, d.object); err != nil {
		return Failed, err
	}
	if old != nil && old.Size() == d.object.Size && d.object.Verifiable() {
		// A file that cannot be read is not known to differ, so it is not replaced.
		switch err := d.compare(ctx); {
		case err == nil:
			return Unchanged, d.into.claim(old)
		case !errors.Is(err, client.ErrDigest):
			return Failed, err
		}
	}
	err = d.fetch(ctx, old)
	if d.KeepExisting && errors.Is(err, fs.ErrExist) {
		return Kept, nil
	}
	d.result.Unverified = !d.object.Verifiable()
	return Copied, err
}

func (d *download) compare(ctx context.Context) error {
	file, err := d.dir.Open(d.base)
	if err != nil {
		return err
	}
	defer file.Close()
	return d.object.Verify(ctx, file, d.progress)
}

// fetch fills the partial file and renames it. It leaves the file behind only if
// a later run could use it.
func (d *download) fetch(ctx context.Context, old fs.FileInfo) error {
	file, partial, err := d.openPartial(old)
	if err != nil {
		return err
	}
	defer file.Close()

	have := partial.Size()
	if have > d.object.Size || !d.object.Verifiable() {
		have = 0
	}
	err = d.fill(ctx, file, have)
	if have > 0 && errors.Is(err, client.ErrDigest) {
		// The earlier bytes were of another version, or a power cut spoilt them.
		err = d.fill(ctx, file, 0)
	}
	if err == nil {
		if err = d.finish(file, partial, old); err == nil {
			return nil
		}
	} else if size, _ := file.Seek(0, io.SeekEnd); size > 0 && !errors.Is(err, client.ErrDigest) && d.object.Verifiable() {
		return err
	}
	_ = d.dir.Remove(partial.Name())
	return err
}

func (d *download) openPartial(old fs.FileInfo) (*os.File, fs.FileInfo, error) {
	name := partialName(d.base)
	if _, err := existing(d.dir, name); err != nil {
		return nil, nil, err
	}
	mode := fs.FileMode(0o666)
	if old != nil {
		mode = 0o600 // what replaces a private file is never open to others
	}
	file, err := d.dir.OpenFile(name, os.O_RDWR|os.O_CREATE, mode)
	if err != nil {
		return nil, nil, err
	}
	info, err := lock(file, func() (fs.FileInfo, error) { return d.dir.Lstat(name) })
	if err == nil {
		// Writing to a hard link would change a file that may be outside the target.
		if _, sole := identify(info); !sole {
			err = fmt.Errorf("%w: %q is a hard link; remove it", ErrCollision, name)
		}
	}
	if err != nil {
		_ = file.Close()
		return nil, nil, err
	}
	return file, info, nil
}

func (d *download) fill(ctx context.Context, file *os.File, have int64) error {
	if err := file.Truncate(have); err != nil {
		return err
	}
	d.result.ResumedAt = have
	return d.Store.Download(ctx, d.object, io.NewOffsetWriter(file, have), client.DownloadOptions{
		Have: io.NewSectionReader(file, 0, have), Progress: d.progress,
	})
}

func (d *download) finish(file *os.File, partial, old fs.FileInfo) error {
	if old != nil {
		// File systems without modes refuse, and then there is nothing to keep.
		_ = file.Chmod(old.Mode().Perm())
	}
	if err := file.Sync(); err != nil {
		return err
	}
	return d.into.publish(d.dir, partial, d.base, d.KeepExisting)
}
