package mirror

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"strings"

	"hexad/internal/filemeta"
	"hexad/lib/client"
)

// download is the task of bringing an object to a path inside a target.
func (c *Copier) download(into *target, object client.Object, relative, shown string) task {
	return task{name: object.Name, size: object.Size, run: func(ctx context.Context, progress client.Progress) Result {
		d := download{
			Copier: c, into: into, base: path.Base(relative), depth: strings.Count(relative, "/"),
			object: object, wanted: c.record(object, false), progress: progress, result: resultOf(object, shown),
		}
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
	depth    int // of dir, below the target
	object   client.Object
	wanted   filemeta.Record
	progress client.Progress
	result   Result
}

func (d *download) run(ctx context.Context) (Outcome, error) {
	if d.wanted.IsLink() {
		return d.link(ctx)
	}
	old, err := existing(d.dir, d.base, false)
	if err != nil {
		return Failed, err
	}
	if old != nil && d.KeepExisting {
		return Kept, d.into.claim(old)
	}
	if old != nil && (!d.into.tree || !d.wanted.HasMode) {
		d.wanted.Mode, d.wanted.HasMode = old.Mode()&^setID, true
	}
	if d.object, err = d.Store.Complete(ctx, d.object); err != nil {
		return Failed, err
	}
	if old != nil && old.Size() == d.object.Size && d.object.Verifiable() && d.adjustable(old) {
		// A file that cannot be read is not known to differ, so it is not replaced.
		switch err := d.compare(ctx); {
		case err == nil:
			return Unchanged, d.adjust(old)
		case !errors.Is(err, client.ErrDigest):
			return Failed, err
		}
	}
	err = d.fetch(ctx)
	if d.KeepExisting && errors.Is(err, fs.ErrExist) {
		return Kept, nil
	}
	d.result.Unverified = !d.object.Verifiable()
	return Copied, err
}

// adjustable is false for a hard link that needs another time or mode, which would
// also be those of a file that may be outside the target.
func (d *download) adjustable(old fs.FileInfo) bool {
	_, sole := identify(old)
	return sole || !modeDiffers(d.wanted, old) && !timeDiffers(d.wanted, old)
}

// adjust gives a file that has the right bytes the time and mode that were stored.
func (d *download) adjust(old fs.FileInfo) error {
	if err := d.into.claim(old); err != nil {
		return err
	}
	d.result.Adjusted, d.result.Warning = restore(d.dir, d.base, old, d.wanted)
	return nil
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
func (d *download) fetch(ctx context.Context) error {
	file, partial, err := d.openPartial()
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
		if err = d.finish(file); err == nil {
			return nil
		}
	} else if size, _ := file.Seek(0, io.SeekEnd); size > 0 && !errors.Is(err, client.ErrDigest) && d.object.Verifiable() {
		return err
	}
	_ = d.dir.Remove(partial.Name())
	return err
}

func (d *download) openPartial() (*os.File, fs.FileInfo, error) {
	name := partialName(d.base)
	left, err := existing(d.dir, name, false)
	if err != nil {
		return nil, nil, err
	}
	if left != nil && left.Mode()&0o600 != 0o600 { // a kill came after it was given its mode
		if _, sole := identify(left); sole {
			_ = d.dir.Chmod(name, 0o600)
		}
	}
	mode := fs.FileMode(0o666)
	if d.wanted.HasMode {
		mode = 0o600 // a private file is never open to others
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

func (d *download) finish(file *os.File) error {
	// The bytes go first, since on NFS writing them out would change the time.
	if err := file.Sync(); err != nil {
		return err
	}
	partial, err := file.Stat()
	if err != nil {
		return err
	}
	_, d.result.Warning = restore(d.dir, partialName(d.base), partial, d.orModified(d.wanted, d.object))
	return d.into.publish(d.dir, partial, d.base, d.KeepExisting)
}
