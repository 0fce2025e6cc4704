package backup

import (
	"bytes"
	"errors"
	"flag"
	"io"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/klauspost/compress/zstd"

	"hexad/internal/formats"
	"hexad/lib/catalog"
	"hexad/lib/content"
)

var update = flag.Bool("update", false, "write the golden file")

const golden = "testdata/format1.hexad"

func must[T any](value T, err error) func(testing.TB) T {
	return func(tb testing.TB) T {
		tb.Helper()
		check(tb, err)
		return value
	}
}

func check(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func sample() ([]catalog.Version, []catalog.Record) {
	created, never := time.Date(2026, 1, 2, 3, 4, 5, 6e6, time.UTC), time.Time{}.UTC()
	hash := content.Sum([]byte("one"))
	return []catalog.Version{{
			Name: "a/ü\n", Number: 1, Size: 3, Hash: hash.String(), ETag: "etag", Op: "op1", Created: created, Expires: created.Add(time.Hour),
			Parts: []catalog.Part{{Hash: hash, Size: 3, Edition: 7, Number: 1, Checksum: "sum"}},
			Attributes: catalog.Attributes{
				Headers: catalog.Headers{ContentType: "text/plain"}, Meta: map[string]string{"k": "v"}, Tags: map[string]string{"t": "u"}, Null: true,
			},
		}, {Name: "a/ü\n", Number: 2, Issued: 5, Op: "op2", Created: created, Expires: never}},
		[]catalog.Record{
			{Kind: catalog.KindCollection, Key: "a", Body: []byte(`{"keep": 2, "x":"<>"}`)},
			{Kind: catalog.KindKey, Key: "reader", Body: []byte(`{"format":1}`)},
		}
}

func encode(t testing.TB, versions []catalog.Version, records []catalog.Record) []byte {
	t.Helper()
	return encodeAt(t, formats.First, versions, records)
}

func encodeAt(t testing.TB, level formats.Level, versions []catalog.Version, records []catalog.Record) []byte {
	t.Helper()
	var out bytes.Buffer
	e := must(newEncoder(&out, "cluster-1", level, time.Date(2026, 2, 3, 4, 5, 6, 0, time.UTC)))(t)
	for i := range versions {
		check(t, e.version(&versions[i]))
	}
	for i := range records {
		check(t, e.record(&records[i]))
	}
	must(e.finish())(t)
	return out.Bytes()
}

// inflate splits a backup into its header and its entries.
func inflate(t testing.TB, data []byte) (header, entries []byte) {
	t.Helper()
	split := fixedHeader + len("cluster-1")
	decoder := must(zstd.NewReader(nil))(t)
	defer decoder.Close()
	return data[:split:split], must(decoder.DecodeAll(data[split:], nil))(t)
}

func TestGoldenFile(t *testing.T) {
	versions, records := sample()
	checkGolden(t, golden, formats.First, versions, records)
	versions[0].StorageClass, versions[0].Unknown = "STANDARD_IA", []catalog.Field{{Tag: 40, Value: "later"}}
	records[0].Body = []byte(`{"keep":2,"note?":"later"}`)
	checkGolden(t, "testdata/format2.hexad", formats.Tagged, versions, records)
}

func checkGolden(t *testing.T, golden string, level formats.Level, wantVersions []catalog.Version, wantRecords []catalog.Record) {
	written := encodeAt(t, level, wantVersions, wantRecords)
	if *update {
		check(t, os.WriteFile(golden, written, 0o644))
	}
	stored := must(os.ReadFile(golden))(t)
	header, entries := inflate(t, stored)
	if h, e := inflate(t, written); !bytes.Equal(h, header) || !bytes.Equal(e, entries) {
		t.Error("the format has changed, and its number has not")
	}

	var versions []catalog.Version
	var records []catalog.Record
	summary := must(decode(iotest.OneByteReader(bytes.NewReader(stored)),
		func(v catalog.Version) error { versions = append(versions, v); return nil },
		func(r catalog.Record) error { records = append(records, r); return nil }))(t)
	if !reflect.DeepEqual(versions, wantVersions) || !reflect.DeepEqual(records, wantRecords) {
		t.Errorf("read\n%+v\n%+v\nwant\n%+v\n%+v", versions, records, wantVersions, wantRecords)
	}
	if summary.ClusterID != "cluster-1" || summary.Level != level || summary.Taken.Format(time.DateTime) != "2026-02-03 04:05:06" || summary.Versions != 2 || summary.Records != 2 {
		t.Errorf("summary %+v", summary)
	}
}

func TestEveryCutAndFlipIsRefused(t *testing.T) {
	whole := must(os.ReadFile(golden))(t)
	want := must(Verify(bytes.NewReader(whole)))(t)
	for i := range whole {
		if _, err := Verify(bytes.NewReader(whole[:i])); !errors.Is(err, ErrDamaged) {
			t.Errorf("cut to %d of %d bytes: %v", i, len(whole), err)
		}
		flipped := slices.Clone(whole)
		flipped[i] ^= 1 << (i % 8)
		// A few bits of a zstd frame, such as its window's size, do not touch the content.
		if got, err := Verify(bytes.NewReader(flipped)); !errors.Is(err, ErrDamaged) && (got != want || i < fixedHeader) {
			t.Errorf("byte %d flipped: %+v, %v", i, got, err)
		}
	}
}

func TestBadStreamsAreNamed(t *testing.T) {
	versions, records := sample()
	whole := encode(t, versions, records)
	header, entries := inflate(t, whole)
	deflate := func(entries []byte) []byte { return must(zstd.NewWriter(nil))(t).EncodeAll(entries, header) }
	first := entryHeader + len(catalog.EncodeVersion(&versions[0]))
	for want, stream := range map[string][]byte{
		"cut short":          nil,
		"does not begin":     []byte(`{"Name":"a"}`),
		"it has format 99":   slices.Concat(whole[:9], []byte{99}, whole[10:]),
		"checksum":           deflate(bytes.Replace(entries, []byte("op1"), []byte("op3"), 1)),
		"does not match":     deflate(entries[first:]),
		"more follows":       deflate(append(slices.Clone(entries), 0)),
		"not a usable":       slices.Concat(whole, whole),
		"unknown type":       deflate([]byte("X\x00\x00\x00\x00")),
		"4294967295 bytes":   deflate([]byte("V\xff\xff\xff\xff")),
		"record is too":      deflate([]byte("R\x00\x00\x00\x04\xff\xff\xff\xff")),
		"version number 0":   encode(t, []catalog.Version{{Name: "a", Op: "op"}}, nil),
		"a name is":          encode(t, []catalog.Version{{Name: "\x00", Number: 1, Op: "op"}}, nil),
		"does not belong in": encode(t, nil, []catalog.Record{{Kind: catalog.KindUpkeep, Key: "suspension", Body: []byte("{}")}}),
	} {
		if _, err := Verify(bytes.NewReader(stream)); !errors.Is(err, ErrDamaged) || !strings.Contains(err.Error(), want) {
			t.Errorf("want %q, got %v", want, err)
		}
	}

	broken := errors.New("the disk is on fire")
	_, err := Verify(io.MultiReader(bytes.NewReader(whole[:60]), iotest.ErrReader(broken)))
	if !errors.Is(err, broken) || errors.Is(err, ErrDamaged) {
		t.Errorf("a failed read is not a damaged backup: %v", err)
	}
}

func TestSpoolOutgrowsMemory(t *testing.T) {
	dir := t.TempDir()
	t.Setenv("TMPDIR", dir)
	data := bytes.Repeat([]byte("0123456789"), spoolMemory/8)
	var s spool
	defer s.Close()
	for piece := range slices.Chunk(data, 100_001) {
		must(s.Write(piece))(t)
	}
	if !bytes.Equal(must(io.ReadAll(must(s.open())(t)))(t), data) || s.start.Len() > spoolMemory {
		t.Errorf("the copy differs, or %d bytes of it are in memory", s.start.Len())
	}
	if left := must(os.ReadDir(dir))(t); len(left) > 0 {
		t.Errorf("a crash would leave %v", left)
	}
	t.Setenv("TMPDIR", dir+"/absent")
	if _, err := new(spool).Write(data); err == nil || !strings.Contains(err.Error(), "TMPDIR") {
		t.Errorf("with nowhere to write: %v", err)
	}
}

func FuzzVerify(f *testing.F) {
	header, entries := inflate(f, must(os.ReadFile(golden))(f))
	f.Add(entries)
	deflater := must(zstd.NewWriter(nil))(f)
	f.Fuzz(func(t *testing.T, mutated []byte) {
		_, err := Verify(bytes.NewReader(deflater.EncodeAll(mutated, header)))
		if same := bytes.Equal(mutated, entries); same != (err == nil) || !same && !errors.Is(err, ErrDamaged) {
			t.Errorf("unchanged: %v, error: %v", same, err)
		}
	})
}
