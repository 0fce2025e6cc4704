package disk

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"

	"hexad/lib/buffer"
	"hexad/lib/shard"
	"hexad/lib/vfs"
	"hexad/lib/volume"
)

// shardVolume is a volume used as a container of shards.
type shardVolume struct {
	*volume.Volume
	owner   *disk
	writers int // appends under way; guarded by volumes.mu

	accounting   sync.Mutex
	used, stored int64
}

func isVolume(cont container) bool {
	_, is := cont.(*shardVolume)
	return is
}

func (n *shardVolume) disk() *disk { return n.owner }

// account updates the disk's byte counts from the volume's statistics.
func (n *shardVolume) account() {
	n.accounting.Lock()
	defer n.accounting.Unlock()
	stats := n.Stats()
	n.setAccounts(stats.Size+stats.Needles*volume.IndexEntrySize, stats.LiveBytes)
}

func (n *shardVolume) setAccounts(used, stored int64) {
	n.owner.space.used.Add(used - n.used)
	n.owner.space.stored.Add(stored - n.stored)
	n.used, n.stored = used, stored
}

// open makes one read of the disk. Only verifying uses the needle's own checksum: blocks and
// trailer have theirs, and rot in one block should not deny a reader the others.
func (n *shardVolume) open(k key, purpose purpose) (src source, err error) {
	switch purpose {
	case toDescribe:
		tail := &tailSource{}
		tail.length, err = n.ReadAt(uint64(k), tail.footer[:], -footerSize)
		src = tail
	case toServe:
		src, err = n.openToServe(k)
	case toVerify:
		n.DropCache(uint64(k))
		var found volume.Found
		found, err = n.Read(uint64(k))
		src = checkedSource{&memorySource{data: found.Data}, found}
	}
	switch {
	case err == nil:
		return src, nil
	case errors.Is(err, volume.ErrNotFound):
		return nil, errVanished
	case isDamagedNeedle(err):
		return nil, fmt.Errorf("%w: %w", shard.ErrDamaged, err)
	}
	return nil, err
}

func isDamagedNeedle(err error) bool {
	return errors.Is(err, volume.ErrDamaged) || errors.Is(err, volume.ErrRange) || errors.Is(err, io.ErrUnexpectedEOF)
}

func (n *shardVolume) openToServe(k key) (source, error) {
	if size, _ := n.Lookup(uint64(k)); size > largestCopied {
		if section, ok := n.OpenCached(uint64(k)); ok {
			return fileSource{section.File, section.Offset, section.Size}, nil
		}
	}
	return n.readUnchecked(k)
}

func (n *shardVolume) readUnchecked(k key) (*memorySource, error) {
	size, err := n.Lookup(uint64(k))
	if err != nil {
		return nil, err
	}
	buf := buffer.Get(size)
	if _, err := n.ReadAt(uint64(k), buf.B, 0); err != nil {
		buf.Release()
		return nil, err
	}
	return &memorySource{data: buf.B, borrowed: buf}, nil
}

func (n *shardVolume) remove(k key) error {
	defer n.account()
	return n.Delete(context.Background(), uint64(k))
}

// setAside copies the needle's data to the garbage, unless the volume has lost it.
func (n *shardVolume) setAside(k key) error {
	src, err := n.readUnchecked(k)
	if err == nil {
		defer src.Close()
		err = n.owner.garbage.take(k.String(), src.size(), func(path string) error {
			return vfs.WriteFile(n.owner.fs, path, src.data)
		})
	}
	if err != nil && !isDamagedNeedle(err) {
		return err
	}
	return n.remove(k)
}

// tailSource is a shard of which only the footer has been read.
type tailSource struct {
	footer [footerSize]byte
	length int
}

func (t *tailSource) size() int64  { return int64(t.length) }
func (t *tailSource) Close() error { return nil }

func (t *tailSource) ReadAt(p []byte, offset int64) (int, error) {
	if offset != t.size()-footerSize || len(p) != footerSize {
		return 0, errors.ErrUnsupported
	}
	return copy(p, t.footer[:]), nil
}

// checkedSource is a shard whose needle has passed its checksum.
type checkedSource struct {
	*memorySource
	found volume.Found
}

func (c checkedSource) Close() error {
	c.found.Release()
	return nil
}
