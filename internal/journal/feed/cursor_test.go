package feed

import (
	"encoding/base64"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"reflect"
	"strings"
	"testing"
)

// Cursors are stored, by the store and by its readers.
const goldenCursor = "ATp3EUMBrAIAAAAAAAAAB-gHAIAAAAAAAAAAAAICAw6juy4"

func TestTheCursorsFormat(t *testing.T) {
	want := cursor{store: storeOf("world"), origin: 1, base: 300, places: []place{{stream: 7, through: 1000}, {stream: 1 << 63, ahead: []int64{2, 5}}}}
	got, err := parseCursor(goldenCursor)
	if want.String() != goldenCursor || !reflect.DeepEqual(got, want) {
		t.Errorf("%s is read as %+v, %v", want, got, err)
	}
}

func TestDamagedAndForeignCursorsAreRefused(t *testing.T) {
	f := newWorld(1, 1, 1).feed()
	texts := []string{"0", "=", goldenCursor + "A", strings.Repeat("A", 1<<16), cursor{store: storeOf("another")}.String()}
	for i := 1; i < len(goldenCursor); i++ {
		texts = append(texts, goldenCursor[:i], goldenCursor[:i]+"_"+goldenCursor[i+1:])
	}
	for _, text := range texts {
		if _, err := f.Open(t.Context(), Query{After: text}); text != goldenCursor && !errors.Is(err, ErrBadCursor) {
			t.Errorf("%.80s: %v", text, err)
		}
	}
}

func FuzzCursor(f *testing.F) {
	golden, _ := base64.RawURLEncoding.DecodeString(goldenCursor)
	for i := range len(golden) - 3 {
		f.Add(golden[:i])
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		text := base64.RawURLEncoding.EncodeToString(binary.BigEndian.AppendUint32(b[:len(b):len(b)], crc32.ChecksumIEEE(b)))
		if c, err := parseCursor(text); err == nil && c.String() != text || err != nil && !errors.Is(err, ErrBadCursor) {
			t.Errorf("%s is read as %+v, %v", text, c, err)
		}
	})
}
