// Command dataServer keeps shards on this machine's disks for a Hexad cluster.
package main

import (
	"hexad/dataServer/server"
	"hexad/lib/vfs"
)

func main() { server.Main(vfs.OS{}) }
