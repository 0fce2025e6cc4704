package transfer

// growStack gives a new goroutine, in one cheap step, the stack that a call into a
// store needs. Growing it piecemeal from deep inside that call took an eighth of
// the CPU of a small read.
//
//go:noinline
func growStack(at int) byte {
	var space [6 << 10]byte
	return space[at]
}
