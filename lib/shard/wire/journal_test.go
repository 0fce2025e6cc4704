package wire_test

import (
	"encoding/hex"
	"errors"
	"reflect"
	"testing"

	"hexad/internal/tails"
	"hexad/lib/shard"
	"hexad/lib/shard/wire"
)

func TestAnAppendToATailKeepsItsFormat(t *testing.T) {
	a := tails.Append{ID: tails.ID{Stream: 1 << 63, Epoch: 2, Index: 3}, Offset: 4, Oldest: 5, Data: []byte("data")}
	head := wire.AppendTailHead(nil, "id", a)
	const want = "8000000000000000" + "0000000000000002" + "0000000000000003" + "0000000000000004" + "0000000000000005" + "0002" + "6964" + "05fe0102"
	if got := hex.EncodeToString(head) + hex.EncodeToString([]byte{byte(wire.AppendTail), byte(wire.Refused), byte(wire.TailClosed), byte(wire.BelowFloor)}); got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	for n := range head {
		if _, _, err := wire.ParseTailAppend(head[:n]); !errors.Is(err, shard.ErrInvalid) {
			t.Errorf("a body of %d bytes gave %v", n, err)
		}
	}
	if cluster, got, err := wire.ParseTailAppend(append(head, a.Data...)); err != nil || cluster != "id" || !reflect.DeepEqual(got, a) {
		t.Errorf("read %q and %+v: %v", cluster, got, err)
	}
}
