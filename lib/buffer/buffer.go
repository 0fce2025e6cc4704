// Package buffer pools the byte slices that stripes and blocks move through, in
// sizes that double, so that a small request does not hold a large buffer.
package buffer

import (
	"math/bits"
	"sync"
)

const (
	smallestBits = 11
	largestBits  = 22
)

// The pools are shared by the whole process: they hold no state that anyone can
// observe, and separate ones would each keep their own idle memory.
var pools [largestBits - smallestBits + 1]sync.Pool

// Buffer is a borrowed slice. B may be re-sliced from its start.
type Buffer struct {
	B    []byte
	pool *sync.Pool
}

// Get borrows a buffer of length size, with arbitrary contents.
func Get(size int) *Buffer {
	class := max(bits.Len(uint(max(size, 1)-1)), smallestBits)
	if class > largestBits {
		return &Buffer{B: make([]byte, size)}
	}
	pool := &pools[class-smallestBits]
	if b, ok := pool.Get().(*Buffer); ok {
		b.B = b.B[:size]
		return b
	}
	return &Buffer{B: make([]byte, size, 1<<class), pool: pool}
}

// Release gives the buffer back; nothing may use it afterwards. A nil Buffer may
// be released.
func (b *Buffer) Release() {
	if b != nil && b.pool != nil {
		b.pool.Put(b)
	}
}
