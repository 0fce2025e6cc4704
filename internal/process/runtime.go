package process

import (
	"os"
	"runtime"
)

const heapFloor = 8 << 20

// TuneRuntime suits Go's runtime to a server that syncs so many disks, unless the
// environment says how to run. The caller keeps it in effect by deferring the function returned.
func TuneRuntime(disks int) (done func()) {
	// A goroutine keeps its processor for a while after it blocks in a sync, so on a
	// small machine a few syncs would stop all other work.
	if os.Getenv("GOMAXPROCS") == "" && runtime.GOMAXPROCS(0) <= disks {
		runtime.GOMAXPROCS(disks + 1)
	}
	// The live heap is so small that the collector would run hundreds of times a
	// second. These bytes are never touched, and so take no memory themselves.
	var ballast []byte
	if os.Getenv("GOGC") == "" {
		ballast = make([]byte, heapFloor)
	}
	return func() { runtime.KeepAlive(ballast) }
}
