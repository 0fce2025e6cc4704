package mirror

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"iter"
	"os"
	"path"

	"hexad/lib/client"
	"hexad/lib/content"
)

// Source is a file and its name, or a directory and the name that its files go under.
type Source struct{ Path, Name string }

// PutOptions apply to every file of an upload.
type PutOptions struct {
	// Attributes are given to each version.
	Attributes client.Attributes
	// Force adds a version even where the latest has the same bytes.
	Force bool
	// Exclude has patterns, as for path.Match, of the files and directories to leave
	// out: by their own names, or by their paths below the source.
	Exclude []string
	// FollowLinks stores what symbolic links inside a directory point to.
	FollowLinks bool
	// Journal, if set, lets a later process resume these uploads.
	Journal *Journal
}

// Put stores files and directories.
func (c *Copier) Put(ctx context.Context, sources []Source, options PutOptions) error {
	for _, pattern := range options.Exclude {
		if _, err := path.Match(pattern, ""); err != nil {
			return fmt.Errorf("%q: %w", pattern, err)
		}
	}
	file := func(path, name string, size int64) task {
		return task{name: name, size: size, run: func(ctx context.Context, progress client.Progress) Result {
			return c.putFile(ctx, Result{Path: path, Name: name}, &options, progress)
		}}
	}
	return c.perform(ctx, func(context.Context) iter.Seq2[task, error] {
		return func(yield func(task, error) bool) {
			for _, source := range sources {
				if w := (walker{&options, source, file, yield}); !w.visit("", nil) {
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
	result = c.put(ctx, result, file, content.Hash{}, options, progress)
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

func (c *Copier) put(ctx context.Context, result Result, data io.ReaderAt, digest content.Hash, options *PutOptions, progress client.Progress) Result {
	put := client.PutOptions{
		Attributes: options.Attributes, Digest: digest, Force: options.Force, IfAbsent: c.KeepExisting, Progress: progress,
	}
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
		return c.put(ctx, result, spool, content.Hash(sum.Sum(nil)), &options, progress)
	}})
}

func (c *Copier) performOne(ctx context.Context, only task) error {
	return c.perform(ctx, func(context.Context) iter.Seq2[task, error] {
		return func(yield func(task, error) bool) { yield(only, nil) }
	}, hopeless)
}
