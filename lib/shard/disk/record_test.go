package disk

import (
	"reflect"
	"slices"
	"testing"

	"hexad/internal/pasted/pastedtest"
	"hexad/internal/tails"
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

func TestNoFlippedBitChangesALedgerUnnoticed(t *testing.T) {
	r := newJournalRig(t)
	r.must(r.record(tails.Ledger{Counter: 91, Servers: 6, Floor: 20, Origin: 1, Blank: 1}))
	d, path := r.set.inService()[0], "/a/"+recordFile
	sound := r.readFile(path)
	want, err := d.readRecord()
	r.must(err)
	for bit := range 8 * len(sound) {
		flipped := slices.Clone(sound)
		flipped[bit/8] ^= 1 << (bit % 8)
		r.rewrite(path, func([]byte) []byte { return flipped })
		if got, err := d.readRecord(); err == nil && !reflect.DeepEqual(got, want) {
			t.Fatalf("this is believed:\n%s", flipped)
		}
	}
}
