package catalog_test

import (
	"strings"
	"testing"
	"time"

	"hexad/lib/catalog"
	"hexad/lib/catalog/catalogtest"
)

func TestFilter(t *testing.T) {
	v := catalogtest.Full("a")
	at, later := v.Created, v.Created.Add(time.Nanosecond)
	for want, filters := range map[bool][]catalog.Filter{
		true: {
			{}, {Type: "text/plain"}, {Type: "text/"}, {Hash: v.Hash}, {MinSize: &v.Size, MaxSize: &v.Size},
			{Since: at, Until: later}, {Meta: v.Meta, Tags: v.Tags},
		},
		false: {
			{Type: "text"}, {Type: "text/p"}, {Hash: "x"}, {MinSize: new(v.Size + 1)}, {MaxSize: new(v.Size - 1)},
			{Since: later}, {Until: at}, {Meta: v.Tags}, {Tags: map[string]string{"absent": ""}}, {Meta: map[string]string{"a.b": "*"}},
		},
	} {
		for _, f := range filters {
			if f.Matches(&v) != want {
				t.Errorf("%+v: want %v", f, want)
			}
		}
	}
}

func TestACollectionIsNotCountedInANamesLength(t *testing.T) {
	longest, key := strings.Repeat("c", 255), strings.Repeat("k", 1024)
	for name, want := range map[string]bool{
		key: true, "c/" + key: true, longest + "/" + key: true, "c/d/" + key[2:]: true,
		key + "k": false, "c/" + key + "k": false, longest + "c/" + key: false, "/" + key: false, "c/d/" + key: false,
	} {
		if catalog.ValidName(name) != want {
			t.Errorf("%.10q of %d bytes: want %v", name, len(name), want)
		}
	}
}
