// Package buffer pools the byte slices that stripes and blocks move through, in
// many sizes, so that none is more than a quarter larger than was asked for.
package buffer

import (
	"math/bits"
	"sync"
)

const (
	smallestBits = 11
	largestBits  = 22
	// Each doubling of size is split into 1<<stepBits classes. Objects often have a
	// power of two bytes, and their shards a little more than that.
	stepBits = 2
)

// The pools are shared by the whole process: they hold no state that anyone can
// observe, and separate ones would each keep their own idle memory.
var pools [(largestBits-smallestBits)<<stepBits + 1]sync.Pool

// Buffer is a borrowed slice. B may be re-sliced from its start.
type Buffer struct {
	B    []byte
	pool *sync.Pool
}

// Get borrows a buffer of length size, with arbitrary contents.
func Get(size int) *Buffer {
	if size > 1<<largestBits {
		return &Buffer{B: make([]byte, size)}
	}
	class, capacity := classOf(size)
	pool := &pools[class]
	if b, ok := pool.Get().(*Buffer); ok {
		b.B = b.B[:size]
		return b
	}
	return &Buffer{B: make([]byte, size, capacity), pool: pool}
}

// classOf rounds a size up to its class.
func classOf(size int) (class, capacity int) {
	if size <= 1<<smallestBits {
		return 0, 1 << smallestBits
	}
	power := bits.Len(uint(size-1)) - 1 // 1<<power < size <= 2<<power
	step := (size-1-1<<power)>>(power-stepBits) + 1
	return (power-smallestBits)<<stepBits + step, 1<<power + step<<(power-stepBits)
}

// Release gives the buffer back; nothing may use it afterwards. A nil Buffer may
// be released.
func (b *Buffer) Release() {
	if b != nil && b.pool != nil {
		b.pool.Put(b)
	}
}
