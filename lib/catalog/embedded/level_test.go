package embedded

import (
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"hexad/internal/formats"
	. "hexad/lib/catalog/catalogtest"
)

func TestTheLevelOutlastsTheProcessAndDecidesTheForm(t *testing.T) {
	fs := vfs.NewMem()
	for level := formats.First; level <= formats.Latest; level++ {
		c, err := OpenOn(fs, "catalog", nil)
		Check(t, err)
		Check(t, c.RaiseLevel(t.Context(), level))
		Check(t, c.Close())

		c, err = OpenOn(fs, "catalog", nil)
		Check(t, err)
		Equal(t, "level", c.Level(), level)
		Commit(t, c, Object("a", "x"))
		data, err := get(c.db, spaceCurrent.key("a"), asText)
		Check(t, err)
		Equal(t, "format", data[0], byte(level))
		Check(t, c.Close())
	}
}
