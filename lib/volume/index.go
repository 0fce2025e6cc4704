package volume

import (
	"hash/crc32"

	"hexad/lib/buffer"
	"hexad/lib/vfs"
)

const (
	// The index is written when it lags by either of these, which bounds what
	// start-up must scan after a crash.
	indexLagEntries = 256
	indexLagBytes   = 4 << 20

	indexReadSize = 1 << 20
)

// indexWriter appends to an index file, lazily. The file is only a cache, so its
// first failure ends the writing and harms nothing but the next start-up's speed.
type indexWriter struct {
	file    vfs.File
	err     error
	written int64
	chain   uint32 // of every entry added, written or not
	pending []byte
	lag     int64 // bytes of the volume that pending describes
}

// add takes the entries of needles that are synced.
func (w *indexWriter) add(entries ...entry) {
	for _, e := range entries {
		w.pending = e.appendTo(w.pending)
		w.chain = crc32.Update(w.chain, castagnoli, w.pending[len(w.pending)-IndexEntrySize:])
		if w.lag += e.footprint(); w.lag >= indexLagBytes || len(w.pending) >= indexLagEntries*IndexEntrySize {
			w.flush()
		}
	}
}

func (w *indexWriter) flush() {
	if w.err == nil && len(w.pending) > 0 {
		_, w.err = w.file.WriteAt(w.pending, w.written)
		w.written += int64(len(w.pending))
	}
	w.pending, w.lag = w.pending[:0], 0
}

// indexed is what an index file proves about its volume.
type indexed struct {
	table   table
	entries int64
	chain   uint32
	end     int64 // of the last needle
}

func nothingIndexed(s salt) indexed { return indexed{chain: s.chainSeed(), end: EmptySize} }

// readIndex loads an index as far as it is in order and inside the volume, and
// checks that much against the chain in the last needle. If that fails, nothing
// of it is believed.
func readIndex(index, data vfs.File, s salt, dataSize int64) (indexed, error) {
	size, err := index.Size()
	if err != nil {
		return nothingIndexed(s), err
	}
	size -= size % IndexEntrySize
	chunk := buffer.Get(int(min(size, indexReadSize)))
	defer chunk.Release()
	found := nothingIndexed(s)
	var last entry
	for at := int64(0); at < size && at == found.entries*IndexEntrySize; at += indexReadSize {
		b := chunk.B[:min(size-at, indexReadSize)]
		if err := vfs.ReadFull(index, b, at); err != nil {
			return nothingIndexed(s), err
		}
		n := 0
		for ; n < len(b); n += IndexEntrySize {
			e := parseEntry(b[n:])
			if e.offset() < found.end || e.end() > dataSize || (e.size > MaxNeedleSize && !e.deleted()) {
				break
			}
			found.table.put(e)
			found.entries++
			found.end, last = e.end(), e
		}
		found.chain = crc32.Update(found.chain, castagnoli, b[:n])
	}
	if found.entries == 0 {
		return found, nil
	}
	b := make([]byte, headerSize)
	if err := vfs.ReadFull(data, b, last.offset()); err != nil {
		return nothingIndexed(s), err
	}
	if h, ok := parseHeader(b, s, last.offset()); !ok || h.chain != found.chain {
		return nothingIndexed(s), nil
	}
	return found, nil
}
