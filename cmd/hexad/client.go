package main

import (
	"context"
	"fmt"
	"strconv"
	"strings"
	"time"

	"hexad/internal/environment"
	"hexad/internal/filemeta"
	"hexad/internal/pasted"
	"hexad/lib/client"
	"hexad/lib/timespan"
)

type clientCommands struct {
	Put      putCommand      `cmd:"" help:"Store files, directories or a pipe."`
	Get      getCommand      `cmd:"" help:"Fetch an object, or a whole folder."`
	Ls       listCommand     `cmd:"" help:"List objects and folders."`
	Rm       removeCommand   `cmd:"" help:"Delete objects, or remove versions for good."`
	Versions versionsCommand `cmd:"" help:"List the versions of an object."`
	Find     findCommand     `cmd:"" help:"Search by name, type, size, date, metadata or content."`
	Log      logCommand      `cmd:"" help:"List what has changed, or follow the changes as they happen."`
	Share    shareCommand    `cmd:"" help:"Print a link that works without a key, for a time."`
}

// spanFlag is a length of time in the API's units, which go up to years.
type spanFlag time.Duration

func (s *spanFlag) UnmarshalText(text []byte) error {
	span, err := environment.ParseSpan(string(text))
	if err != nil {
		return err
	}
	if span == 0 {
		return fmt.Errorf("%q is not %s", text, timespan.Form)
	}
	*s = spanFlag(span)
	return nil
}

// versionFlag is never 0 if it was given, so that a script's empty or failed
// lookup cannot come to mean "the latest".
type versionFlag int64

func (v *versionFlag) UnmarshalText(text []byte) error {
	number, err := strconv.ParseUint(strings.TrimPrefix(pasted.Clean(string(text)), "v"), 10, 63)
	if err != nil || number == 0 {
		return fmt.Errorf("%q is not a version's number, as `hexad versions` lists them", text)
	}
	*v = versionFlag(number)
	return nil
}

// folderPrefix is what the names in a folder start with. "" is the whole store.
func folderPrefix(name string) string {
	if name == "" || strings.HasSuffix(name, "/") {
		return name
	}
	return name + "/"
}

// firstUnder returns the first current object whose name starts with prefix, or
// the zero Object.
func firstUnder(ctx context.Context, store *client.Client, prefix string) (client.Object, error) {
	for object, err := range store.List(ctx, client.ListQuery{Prefix: prefix, Limit: 1}) {
		return object, err
	}
	return client.Object{}, nil
}

// isFolder is false if the store will not say.
func isFolder(ctx context.Context, store *client.Client, name string) bool {
	first, _ := firstUnder(ctx, store, folderPrefix(name))
	return first.Name != ""
}

// isDirectory reports an object that put has stored for a directory's time and mode.
func isDirectory(o client.Object) bool { return filemeta.IsDirectory(o.Name, o.Size, o.Meta) }

// statFile is Stat for a command that takes one object, and not a folder.
func statFile(ctx context.Context, store *client.Client, name string, version versionFlag) (client.Object, error) {
	object, err := store.Stat(ctx, name, int64(version))
	if err == nil && isDirectory(object) {
		return object, notFound("%q is a folder, not a file", name)
	}
	return object, err
}

func notFound(format string, args ...any) error {
	return &exitError{exitNotFound, fmt.Sprintf(format, args...)}
}
