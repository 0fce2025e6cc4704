// Command dataServer is the real data server on disks that the fault suite controls
// through the directory HEXAD_FAULTS. Every end of it is a power loss.
package main

import (
	"log"
	"os"

	"hexad/dataServer/server"
	"hexad/lib/vfs/faultfs"
)

func main() {
	fs, err := faultfs.Process(os.Getenv("HEXAD_FAULTS"))
	if err != nil {
		log.Fatalf("HEXAD_FAULTS: %v", err)
	}
	server.Main(fs)
}
