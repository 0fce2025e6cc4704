package disk

import (
	"testing"

	"hexad/internal/pasted/pastedtest"
)

func TestARecordThatAnEditorSavedAgain(t *testing.T) {
	r := newRig(t)
	shards, id, path := many(1, 100), r.status().ID, "/a/"+recordFile
	r.write(shards...)
	for form, text := range pastedtest.Saved(string(r.readFile(path))) {
		r.rewrite(path, func([]byte) []byte { return []byte(text) })
		r.crash(r.memory.Kill)
		if r.holds(shards...); r.status().ID != id {
			t.Errorf("%s: the server became another", form)
		}
	}
}
