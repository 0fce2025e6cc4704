package catalog_test

import (
	"encoding/hex"
	"flag"
	"maps"
	"os"
	"strings"
	"testing"
	"time"

	"hexad/lib/catalog"
	"hexad/lib/catalog/catalogtest"
)

var update = flag.Bool("update", false, "rewrite the golden files")

func TestGoldenVersion(t *testing.T) {
	const path = "testdata/version1.hex"
	v := catalogtest.Full("dir/file")
	v.Number, v.Issued = 2, 300
	encoded := catalog.EncodeVersion(&v)
	if *update {
		catalogtest.Check(t, os.WriteFile(path, []byte(hex.EncodeToString(encoded)+"\n"), 0o644))
	}
	text, err := os.ReadFile(path)
	catalogtest.Check(t, err)
	golden, err := hex.DecodeString(strings.TrimSpace(string(text)))
	catalogtest.Check(t, err)
	catalogtest.Equal(t, "encoded", encoded, golden)
	decoded, err := catalog.DecodeVersion(golden)
	catalogtest.Check(t, err)
	catalogtest.Equal(t, "decoded", decoded, v)

	damaged := [][]byte{append([]byte{2}, golden[1:]...), append(golden, 0)}
	for n := range golden {
		damaged = append(damaged, golden[:n])
	}
	for _, data := range damaged {
		_, err := catalog.DecodeVersion(data)
		catalogtest.WantError(t, err, catalog.ErrFormat)
	}
}

func FuzzDecodeVersion(f *testing.F) {
	f.Add(catalog.EncodeVersion(new(catalogtest.Full("a"))))
	f.Fuzz(func(t *testing.T, data []byte) {
		if v, err := catalog.DecodeVersion(data); err == nil {
			again, err := catalog.DecodeVersion(catalog.EncodeVersion(&v))
			catalogtest.Check(t, err)
			catalogtest.Equal(t, "after another round", again, v)
		}
	})
}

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

func TestStorageClassTravelsAsMetadata(t *testing.T) {
	for _, meta := range []map[string]string{nil, {"city": "Köln"}} {
		v := catalogtest.Full("a")
		v.Meta, v.StorageClass = maps.Clone(meta), "STANDARD_IA"
		encoded := catalog.EncodeVersion(&v)
		catalogtest.Equal(t, "the writer's metadata", v.Meta, meta)
		decoded, err := catalog.DecodeVersion(encoded)
		catalogtest.Check(t, err)
		catalogtest.Equal(t, "decoded", decoded, v)

		v.Meta, v.StorageClass = map[string]string{":Storage-Class": "STANDARD_IA"}, ""
		maps.Copy(v.Meta, meta)
		catalogtest.Equal(t, "as a release without classes writes it back", catalog.EncodeVersion(&v), encoded)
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
