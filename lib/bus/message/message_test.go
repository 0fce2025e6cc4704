package message

import (
	"reflect"
	"testing"

	"github.com/google/uuid"

	"hexad/lib/content"
	"hexad/lib/shard"
)

func FuzzMessagesRoundTrip(f *testing.F) {
	answer := Answer{Query: uuid.UUID{1}, Server: "a", Shards: []shard.Info{{ID: shard.ID{Hash: content.Hash{2}, Edition: 3, Number: 5}, Size: 6}}}
	locate := Locate{Query: uuid.UUID{1}, Hashes: []content.Hash{{2}, {3}}}
	if got, _ := ParseAnswer(answer.Encode()); !reflect.DeepEqual(got, answer) {
		f.Fatalf("got %+v", got)
	}
	if got, _ := ParseLocate(locate.Encode()); !reflect.DeepEqual(got, locate) {
		f.Fatalf("got %+v", got)
	}
	for _, body := range [][]byte{answer.Encode(), locate.Encode()} {
		for end := range body {
			f.Add(body[:end+1])
		}
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		if first, ok := ParseAnswer(body); ok {
			if again, _ := ParseAnswer(first.Encode()); !reflect.DeepEqual(first, again) {
				t.Fatalf("%+v became %+v", first, again)
			}
		}
		if first, ok := ParseLocate(body); ok && string(first.Encode()) != string(body) {
			t.Fatalf("%x became %x", body, first.Encode())
		}
	})
}
