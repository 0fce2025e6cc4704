package mirror

import (
	"context"
	"fmt"
	"io"
	"iter"
	"os"
	"path/filepath"
	"strings"

	"hexad/lib/client"
)

func resultOf(object client.Object, path string) Result {
	return Result{Name: object.Name, Path: path, Version: object.Version, Size: object.Size, Hash: object.Hash}
}

// GetStream writes an object to out. A mismatch is found only at the end, when
// the bytes have gone, so whoever takes them must heed the Result.
func (c *Copier) GetStream(ctx context.Context, object client.Object, out io.Writer, path string) error {
	return c.performOne(ctx, task{name: object.Name, size: object.Size, run: func(ctx context.Context, progress client.Progress) Result {
		result := resultOf(object, path)
		if err := c.Store.Download(ctx, object, out, client.DownloadOptions{Progress: progress}); err != nil {
			return result.failed(err)
		}
		result.Outcome, result.Unverified = Copied, !object.Verifiable()
		return result
	}})
}

// GetFile downloads an object to a path that the user has chosen, and which is
// therefore followed if it is a link, unless the object is one too. A file that is
// there keeps its mode.
func (c *Copier) GetFile(ctx context.Context, object client.Object, path string) error {
	real, err := filepath.EvalSymlinks(path)
	if err != nil || c.record(object, false).IsLink() {
		real = path
	}
	dir, base := filepath.Split(real)
	return c.getOne(ctx, object, dir, base, path, true)
}

// GetInto downloads an object into dir, under the last element of its name.
func (c *Copier) GetInto(ctx context.Context, object client.Object, dir string) error {
	base, err := LastElement(object.Name)
	if err != nil {
		return err
	}
	return c.getOne(ctx, object, dir, base, withSlash(dir)+base, false)
}

func (c *Copier) getOne(ctx context.Context, object client.Object, dir, base, shown string, named bool) error {
	into, err := openTarget(dir)
	if err != nil {
		return err
	}
	defer into.root.Close()
	into.named = named
	return c.performOne(ctx, c.download(into, object, base, shown))
}

// LastElement is what follows the last slash of name, if that can name a file.
func LastElement(name string) (string, error) {
	base := name[strings.LastIndexByte(name, '/')+1:]
	if err := checkElement(base); err != nil {
		return "", fmt.Errorf("%w; say where to save it", err)
	}
	return base, nil
}

// GetTree downloads the objects whose names start with prefix into dir, at the
// paths that the rest of their names spell. If dir exists, it keeps its mode.
func (c *Copier) GetTree(ctx context.Context, prefix, dir string) error {
	into, err := openTarget(dir)
	if err != nil {
		return err
	}
	defer into.root.Close()
	into.tree = true
	folders := &directories{Copier: c, into: into}
	defer folders.finish()
	return c.perform(ctx, func(ctx context.Context) iter.Seq2[task, error] {
		return func(yield func(task, error) bool) {
			var plan layout
			for object, err := range c.Store.List(ctx, client.ListQuery{Prefix: prefix}) {
				if err != nil {
					yield(task{}, fmt.Errorf("listing %q: %w", prefix, err))
					return
				}
				if !yield(c.treeTask(folders, &plan, object, prefix, dir), nil) {
					return
				}
			}
		}
	}, hopeless)
}

func (c *Copier) treeTask(folders *directories, plan *layout, object client.Object, prefix, dir string) task {
	relative, ok := strings.CutPrefix(object.Name, prefix)
	if !ok {
		return settled(resultOf(object, "").failed(fmt.Errorf("%w: the server listed it under %q", ErrUnmappable, prefix)))
	}
	folder, err := plan.place(relative, object.Size)
	if err != nil {
		return settled(resultOf(object, "").failed(err))
	}
	shown := withSlash(dir) + relative
	if !folder {
		return c.download(folders.into, object, relative, shown)
	}
	return folders.task(object, relative, shown)
}

func openTarget(dir string) (*target, error) {
	if dir == "" {
		dir = "."
	}
	_, missing := os.Stat(dir)
	if err := os.MkdirAll(dir, 0o777); err != nil {
		return nil, err
	}
	root, err := os.OpenRoot(dir)
	if err != nil {
		return nil, err
	}
	return &target{root: root, made: missing != nil, claimed: map[fileID]struct{}{}}, nil
}
