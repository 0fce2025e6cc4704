package disk

import (
	"bytes"
	"testing"

	"hexad/internal/tails"
	"hexad/internal/tails/tailstest"
	"hexad/lib/shard"
	"hexad/lib/shard/shardtest"
)

func TestAFullFileSystemTakesAppendsUntilItIsEmptied(t *testing.T) {
	r, garbage := newJournalRig(t), shardtest.New(1, 0, large)
	r.write(garbage)
	r.must(r.record(tails.Ledger{Counter: 1}))
	whole := len(r.readFile("/a/" + spareFile))
	r.memory.SetCapacity(r.memory.Used())

	var appended []byte
	var err error
	for counter := tails.Epoch(2); err == nil; counter++ {
		if err = r.append(1, len(appended), 10*entry); err == nil {
			appended = append(appended, tailstest.Bytes(len(appended), 10*entry)...)
		}
		r.must(r.record(tails.Ledger{Counter: counter}))
	}
	if r.wantError("an append beyond the spare", err, shard.ErrNoSpace); len(appended) < 250*entry {
		t.Fatalf("only %d bytes were appended", len(appended))
	}

	// The writer can still make that one void, the ledger can rise, and so garbage can go.
	r.memory.SetCapacity(r.memory.Used())
	r.must(r.append(2, 0, 60))
	r.must(r.record(tails.Ledger{Counter: 1000}))
	if r.wantDurable(tails.Ledger{Counter: 1000}); !bytes.HasPrefix(r.tail(1), appended) {
		t.Error("the tail has lost appends")
	}
	r.mustPurge(garbage)
	r.must(r.record(tails.Ledger{}))
	if got := len(r.readFile("/a/" + spareFile)); got != whole {
		t.Errorf("with room again the spare has %d of %d bytes", got, whole)
	}
}
