package mirror

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"iter"
	"maps"
	"os"
	"path"
	"strings"

	"hexad/internal/filemeta"
	"hexad/lib/client"
	"hexad/lib/content"
)

// Source is a file and its name, or a directory and the name that its files go under.
type Source struct{ Path, Name string }

// PutOptions apply to every file of an upload.
type PutOptions struct {
	// Attributes are given to each file. A directory gets only the TTL.
	Attributes client.Attributes
	// Force adds a version even where the latest has the same bytes.
	Force bool
	// Exclude has patterns, as for path.Match, of the files and directories to leave
	// out: by their own names, or by their paths below the source.
	Exclude []string
	// FollowLinks stores what symbolic links inside a directory point to, in place
	// of the links.
	FollowLinks bool
	// Journal, if set, lets a later process resume these uploads.
	Journal *Journal
}

// Put stores files and directories.
func (c *Copier) Put(ctx context.Context, sources []Source, options PutOptions) error {
	for _, pattern := range options.Exclude {
		if pattern == "" {
			return errors.New("a pattern to exclude is empty")
		}
		if _, err := path.Match(pattern, ""); err != nil {
			return fmt.Errorf("%q: %w", pattern, err)
		}
	}
	entry := func(here Result, info fs.FileInfo) task {
		switch {
		case info.IsDir():
			return task{name: withSlash(here.Name), run: func(ctx context.Context, _ client.Progress) Result {
				return c.putDirectory(ctx, here, info, options)
			}}
		case info.Mode().IsRegular():
			return task{name: here.Name, size: info.Size(), run: func(ctx context.Context, progress client.Progress) Result {
				return c.putFile(ctx, here, &options, progress)
			}}
		}
		return task{name: here.Name, run: func(ctx context.Context, _ client.Progress) Result { return c.putLink(ctx, here, info, options) }}
	}
	return c.perform(ctx, func(context.Context) iter.Seq2[task, error] {
		return func(yield func(task, error) bool) {
			for _, source := range sources {
				if w := (walker{&options, c.BytesOnly, source, entry, yield}); !w.visit("", nil) {
					return
				}
			}
		}
	}, func(err error) bool { return hopeless(err) || errors.Is(err, client.ErrUnavailable) })
}

func (c *Copier) putFile(ctx context.Context, result Result, options *PutOptions, progress client.Progress) Result {
	file, err := os.Open(result.Path)
	if err != nil {
		return result.failed(err)
	}
	defer file.Close()
	before, err := file.Stat()
	if err != nil {
		return result.failed(err)
	}
	result.Size = before.Size()
	put := client.PutOptions{Progress: progress}
	if !c.BytesOnly {
		put.File = before
	}
	result = c.put(ctx, result, file, put, options)
	after, err := file.Stat()
	changed := err == nil && (after.Size() != before.Size() || !after.ModTime().Equal(before.ModTime()))
	switch {
	case changed && (errors.Is(result.Err, client.ErrDigest) || errors.Is(result.Err, io.ErrUnexpectedEOF)):
		return result.failed(errors.New("the file changed while it was being read, and was not stored"))
	case changed && result.Outcome != Failed && result.Outcome != Kept:
		return result.failed(fmt.Errorf("the file changed while it was being read, so version %d may differ from it", result.Version))
	}
	return result
}

func (c *Copier) putLink(ctx context.Context, result Result, info fs.FileInfo, options PutOptions) Result {
	to, err := os.Readlink(result.Path)
	if err != nil {
		return result.failed(err)
	}
	// Only its mode says that it is a link, so the caller's metadata may not replace that.
	options.Attributes.ContentType, options.Attributes.Meta = "inode/symlink", maps.Clone(options.Attributes.Meta)
	maps.DeleteFunc(options.Attributes.Meta, func(key, _ string) bool { return strings.EqualFold(key, filemeta.ModeKey) })
	result.Size = int64(len(to))
	return c.put(ctx, result, strings.NewReader(to), client.PutOptions{File: info}, &options)
}

// put takes in put what is particular to this file, and in options what all share.
func (c *Copier) put(ctx context.Context, result Result, data io.ReaderAt, put client.PutOptions, options *PutOptions) Result {
	put.Attributes, put.Force, put.IfAbsent = options.Attributes, options.Force, c.KeepExisting
	if options.Journal != nil && result.Size > client.ResumableAbove {
		if entry := options.Journal.open(c.Store.Server(), result.Name); entry != nil {
			defer entry.close()
			put.Resume, put.Save = entry.ticket, entry.save
		}
	}
	stored, err := c.Store.Put(ctx, result.Name, data, result.Size, put)
	switch {
	case c.KeepExisting && errors.Is(err, client.ErrPrecondition):
		result.Outcome = Kept
		return result
	case err != nil:
		return result.failed(err)
	case stored.Unchanged:
		result.Outcome = Unchanged
	case stored.Reused:
		result.Outcome = Reused
	default:
		result.Outcome = Copied
	}
	result.Version, result.Hash, result.ResumedAt = stored.Version, stored.Hash, stored.ResumedAt
	return result
}

// PutStream stores what a pipe gives. The digest must be known before the first
// byte is sent, so the stream is first copied to a temporary file. If ctx ends, a
// Read of the stream may still be under way when PutStream returns.
func (c *Copier) PutStream(ctx context.Context, stream io.Reader, source Source, options PutOptions) error {
	spool, err := os.CreateTemp("", "hexad-")
	if err != nil {
		return fmt.Errorf("a pipe needs room in TMPDIR: %w", err)
	}
	defer spool.Close()
	// Without a name, not even a kill leaves it behind.
	if err := os.Remove(spool.Name()); err != nil {
		return err
	}
	sum, result := sha256.New(), Result{Name: source.Name, Path: source.Path}
	spooled := make(chan error, 1)
	go func() {
		var err error
		result.Size, err = io.Copy(io.MultiWriter(spool, sum), stream)
		spooled <- err
	}()
	select {
	case <-ctx.Done():
		return ctx.Err()
	case err := <-spooled:
		if err != nil {
			return fmt.Errorf("copying %s to a file in TMPDIR: %w", source.Path, err)
		}
	}
	return c.performOne(ctx, task{name: source.Name, size: result.Size, run: func(ctx context.Context, progress client.Progress) Result {
		return c.put(ctx, result, spool, client.PutOptions{Digest: content.Hash(sum.Sum(nil)), Progress: progress}, &options)
	}})
}

func (c *Copier) performOne(ctx context.Context, only task) error {
	return c.perform(ctx, func(context.Context) iter.Seq2[task, error] {
		return func(yield func(task, error) bool) { yield(only, nil) }
	}, hopeless)
}
