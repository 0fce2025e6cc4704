package mirror

import (
	"context"
	"errors"
	"io/fs"
	"net/url"
	"os"
	"path"
	"slices"
	"strings"

	"hexad/internal/filemeta"
	"hexad/lib/client"
)

const ownerRights fs.FileMode = 0o700

// directories makes the directories of one download that have objects of their
// own. They get their times and modes last, since writing in a directory changes
// its time and its mode may forbid it.
type directories struct {
	*Copier
	into    *target
	pending []directory // parents come first
}

type directory struct {
	relative string // "." for the target itself
	wanted   filemeta.Record
	result   Result
}

// task does its work before any later task starts, so that no file is ever in a
// directory that is more open than it should be.
func (ds *directories) task(object client.Object, relative, shown string) task {
	d := directory{relative: path.Clean(relative), wanted: ds.record(object, true), result: resultOf(object, shown)}
	d.result.Directory = filemeta.IsDirectory(object.Name, object.Size, object.Meta)
	return task{
		name: object.Name,
		first: func() {
			d.result.Outcome = Unchanged
			if err := ds.open(d, object); err != nil {
				d.result = d.result.failed(err)
			}
		},
		run: func(context.Context, client.Progress) Result { return d.result },
	}
}

// open makes a directory, or lets its owner write in it for now.
func (ds *directories) open(d directory, object client.Object) error {
	parent, err := ds.into.enter(d.relative)
	if err != nil {
		return err
	}
	defer parent.Close()
	base, top := path.Base(d.relative), d.relative == "."
	made := ds.into.made
	if !top {
		err := parent.Mkdir(base, 0o777)
		if made = err == nil; !made && !errors.Is(err, fs.ErrExist) {
			return unmappable(err)
		}
	}
	info, err := parent.Lstat(base)
	switch {
	case err != nil:
		return err
	case !info.IsDir():
		return inTheWay(info)
	case made:
		d.wanted = ds.orModified(d.wanted, object)
	case top, ds.KeepExisting:
		// It keeps its mode. The target may be a home directory or /tmp.
		d.wanted.HasMode = d.wanted.HasMode && !modeDiffers(d.wanted, info)
		d.wanted.HasTime = d.wanted.HasTime && owned(info) && (!ds.KeepExisting || !timeDiffers(d.wanted, info))
		d.wanted.Mode &^= setID
	}
	if mode := modeFor(d.wanted, info.Mode()) | ownerRights; d.wanted.HasMode && mode != info.Mode() {
		_ = parent.Chmod(base, mode) // finish reports a refusal
	}
	ds.pending = append(ds.pending, d)
	return nil
}

// finish tells the Observer only of a directory that did not get its time or mode.
func (ds *directories) finish() {
	for _, d := range slices.Backward(ds.pending) {
		if d.result.Warning = ds.restore(d); d.result.Warning != nil {
			_, end := ds.Observer.Begin(d.result.Name, 0)
			d.result.Directory = true
			end(d.result)
		}
	}
}

func (ds *directories) restore(d directory) error {
	parent, err := ds.into.enter(d.relative)
	if err != nil {
		return err
	}
	defer parent.Close()
	info, err := parent.Lstat(path.Base(d.relative))
	if err != nil {
		return err
	}
	if !info.IsDir() {
		return inTheWay(info)
	}
	_, warning := restore(parent, path.Base(d.relative), info, d.wanted)
	return warning
}

// putDirectory stores the empty object that stands for a directory.
func (c *Copier) putDirectory(ctx context.Context, result Result, info fs.FileInfo, options PutOptions) Result {
	result.Name, result.Directory = withSlash(result.Name), true
	if c.isCollection(ctx, result.Name) {
		result.Outcome = Unchanged
		return result
	}
	options.Attributes = client.Attributes{ContentType: "application/x-directory", TTL: options.Attributes.TTL}
	result = c.put(ctx, result, strings.NewReader(""), client.PutOptions{File: info}, &options)
	if errors.Is(result.Err, client.ErrDenied) && !hopeless(result.Err) && hasEntries(result.Path) {
		// A key may cover the files and not the folder above them.
		result.Outcome, result.Err = Ignored, errNoFolderRight
	}
	return result
}

var errNoFolderRight = errors.New("the key may not store this directory's own time and mode")

func hasEntries(dir string) bool {
	entries, _ := os.ReadDir(dir)
	return len(entries) > 0
}

// isCollection reports a folder that S3 sees as a bucket. Its own object would have
// an empty key there, which no S3 client can read or delete.
func (c *Copier) isCollection(ctx context.Context, folder string) bool {
	name, rest, _ := strings.Cut(folder, "/")
	request := client.Request{Path: "/collections/" + name, Query: url.Values{"usage": {"false"}}}
	return name != "" && rest == "" && c.Store.Call(ctx, request, nil) == nil
}
