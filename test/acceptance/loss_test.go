package acceptance

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"hexad/lib/content"
	"hexad/lib/shard"
	"hexad/test/harness"
)

// anySize favours the places where the format changes: stripes, the table's spans,
// and the step from needles to files.
func anySize() *rapid.Generator[int] {
	return rapid.OneOf(rapid.IntRange(1, 100_000), rapid.IntRange(100_000, large), rapid.Custom(func(t *rapid.T) int {
		return rapid.SampledFrom([]int{1, 2, 32, 33, 64, 65}).Draw(t, "stripes")*shard.StripeSize + rapid.IntRange(-1, 1).Draw(t, "beside")
	}))
}

// mixed is content whose every third stripe compresses, so blocks differ in length.
func mixed(seed uint64, size int) []byte {
	data := harness.Random(seed, size)
	for at := shard.StripeSize; at < size; at += 3 * shard.StripeSize {
		clear(data[at:min(at+shard.StripeSize, size)])
	}
	return data
}

// shardsOf finds the six shards of some content on the disks, by number.
func shardsOf(store *harness.Store, data []byte) ([]harness.Extent, error) {
	var all []harness.Extent
	for _, root := range store.Roots {
		extents, err := harness.FindShards(root, content.Sum(data))
		if err != nil {
			return nil, err
		}
		all = append(all, extents...)
	}
	if len(all) != shard.Count {
		return nil, fmt.Errorf("the disks hold %v, want six shards", all)
	}
	slices.SortFunc(all, func(a, b harness.Extent) int { return a.Number - b.Number })
	return all, nil
}

// ruin makes a whole shard useless, under its running server.
func ruin(extent harness.Extent, remove bool) error {
	if remove && !extent.Needle {
		return os.Remove(extent.Path)
	}
	file, err := os.OpenFile(extent.Path, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	_, err = file.WriteAt(harness.Random(0, int(extent.Length)), extent.Offset)
	return errors.Join(err, file.Close())
}

func readsRange(ctx context.Context, server *harness.Server, name string, data []byte, first, last int) error {
	answer, err := server.Expect(ctx, http.StatusPartialContent, http.MethodGet, harness.ObjectPath(name), nil, "Range", fmt.Sprintf("bytes=%d-%d", first, last))
	if err == nil && !bytes.Equal(answer.Body, data[first:last+1]) {
		err = fmt.Errorf("bytes %d to %d of %q are wrong", first, last, name)
	}
	return err
}

// failsHonestly requires a 503, or a stream that is cut after none but right bytes.
func failsHonestly(ctx context.Context, server *harness.Server, name string, data []byte) (cut bool, err error) {
	answer, err := server.Do(ctx, http.MethodGet, harness.ObjectPath(name), nil)
	switch {
	case answer.Status == http.StatusServiceUnavailable:
		return false, err
	case answer.Status == http.StatusOK && errors.Is(err, io.ErrUnexpectedEOF) && bytes.HasPrefix(data, answer.Body):
		return true, nil
	}
	return false, fmt.Errorf("%q with three shards lost: status %d with %d bytes, then %v", name, answer.Status, len(answer.Body), err) //nolint:errorlint // err may be nil
}

// mishap is an object, what befalls its shards, and the ranges then read.
type mishap struct {
	Size   int
	Order  []int     // of loss, by shard number
	Remove bool      // the first, where it is a file; otherwise it is overwritten
	FlipAt int       // in the second, wrapping round
	Ranges [3][2]int // first and last byte
}

func anyMishap() *rapid.Generator[mishap] {
	return rapid.Custom(func(t *rapid.T) mishap {
		m := mishap{
			Size: anySize().Draw(t, "size"), Order: rapid.Permutation([]int{0, 1, 2, 3, 4, 5}).Draw(t, "order"),
			Remove: rapid.Bool().Draw(t, "remove"), FlipAt: rapid.IntRange(0, large).Draw(t, "flip"),
		}
		for i := range m.Ranges {
			first := rapid.IntRange(0, m.Size-1).Draw(t, "first")
			m.Ranges[i] = [2]int{first, rapid.IntRange(first, m.Size-1).Draw(t, "last")}
		}
		return m
	})
}

// All the damage is done before the first read, because a store that has noticed
// any repairs it and compacts its volumes, which moves the other shards.
func TestAnySizeAndRangeSurviveAnyTwoShardsButNotThree(t *testing.T) {
	both(t, unrepaired(), func(t *testing.T, store *harness.Store) {
		const cases, doomedEvery = 40, 4
		object := func(i int) (string, []byte, mishap) {
			m := anyMishap().Example(i)
			data := mixed(uint64(i), m.Size)
			data[0] = byte(i) // so that even the tiniest differ
			return fmt.Sprint(i, m), data, m
		}
		for i := range cases {
			name, data, m := object(i)
			put(t, store.Front(i), name, data)
			extents, err := shardsOf(store, data)
			check(t, err)
			check(t, ruin(extents[m.Order[0]], m.Remove))
			if second := extents[m.Order[1]]; i%doomedEvery == 0 {
				check(t, errors.Join(ruin(second, false), ruin(extents[m.Order[2]], true)))
			} else {
				check(t, second.Flip(int64(m.FlipAt)%second.Length))
			}
		}
		for i := range cases {
			name, data, m := object(i)
			if i%doomedEvery == 0 {
				_, err := failsHonestly(t.Context(), store.Front(i/doomedEvery), name, data)
				check(t, err)
				continue
			}
			for j, bounds := range m.Ranges {
				check(t, readsRange(t.Context(), store.Front(j), name, data, bounds[0], bounds[1]))
			}
			wantObject(t, store.Front(i), name, 0, data)
		}
	})
}

func TestRotInThreeShardsCutsTheStream(t *testing.T) {
	both(t, unrepaired(), func(t *testing.T, store *harness.Store) {
		data := harness.Random(1, large)
		put(t, store.Front(0), "rotten", data)
		extents, err := shardsOf(store, data)
		check(t, err)
		const stripe = 80
		for _, extent := range extents[:3] {
			check(t, extent.Flip(stripe*shard.MaxBlockSize+100))
		}
		cut, err := failsHonestly(t.Context(), store.Front(0), "rotten", data)
		if check(t, err); !cut {
			t.Error("the stripes before the rot were not sent")
		}
		check(t, readsRange(t.Context(), store.Front(1), "rotten", data, 0, stripe*shard.StripeSize-1))
	})
}

// without runs a test while some disks are away: their servers are killed, or
// `hexad serve` finds their directories empty.
func without(t *testing.T, store *harness.Store, disks []int, test func()) {
	t.Helper()
	if len(store.Data) > 0 {
		for _, i := range disks {
			store.Data[i].Kill()
		}
		test()
	} else {
		store.Kill()
		for _, i := range disks {
			check(t, os.Rename(store.Roots[i], store.Roots[i]+".away"))
		}
		check(t, store.Start(t.Context()))
		test()
		store.Kill()
		for _, i := range disks {
			check(t, errors.Join(os.RemoveAll(store.Roots[i]), os.Rename(store.Roots[i]+".away", store.Roots[i])))
		}
	}
	check(t, store.Start(t.Context()))
}

func TestEveryPairOfDisksMayBeLost(t *testing.T) {
	both(t, unrepaired(), func(t *testing.T, store *harness.Store) {
		objects := map[string][]byte{"empty": {}, "small": mixed(1, 20), "middling": mixed(2, 100_000), "large": mixed(3, large)}
		for name, data := range objects {
			put(t, store.Front(0), name, data)
		}
		for i := range shard.Count {
			for j := range i {
				without(t, store, []int{i, j}, func() {
					for name, data := range objects {
						wantObject(t, store.Front(i+j), name, 0, data)
					}
				})
				awaitShards(t, store, objects["small"], shard.Count)
			}
		}
		if len(store.Data) == 0 {
			// After a crash, `hexad serve` would wait for the third disk.
			check(t, store.Stop(t.Context()))
		}
		without(t, store, []int{0, 2, 5}, func() {
			for _, name := range []string{"small", "large"} {
				wantCause(t, expect(t, store.Front(0), 503, "GET", harness.ObjectPath(name), nil), "shards")
			}
		})
	})
}

func TestTwoServersMayDieOrFreezeInTheMiddleOfARead(t *testing.T) {
	t.Parallel()
	store := harness.Cluster(t, &programs, unrepaired())
	check(t, store.Start(t.Context()))
	// A quarter of this is more than the sockets and buffers on the way can hold.
	data := harness.Random(1, 96<<20)
	put(t, store.Front(0), "long", data)
	byNumber, err := holders(t.Context(), store.Front(0), data)
	check(t, err)

	request, err := store.Front(1).Request(t.Context(), http.MethodGet, "/objects/long", nil)
	check(t, err)
	response, err := store.Front(1).HTTP.Do(request)
	check(t, err)
	defer response.Body.Close()
	got := make([]byte, len(data))
	_, err = io.ReadFull(response.Body, got[:1<<20])
	check(t, err)
	for _, server := range store.Data {
		switch server.Address {
		case byNumber[0]:
			server.Kill()
		case byNumber[1]:
			server.Pause()
		}
	}
	_, err = io.ReadFull(response.Body, got[1<<20:])
	if check(t, err); !bytes.Equal(got, data) {
		t.Error("the bytes are wrong")
	}
}

func TestWritesNeedFiveServers(t *testing.T) {
	t.Parallel()
	store := harness.Cluster(t, &programs, unrepaired())
	check(t, store.Start(t.Context()))
	store.Data[0].Kill()
	for _, size := range []int{100, large} {
		put(t, store.Front(0), "five", harness.Random(1, size))
	}
	store.Data[1].Kill()
	for _, size := range []int{100, large} {
		data := harness.Random(2, size)
		answer := expect(t, store.Front(0), 503, "PUT", "/objects/four", data, "Digest", harness.Digest(data), "Expect", "100-continue")
		if wantCause(t, answer, "data servers"); answer.Header.Get("Retry-After") == "" {
			t.Error("the 503 has no Retry-After")
		}
	}
	expect(t, store.Front(1), 404, "GET", "/objects/four", nil)
	wantObject(t, store.Front(1), "five", 2, harness.Random(1, large))
}
