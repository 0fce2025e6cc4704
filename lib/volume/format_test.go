package volume

import (
	"bytes"
	"context"
	"flag"
	"os"
	"testing"
)

var update = flag.Bool("update", false, "rewrite the golden files of the current format")

const (
	goldenData  = "testdata/v1.dat"
	goldenIndex = "testdata/v1.idx"
	goldenSalt  = salt(0x0123456789ABCDEF)
)

func golden(t tester) (data, index []byte, holds contents) {
	data, err := os.ReadFile(goldenData)
	check(t, err)
	index, err = os.ReadFile(goldenIndex)
	check(t, err)
	return data, index, contents{1: "one, again", 3: "", 0xFEDCBA9876543210: "eight by"}
}

func TestGoldenFiles(t *testing.T) {
	r := openRig(t, encodeSuperblocks(goldenSalt), nil)
	r.put(1, "one")
	check(t, r.Append(t.Context(), needle(2, "two"), needle(3, ""), needle(0xFEDCBA9876543210, "eight by")))
	r.del(2)
	r.put(1, "one, again")
	data, index := r.files()
	if *update {
		check(t, os.WriteFile(goldenData, data, 0o600))
		check(t, os.WriteFile(goldenIndex, index, 0o600))
	}
	wantData, wantIndex, holds := golden(t)
	if !bytes.Equal(data, wantData) || !bytes.Equal(index, wantIndex) {
		t.Error("the format has changed: give it a new version, and keep reading this one")
	}
	openRig(t, wantData, wantIndex).want("with its index", holds)
	openRig(t, wantData, nil).want("without its index", holds)
}

// FuzzNeedles lays any bytes after a superblock. The volume must open, show what
// Inspect shows, and go on working.
func FuzzNeedles(f *testing.F) {
	data, _, _ := golden(f)
	f.Add(data[EmptySize:])
	f.Add(data[EmptySize : len(data)-11])
	f.Add(flipped(data, 150)[EmptySize:])
	f.Fuzz(func(t *testing.T, needles []byte) {
		r := openRig(t, append(encodeSuperblocks(goldenSalt), needles...), nil)
		want := r.contents()
		_, err := Inspect(t.Context(), r.faults, r.config.Paths, func(e Extent) error {
			if data, found := want[e.Key]; e.State == StateLive && (!found || int64(len(data)) != e.Size) {
				t.Errorf("Inspect shows %+v, but Read %q", e, data)
			}
			return nil
		})
		check(t, err)
		want[77] = "appended"
		r.put(77, want[77])
		after, _ := r.files()
		openRig(t, after, nil).want("rebuilt", want)
		r.open()
		check(t, r.Compact(context.Background()))
		r.want("compacted", want)
	})
}

// FuzzIndex checks that no index changes what a sound volume holds.
func FuzzIndex(f *testing.F) {
	data, index, holds := golden(f)
	f.Add(index)
	f.Add(index[:40])
	f.Add(flipped(index, 70))
	f.Fuzz(func(t *testing.T, index []byte) { openRig(t, data, index).want("opened", holds) })
}

func FuzzSuperblocks(f *testing.F) {
	f.Add(encodeSuperblocks(goldenSalt))
	f.Add([]byte(superblockMagic))
	f.Fuzz(func(t *testing.T, b []byte) {
		if s, _, err := parseSuperblocks(b); err == nil && !bytes.Contains(b, encodeSuperblocks(s)[16:24]) {
			t.Errorf("the salt %x is not in the input", s)
		}
	})
}
