package objecttest

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"hexad/lib/content"
	"hexad/lib/shard"
)

// Rot flips a bit on the disk in one block of each numbered shard of a content, which no
// server notices before it reads that block. The content must not be repetitive.
func (r *Rig) Rot(hash content.Hash, stripe int64, numbers ...int) {
	r.t.Helper()
	for _, number := range numbers {
		path, offset := r.FindBlock(hash, number, stripe)
		file, err := os.OpenFile(path, os.O_RDWR, 0)
		check(r.t, err)
		var b [1]byte
		_, readErr := file.ReadAt(b[:], offset+shard.BlockHeaderSize)
		b[0] ^= 1
		_, writeErr := file.WriteAt(b[:], offset+shard.BlockHeaderSize)
		check(r.t, errors.Join(readErr, writeErr, file.Close()))
	}
}

// FindBlock returns the file, a volume or the shard's own, that has a block, and its offset there.
func (r *Rig) FindBlock(hash content.Hash, number int, stripe int64) (path string, offset int64) {
	r.t.Helper()
	location, err := r.Store.Locate(r.t.Context(), hash)
	check(r.t, err)
	server := r.Holders(hash)[number]
	stream, err := server.disk.Read(r.t.Context(), shard.ID{Hash: hash, Edition: location.Best().Edition, Number: number}, stripe, 1)
	check(r.t, err)
	block, err := io.ReadAll(stream)
	check(r.t, errors.Join(err, stream.Close()))

	check(r.t, filepath.WalkDir(server.Root, func(name string, entry fs.DirEntry, err error) error {
		var data []byte
		if err == nil && entry.Type().IsRegular() {
			data, err = os.ReadFile(name)
		}
		if errors.Is(err, fs.ErrNotExist) {
			return nil // the server has just removed it
		}
		if i := bytes.Index(data, block); i >= 0 {
			path, offset = name, int64(i)
			return fs.SkipAll
		}
		return err
	}))
	if path == "" {
		r.t.Fatalf("no file of %s has block %d of shard %d of %s", server.Address, stripe, number, hash)
	}
	return path, offset
}
