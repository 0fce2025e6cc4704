package volume

import (
	"bytes"
	"fmt"
	"hash/crc32"
	"maps"
	"slices"
	"testing"

	"hexad/lib/vfs/faultfs"
)

// history is a closed volume, with its size and contents after each write.
type history struct {
	data, index []byte
	ends        []int
	states      []contents
}

func (h history) final() contents { return maps.Clone(h.states[len(h.states)-1]) }

func newHistory(t tester) history {
	r, h := newRig(t), history{}
	for _, write := range []func(){
		func() {},
		func() { r.put(1, "first") },
		func() { r.put(2, noise(2, 40)) },
		func() { r.put(3, "") },
		func() { r.put(1, "first, again") },
		func() { r.del(2) },
		func() { r.put(4, noise(4, 33)) },
	} {
		write()
		h.ends, h.states = append(h.ends, int(r.Stats().Size)), append(h.states, r.contents())
	}
	h.data, h.index = r.files()
	return h
}

func flipped(b []byte, i int) []byte {
	b = slices.Clone(b)
	b[i] ^= 1 << (i % 8)
	return b
}

func TestACutAtEveryByte(t *testing.T) {
	h := newHistory(t)
	for cut := EmptySize; cut <= len(h.data); cut++ {
		// A needle is whole if nothing but zeros was cut from it.
		whole := 0
		for i, end := range h.ends {
			if len(bytes.TrimRight(h.data[:end], "\x00")) <= cut {
				whole = i
			}
		}
		for tail, data := range map[string][]byte{
			"cut":    h.data[:cut],
			"zeroed": append(slices.Clone(h.data[:cut]), make([]byte, 500)...),
		} {
			for _, index := range [][]byte{nil, h.index[:whole*IndexEntrySize]} {
				when, want := fmt.Sprintf("%s at %d", tail, cut), maps.Clone(h.states[whole])
				r := openRig(t, data, index)
				r.want(when, want)

				want[8], want[9] = "after", "the cut"
				r.put(8, want[8])
				r.put(9, want[9])
				after, _ := r.files()
				openRig(t, after, nil).want(when+" and rebuilt", want)
			}
		}
		openRig(t, h.data[:cut], h.index).want(fmt.Sprintf("cut at %d, under a longer index", cut), h.states[whole])
	}
}

func TestAnyIndexIsOnlyACache(t *testing.T) {
	h := newHistory(t)
	indexes := map[string][]byte{
		"missing":          nil,
		"another volume's": newHistory(t).index[:3*IndexEntrySize],
		"text":             []byte(noise(1, 999)),
		"with zeros after": append(slices.Clone(h.index), make([]byte, 100)...),
		"twice":            slices.Repeat(h.index, 2),
		"with a hole":      slices.Concat(h.index[:4*IndexEntrySize], h.index[5*IndexEntrySize:]),
	}
	for i := range h.index {
		indexes[fmt.Sprint("cut at ", i)] = h.index[:i]
		indexes[fmt.Sprint("flipped at ", i)] = flipped(h.index, i)
	}
	for name, index := range indexes {
		r := openRig(t, h.data, index)
		r.want(name, h.final())
		if data, mended := r.files(); !bytes.Equal(mended, h.index) || !bytes.Equal(data, h.data) {
			t.Fatalf("%s: the index was not mended, or the volume was changed", name)
		}
	}
}

func TestAGoodIndexSparesTheScan(t *testing.T) {
	r := newRig(t)
	for key := range uint64(10) {
		r.put(key, noise(key, scanWindow))
	}
	r.memory.Kill()
	before := r.faults.Count(faultfs.OpRead)
	r.open()
	// The superblock, the index, its last needle's header, and two late needles.
	if reads := r.faults.Count(faultfs.OpRead) - before; reads > 8 || r.Stats().Needles != 10 {
		t.Errorf("found %d needles in %d reads", r.Stats().Needles, reads)
	}
}

func TestABrokenIndexDiskStopsNothing(t *testing.T) {
	h := newHistory(t)
	r := openRig(t, h.data, h.index)
	check(t, r.Close())
	r.faults.Inject(func(_ faultfs.Op, name string) error {
		if name == r.config.Paths.Index {
			return faultfs.ErrInjected
		}
		return nil
	})
	r.open()
	wantError(t, r.Stats().IndexError, faultfs.ErrInjected)
	want := h.final()
	want[5] = "five"
	r.put(5, want[5])
	check(t, r.Close())
	r.faults.Inject(nil)
	r.open()
	r.want("afterwards", want)
}

func TestDamageCostsOneNeedle(t *testing.T) {
	r := newRig(t)
	r.put(1, "before")
	r.put(2, "old")
	r.put(3, "deleted")
	// The needle to damage holds true needles of this very volume.
	imitation := string(r.load(r.config.Paths.Data)[:r.Stats().Size])
	r.del(3)
	start := int(r.Stats().Size)
	check(t, r.Append(t.Context(), needle(2, imitation), needle(4, "in the same group")))
	r.put(5, "after")
	data, index := r.files()

	for i := start; i < start+headerSize+len(imitation)+footerSize; i++ {
		when := fmt.Sprint("flipped at ", i-start)
		want := contents{1: "before", 2: damaged, 4: "in the same group", 5: "after"}
		r := openRig(t, flipped(data, i), index)
		r.want(when, want)
		check(t, r.Compact(t.Context()))
		if got := r.Damaged(); !slices.Equal(got, []uint64{2}) {
			t.Fatalf("%s: compaction reports %v as damaged", when, got)
		}
		r.losePower()
		r.want(when+" and compacted", want)

		if i < start+headerSize {
			want[2] = "old" // with neither header nor index, nothing says what it replaced
		}
		r = openRig(t, flipped(data, i), nil)
		r.want(when+" with no index", want)
		if after, _ := r.files(); !bytes.Equal(after, flipped(data, i)) {
			t.Fatalf("%s: opening changed the file", when)
		}
	}
}

func TestATornNeedleNeverHidesAnAcknowledgedOne(t *testing.T) {
	r := newRig(t)
	r.put(1, "acknowledged")
	start := int(r.Stats().Size)
	check(t, r.Append(t.Context(), needle(1, "torn"), needle(2, "whole")))
	data, _ := r.files()

	r = openRig(t, flipped(data, start+headerSize), nil)
	r.want("recovered", contents{1: "acknowledged", 2: "whole"})
	r.put(3, "later")
	r.put(4, "later")
	data, _ = r.files()
	openRig(t, data, nil).want("rebuilt", contents{1: "acknowledged", 2: "whole", 3: "later", 4: "later"})
}

func TestWhatIsNoVolumeIsLeftAlone(t *testing.T) {
	h := newHistory(t)
	future := slices.Clone(h.data)
	future[11]++
	bigEndian.PutUint32(future[28:], crc32.Checksum(future[:28], castagnoli))
	for _, c := range []struct {
		data []byte
		want error
	}{
		{nil, ErrNotVolume},
		{[]byte(noise(1, 5000)), ErrNotVolume},
		{h.data[:EmptySize-1], ErrNotVolume},
		{flipped(flipped(h.data, 20), superblockSize+20), ErrNotVolume},
		{future, ErrVersion},
	} {
		r := emptyRig(t)
		r.store(r.config.Paths.Data, c.data)
		r.store(r.config.Paths.Index, h.index)
		for range 2 { // the first try must not leave it locked
			_, err := Open(t.Context(), r.config)
			wantError(t, err, c.want)
		}
		if n := r.faults.Count(faultfs.OpWrite, faultfs.OpTruncate, faultfs.OpRemove, faultfs.OpCreate); n > 0 {
			t.Errorf("%v: %d changes were made", c.want, n)
		}
	}
	for i := range EmptySize {
		openRig(t, flipped(h.data, i), h.index).want("with one superblock", h.final())
	}
}

func TestInspectAndReindex(t *testing.T) {
	h := newHistory(t)
	sound := Report{Size: int64(len(h.data)), Live: 3, LiveBytes: 45, Dead: 2, Deletions: 1}
	for name, c := range map[string]struct {
		data, index []byte
		change      func(*Report)
	}{
		"sound":      {h.data, h.index, func(r *Report) { r.Index = IndexCurrent }},
		"no index":   {h.data, nil, func(r *Report) { r.Index = IndexMissing }},
		"late index": {h.data, h.index[:32], func(r *Report) { r.Index = IndexBehind }},
		"bad index":  {h.data, flipped(h.index, 3), func(r *Report) { r.Index = IndexWrong }},
		"superblock": {flipped(h.data, 0), h.index, func(r *Report) { r.Index, r.SuperblockDamaged = IndexCurrent, true }},
		"data": {flipped(h.data, h.ends[3]+headerSize), h.index, func(r *Report) {
			r.Index, r.Live, r.LiveBytes, r.Damaged = IndexCurrent, 2, 33, 1
		}},
		"header": {flipped(h.data, h.ends[2]), h.index, func(r *Report) {
			r.Index, r.Live, r.Unreadable = IndexCurrent, 2, Footprint(0)
		}},
	} {
		r, want := emptyRig(t), sound
		c.change(&want)
		if r.store(r.config.Paths.Data, c.data); c.index != nil {
			r.store(r.config.Paths.Index, c.index)
		}
		got, err := Inspect(t.Context(), r.faults, r.config.Paths, func(Extent) error { return nil })
		if err != nil || got != want || got.Sound() != bytes.Equal(c.data, h.data) {
			t.Errorf("%s: got %+v (%v), want %+v", name, got, err, want)
		}
		if got.Sound() {
			live, err := Reindex(t.Context(), r.faults, r.config.Paths)
			r.memory.PowerLoss()
			if err != nil || live != 3 || !bytes.Equal(r.load(r.config.Paths.Index), h.index) {
				t.Errorf("%s: reindexing found %d needles (%v), or wrote another index", name, live, err)
			}
		}
	}
}
