package harness

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"time"

	"hexad/lib/content"
	"hexad/lib/shard"
	"hexad/lib/shard/disk"
)

// A shard's footer, as docs/formats.md gives it.
const (
	footerSize   = 72
	footerLength = 48
	footerNumber = 62
	footerMagic  = 64
	spanStripes  = 32
	entrySize    = 16
)

// Extent is where one shard's blocks lie on a disk.
type Extent struct {
	Path           string
	Offset, Length int64
	Number         int
	// Needle is set if other shards share the file.
	Needle bool
}

// FindShards searches a storage root's bytes for the shards of some content. It
// also finds needles that were deleted but not yet compacted away.
func FindShards(root string, hash content.Hash) ([]Extent, error) {
	hex := hash.Hex()
	files, err := filepath.Glob(filepath.Join(root, "objects", hex[:2], hex[:14]+".*"))
	if err != nil {
		return nil, err
	}
	volumes, err := filepath.Glob(filepath.Join(root, "volumes", "*.dat"))
	if err != nil {
		return nil, err
	}
	var extents []Extent
	for i, path := range append(files, volumes...) {
		data, err := os.ReadFile(path)
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return nil, err
		}
		for at := bytes.LastIndex(data, hash[:]); at >= 0; at = bytes.LastIndex(data[:at], hash[:]) {
			footer := data[at:]
			if len(footer) < footerSize || !bytes.HasPrefix(footer[footerMagic:], []byte("HXSH")) {
				continue
			}
			size, length := int64(binary.BigEndian.Uint64(footer[footerLength-8:])), int64(binary.BigEndian.Uint64(footer[footerLength:]))
			table := max(shard.Stripes(size)-1, 0) / spanStripes * entrySize
			extents = append(extents, Extent{
				Path: path, Offset: int64(at) - table - length, Length: length, Number: int(footer[footerNumber]), Needle: i >= len(files),
			})
		}
	}
	return extents, nil
}

// Flip inverts one bit, so many bytes into the shard. Flipping it again mends it.
func (e Extent) Flip(at int64) error {
	file, err := os.OpenFile(e.Path, os.O_RDWR, 0)
	if err != nil {
		return err
	}
	var b [1]byte
	if _, err = file.ReadAt(b[:], e.Offset+at); err == nil {
		b[0] ^= 0x10
		_, err = file.WriteAt(b[:], e.Offset+at)
	}
	return errors.Join(err, file.Close())
}

// TempFiles lists what lies in the data servers' temp directories.
func (s *Store) TempFiles() ([]string, error) {
	return filepath.Glob(filepath.Join(s.options.Dir, "data", "*", "temp", "*"))
}

// ListShards lists all the shards of one data server.
func ListShards(ctx context.Context, server shard.Keeper) ([]shard.Entry, error) {
	const page = 1024
	var all []shard.Entry
	for after := (shard.ID{}); ; after = all[len(all)-1].ID {
		entries, err := server.List(ctx, after, page)
		if all = append(all, entries...); err != nil || len(entries) < page {
			return all, err
		}
	}
}

// StoppedShards lists the shards under the root of a server that is not running.
func StoppedShards(ctx context.Context, root string) ([]shard.Entry, error) {
	store, err := disk.Open(disk.Config{Roots: []string{root}, Grace: time.Hour, Log: slog.New(slog.DiscardHandler)})
	if err != nil {
		return nil, err
	}
	entries, err := ListShards(ctx, store)
	return entries, errors.Join(err, store.Close())
}
