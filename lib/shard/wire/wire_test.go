package wire_test

import (
	"bufio"
	"bytes"
	"encoding/hex"
	"strings"
	"testing"

	"hexad/lib/content"
	"hexad/lib/shard"
	"hexad/lib/shard/wire"
)

// Servers are upgraded one at a time, so these bytes change only with wire.Protocol.
func TestTheFormatIsFixed(t *testing.T) {
	info := shard.Info{ID: shard.ID{Hash: content.Hash{0xaa}, Edition: 0x0102030405060708, Number: 5}, Size: 4096}
	id := "aa" + strings.Repeat("00", 31) + "0102030405060708" + "00000005"
	for _, c := range []struct {
		got  []byte
		want string
	}{
		{wire.AppendHeader(nil, 7, wire.Locate, 258), "00000102" + "00000007" + "03"},
		{wire.AppendHeader(nil, 7, wire.Offer, 0), "00000000" + "00000007" + "04"},
		{wire.AppendInfo(nil, info), id + "0000000000001000"},
		{wire.AppendExtent(nil, info.ID, 3, 2), id + "0000000000000003" + "0000000000000002"},
		{[]byte{byte(wire.CausesOf(shard.ErrNotFound)), byte(wire.CausesOf(shard.ErrInvalid))}, "0140"},
	} {
		if got := hex.EncodeToString(c.got); got != c.want {
			t.Errorf("got %s, want %s", got, c.want)
		}
	}
	if got := wire.ParseInfo(wire.AppendInfo(nil, info)); got != info {
		t.Errorf("got %+v", got)
	}
	if got := wire.Causes(0xff).Code(); got != "not-found damaged no-space stale-epoch offset wrong-cluster invalid other-shard" {
		t.Errorf("got %s", got)
	}
}

func FuzzReadFrame(f *testing.F) {
	f.Add(append(wire.AppendHeader(nil, 1, wire.Read, 2), 1, 2, 3))
	f.Add(append(wire.AppendHeader(nil, 1, wire.Put, 101), make([]byte, 101)...))
	f.Add(wire.AppendHeader(nil, 1, wire.Put, 1))
	f.Fuzz(func(t *testing.T, data []byte) {
		frame, err := wire.ReadFrame(bufio.NewReader(bytes.NewReader(data)), 100)
		if err != nil {
			return
		}
		again := append(wire.AppendHeader(nil, frame.Call, frame.Kind, len(frame.Body.B)), frame.Body.B...)
		if len(frame.Body.B) > 100 || !bytes.HasPrefix(data, again) {
			t.Errorf("%x was read as %x", data, again)
		}
	})
}
