package journal

import (
	"encoding/binary"
	"encoding/json"
	"os"
	"testing"
	"time"

	"hexad/internal/slot"
	"hexad/internal/tails"
	"hexad/lib/catalog"
	. "hexad/lib/catalog/catalogtest"
	"hexad/lib/content"
)

const goldenFile = "testdata/segment-v1"

func goldenID() tails.ID { return tails.ID{Stream: 0xabc, Epoch: 7, Index: 2} }

func goldenEntries() []Entry {
	when, hash := time.UnixMilli(1_700_000_000_123).UTC(), content.Sum([]byte("golden"))
	version := catalog.Version{
		Name: "bucket/ü", Number: 3, Size: 6, Hash: hash.String(), Op: "op", Created: when, Parts: []catalog.Part{{Hash: hash, Size: 6, Edition: 9}},
		Attributes: catalog.Attributes{Tags: map[string]string{"a": "b"}, StorageClass: "GLACIER"},
	}
	key := catalog.Record{Kind: catalog.KindKey, Key: "reader", Body: json.RawMessage(`{"x":1}`), Contents: []content.Hash{hash}}
	entries := []Entry{
		{State: slot.State{Version: &version}, Action: Put, Actor: "writer", From: "::1", RequestID: "r1"},
		{State: slot.State{Version: &catalog.Version{Name: "n", Number: 1, Op: "o", Created: when}, Removed: true}, Hidden: true},
		{State: slot.State{Record: &key}, Action: "key"},
		{State: slot.State{Record: &catalog.Record{Kind: catalog.KindCollection, Key: "c"}, Removed: true}, Action: "collection"},
	}
	for i := range entries {
		entries[i].Number, entries[i].Time, entries[i].Revision = int64(11+i), when, slot.First(tails.Epoch(6+i))+1
	}
	return entries
}

func goldenSegment() (data []byte) {
	var texts []encoded
	for _, e := range goldenEntries() {
		texts = append(texts, e.encode())
	}
	for _, f := range []frame{newFrame(goldenID(), 9, 11, texts[:1]), newFrame(goldenID(), 9, 12, nil), newFrame(goldenID(), 9, 12, texts[1:])} {
		data = append(data, f.bytes...)
	}
	return data
}

func TestTheFirstFormatIsReadAndWritten(t *testing.T) {
	data, err := os.ReadFile(goldenFile)
	Check(t, err)
	Equal(t, "what is written today", goldenSegment(), data)
	Equal(t, "whether it is taken for a segment", IsSegment(data), true)

	frames := reading{}.extend(goldenID(), [][]byte{data}).frames
	var entries []Entry
	for _, f := range frames {
		some, err := f.entries()
		Check(t, err)
		entries = append(entries, some...)
	}
	Equal(t, "entries", entries, goldenEntries())
	Equal(t, "span", spanOf(goldenID(), frames), tails.Span{Keeps: 9, First: 11, Last: 14, Oldest: 6, Newest: 9, Until: entries[0].Time})
}

func TestNoDamagedFrameIsRead(t *testing.T) {
	data := goldenSegment()
	for i := range data {
		data[i] ^= 4
		Equal(t, "frames beside a flipped bit", len(reading{}.extend(goldenID(), [][]byte{data}).frames), 2)
		data[i] ^= 4
	}
	Equal(t, "frames of another tail", len(reading{}.extend(tails.ID{Stream: 1}, [][]byte{data}).frames), 0)
}

func TestAnEntryCanGrow(t *testing.T) {
	entry := goldenEntries()[0]
	entry.Number = 0
	with := func(tag int64) []byte { return appendText(binary.AppendVarint(entry.encode().text, tag), "later") }
	got, err := decodeEntry(with(2))
	Check(t, err)
	Equal(t, "an entry with an ignorable field", got, entry)
	_, err = decodeEntry(with(3))
	WantError(t, err, catalog.ErrFormat)
}

func FuzzEntry(f *testing.F) {
	for _, e := range goldenEntries() {
		f.Add(e.encode().text)
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		e, err := decodeEntry(text)
		if err != nil {
			return
		}
		again, err := decodeEntry(e.encode().text)
		Check(t, err)
		Equal(t, "the entry written again", again.encode().text, e.encode().text)
	})
}
