package disk

import (
	"context"
	"errors"
	"io"
)

// container holds at most one shard under each key. It is a volume, or the files of
// one disk that have the same slot number.
type container interface {
	disk() *disk
	// open returns errVanished if there is definitely nothing under the key.
	open(k key, purpose purpose) (source, error)
	remove(k key) error
	// setAside moves whatever is under the key to the disk's garbage.
	setAside(k key) error
}

// purpose tells a container how much of a shard is about to be read.
type purpose int

const (
	toDescribe purpose = iota // the footer alone
	toServe
	toVerify
)

// source is the bytes of a stored shard.
type source interface {
	io.ReaderAt
	io.Closer
	size() int64
}

// streamer is a source that was opened to serve.
type streamer interface {
	// stream returns a range of the bytes, and takes over closing the source.
	stream(ctx context.Context, from, to int64) io.ReadCloser
}

var errVanished = errors.New("it has vanished from the disk")

// place is where one copy of a shard is. A shard normally has one; a crash
// between writing a copy and removing the one before leaves two.
type place struct {
	key       key
	container container
}

// open parses what is there. The caller closes the source.
func (p place) open(purpose purpose) (source, parsed, error) {
	src, err := p.container.open(p.key, purpose)
	if err != nil {
		return nil, parsed{}, err
	}
	found, err := parse(src, src.size())
	if err == nil && keyOf(found.Hash) != p.key {
		err = damaged("shard %s is in its place", found.ID)
	}
	if err != nil {
		_ = src.Close() // only read
		return nil, parsed{}, err
	}
	return src, found, nil
}

// storedCopy is a copy's place and the footer that was read from it.
type storedCopy struct {
	place
	footer
}

func (p place) describe() (storedCopy, error) {
	src, found, err := p.open(toDescribe)
	if err != nil {
		return storedCopy{}, err
	}
	_ = src.Close() // only read
	return storedCopy{p, found.footer}, nil
}
