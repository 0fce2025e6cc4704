package catalog_test

import (
	"bytes"
	"encoding/hex"
	"flag"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
	"testing"

	"hexad/internal/formats"
	"hexad/lib/catalog"
	"hexad/lib/catalog/catalogtest"
)

var update = flag.Bool("update", false, "rewrite the golden files")

// goldenVersion has every field that a level can hold.
func goldenVersion(level formats.Level) catalog.Version {
	v := catalogtest.Full("dir/file")
	v.Number, v.Issued = 2, 300
	if level >= formats.Tagged {
		v.StorageClass, v.Unknown = "STANDARD_IA", []catalog.Field{{Tag: 40, Value: "\x00later"}, {Tag: 1000}}
	}
	return v
}

func TestGoldenVersion(t *testing.T) {
	for level := formats.First; level <= formats.Latest; level++ {
		path, v := fmt.Sprintf("testdata/version%d.hex", level), goldenVersion(level)
		encoded := catalog.EncodeVersionAt(&v, level)
		if *update {
			catalogtest.Check(t, os.WriteFile(path, []byte(hex.EncodeToString(encoded)+"\n"), 0o644))
		}
		text, err := os.ReadFile(path)
		catalogtest.Check(t, err)
		golden, err := hex.DecodeString(strings.TrimSpace(string(text)))
		catalogtest.Check(t, err)
		catalogtest.Equal(t, "encoded", encoded, golden)
		catalogtest.Equal(t, "encoded by a server that is yet to hear of the level", catalog.EncodeVersion(&v), golden)
		decoded, err := catalog.DecodeVersion(golden)
		catalogtest.Check(t, err)
		catalogtest.Equal(t, "decoded", decoded, v)

		damaged := [][]byte{append(golden, 0)}
		for _, format := range []byte{0, 3 - golden[0], 3} {
			damaged = append(damaged, append([]byte{format}, golden[1:]...))
		}
		for n := range golden {
			damaged = append(damaged, golden[:n])
		}
		for _, data := range damaged {
			_, err := catalog.DecodeVersion(data)
			catalogtest.WantError(t, err, catalog.ErrFormat)
		}
	}
}

// withFields returns a version of format 2 that ends in these bytes. An int n is the byte 2n.
func withFields(fields ...byte) []byte {
	plain := catalog.EncodeVersionAt(new(goldenVersion(formats.First)), formats.Tagged)
	return slices.Concat(plain[:len(plain)-1], fields)
}

func refusedFields() map[string][]byte {
	return map[string][]byte{
		"required field 1,":  withFields(2, 2, 0),
		"required field 41,": withFields(4, 80, 0, 82, 2, 'x'),
		"out of order":       withFields(4, 12, 0, 8, 0),
		"fields out of":      withFields(4, 8, 0, 8, 0), // one tag twice
		"or fields":          withFields(2, 3, 0),       // a negative tag
		"wrong length":       withFields(2, 8, 4, 'x'),
	}
}

func TestFieldsThatAreRefused(t *testing.T) {
	for cause, data := range refusedFields() {
		_, err := catalog.DecodeVersion(data)
		if catalogtest.WantError(t, err, catalog.ErrFormat); !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want an error with %q", err, cause)
		}
	}
}

func FuzzDecodeVersion(f *testing.F) {
	for level := formats.First; level <= formats.Latest; level++ {
		f.Add(catalog.EncodeVersionAt(new(goldenVersion(level)), level))
	}
	for _, data := range refusedFields() {
		f.Add(data)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		v, err := catalog.DecodeVersion(data)
		for level := formats.First; err == nil && level <= formats.Latest; level++ {
			again, err := catalog.DecodeVersion(catalog.EncodeVersionAt(&v, level))
			catalogtest.Check(t, err)
			catalogtest.Equal(t, "after another round", again, v)
		}
	})
}

func TestStorageClassTravelsAsMetadataOnlyInFormat1(t *testing.T) {
	for _, meta := range []map[string]string{nil, {"city": "Köln"}} {
		v := catalogtest.Full("a")
		v.Meta, v.StorageClass = maps.Clone(meta), "STANDARD_IA"
		encoded, tagged := catalog.EncodeVersion(&v), catalog.EncodeVersionAt(&v, formats.Tagged)
		catalogtest.Equal(t, "the writer's metadata", v.Meta, meta)
		catalogtest.Equal(t, "whether format 2 has the key", bytes.Contains(tagged, []byte(":Storage-Class")), false)
		for _, data := range [][]byte{encoded, tagged} {
			decoded, err := catalog.DecodeVersion(data)
			catalogtest.Check(t, err)
			catalogtest.Equal(t, "decoded", decoded, v)
		}

		v.Meta, v.StorageClass = map[string]string{":Storage-Class": "STANDARD_IA"}, ""
		maps.Copy(v.Meta, meta)
		catalogtest.Equal(t, "as a release without classes writes it back", catalog.EncodeVersion(&v), encoded)
	}
}

func TestTaggedFieldsCostNoAllocation(t *testing.T) {
	allocations := func(level formats.Level, class string) float64 {
		v := catalogtest.Object("a", "x")
		v.StorageClass = class
		data := catalog.EncodeVersionAt(&v, level)
		return testing.AllocsPerRun(20, func() { _, _ = catalog.DecodeVersion(data) })
	}
	catalogtest.Equal(t, "allocations", allocations(formats.Tagged, "STANDARD_IA"), allocations(formats.First, ""))
}

func BenchmarkDecodeVersion(b *testing.B) {
	for level := formats.First; level <= formats.Latest; level++ {
		data := catalog.EncodeVersionAt(new(catalogtest.Object("dir/file", "x")), level)
		b.Run(fmt.Sprint("level", level), func(b *testing.B) {
			for b.Loop() {
				_, _ = catalog.DecodeVersion(data)
			}
		})
	}
}
