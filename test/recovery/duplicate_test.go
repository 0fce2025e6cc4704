package recovery

import (
	"testing"

	"hexad/lib/content"
	"hexad/test/harness"
)

// Nothing reads the damaged content before it is written again, and no upkeep runs.
func TestAWriteHealsItsDamagedTwin(t *testing.T) {
	t.Parallel()
	options := eager()
	options.Env["UPKEEP"], options.APIServers = "false", 1
	harness.BothStopped(t, &programs, options, func(t *testing.T, store *harness.Store) {
		w := newWorld(t, store)
		for _, size := range []int{1000, fileSize} {
			data := w.unique(size)
			w.write("twin", data, "")
			for _, root := range w.Roots[:3] {
				extents, err := harness.FindShards(root, content.Sum(data))
				if check(t, err); len(extents) != 1 {
					t.Fatalf("%s has the shards %v, want one", root, extents)
				}
				check(t, extents[0].Flip(100))
			}
			w.write("twin", data, "")
		}
		// A cluster then loses two sound shards, so that a read needs all three that were damaged.
		w.verify()
		for _, server := range w.Data[min(4, len(w.Data)):] {
			server.Kill()
		}
		w.verify()
	})
}
