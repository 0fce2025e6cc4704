package acceptance

import (
	"bytes"
	"fmt"
	"net/http"
	"slices"
	"testing"

	"golang.org/x/sync/errgroup"

	"hexad/lib/content"
	"hexad/lib/shard"
	"hexad/test/harness"
)

func TestTwoVersionsAndADelete(t *testing.T) {
	both(t, harness.Options{}, func(t *testing.T, store *harness.Store) {
		const hash = "GYqqAdFPt+CScnUDc0/Gcu3kwcWmOADKNYpiZtdbgsM="
		first, second := []byte("this is object test3"), []byte("this is object test3 version 2")
		expect(t, store.Front(0), 200, "PUT", "/objects/test3", first, "Digest", "SHA-256="+hash)
		wantObject(t, store.Front(1), "test3", 0, first)
		put(t, store.Front(1), "test3", second)
		wantObject(t, store.Front(0), "test3", 0, second)
		expect(t, store.Front(0), 200, "DELETE", "/objects/test3", nil)

		want := `{"Name":"test3","Version":1,"Size":20,"Hash":"` + hash + `"}
{"Name":"test3","Version":2,"Size":30,"Hash":"` + content.Sum(second).String() + `"}
{"Name":"test3","Version":3,"Size":0,"Hash":""}
`
		for _, server := range store.API {
			if got := expect(t, server, 200, "GET", "/versions/test3", nil).Body; string(got) != want {
				t.Errorf("/versions gave\n%swant\n%s", got, want)
			}
			expect(t, server, 404, "GET", "/objects/test3", nil)
			wantObject(t, server, "test3", 1, first)
			wantObject(t, server, "test3", 2, second)
		}
	})
}

func TestAnUploadOutlivesEveryProcess(t *testing.T) {
	both(t, harness.Options{}, func(t *testing.T, store *harness.Store) {
		data := harness.Random(1, 100_000)
		upload := beginUpload(t, store.Front(0), "test6", data)
		wantStored(t, store.Front(0), upload, 0)
		expect(t, store.Front(0), 200, "PUT", upload, data[:50_000])
		wantStored(t, store.Front(0), upload, 32_000)
		expect(t, store.Front(0), 404, "GET", "/objects/test6", nil)

		store.Kill()
		check(t, store.Start(t.Context()))

		other := store.Front(1)
		wantStored(t, other, upload, 32_000)
		expect(t, other, 416, "PUT", upload, data[50_000:], "Range", from(50_000))
		expect(t, other, 200, "PUT", upload, data[32_000:], "Range", from(32_000))
		expect(t, other, 404, "HEAD", upload, nil)
		wantObject(t, store.Front(0), "test6", 1, data)
		tail := expect(t, other, 206, "GET", "/objects/test6", nil, "Range", from(32_000))
		if got := tail.Header.Get("Content-Range"); got != "bytes 32000-99999/100000" || !bytes.Equal(tail.Body, data[32_000:]) {
			t.Errorf("the tail is %d bytes, described as %q", len(tail.Body), got)
		}
		awaitTemps(t, store, false)
	})
}

func TestRacingWritersGetEachNumberOnce(t *testing.T) {
	both(t, harness.Options{}, func(t *testing.T, store *harness.Store) {
		const writers = 200
		body := func(i int) []byte { return fmt.Appendf(nil, "writer %d", i) }
		acknowledged := make([]harness.Version, writers)
		var group errgroup.Group
		for i := range writers {
			group.Go(func() (err error) {
				acknowledged[i], err = store.Front(i).Put(t.Context(), "contended", body(i))
				return err
			})
		}
		check(t, group.Wait())

		for i, version := range acknowledged {
			wantObject(t, store.Front(i+1), "contended", version.Version, body(i))
		}
		slices.SortFunc(acknowledged, func(a, b harness.Version) int { return int(a.Version - b.Version) })
		for i, version := range acknowledged {
			if version.Version != int64(i+1) {
				t.Fatalf("number %d was given where %d is due", version.Version, i+1)
			}
		}
		listed, err := store.Front(0).Versions(t.Context(), "contended")
		check(t, err)
		if !slices.Equal(listed, acknowledged) {
			t.Errorf("/versions has %d lines that are not the %d acknowledged", len(listed), writers)
		}
	})
}

func TestRacingUploadsOfEqualContentLeaveSixShards(t *testing.T) {
	both(t, unrepaired(), func(t *testing.T, store *harness.Store) {
		contents := [][]byte{harness.Random(1, 1000), harness.Random(2, 500_000), harness.Random(3, large)}
		for c, data := range contents {
			const racers = 8
			name := func(i int) string { return fmt.Sprintf("equal/%d/%d", c, i) }
			var uploads [2]string
			for i := range uploads {
				uploads[i] = beginUpload(t, store.Front(i), name(i), data)
			}
			var group errgroup.Group
			for i := range racers {
				group.Go(func() (err error) {
					if i < len(uploads) {
						_, err = store.Front(i).Expect(t.Context(), http.StatusOK, http.MethodPut, uploads[i], data)
					} else {
						_, err = store.Front(i).Put(t.Context(), name(i), data)
					}
					return err
				})
			}
			check(t, group.Wait())
			for i := range racers {
				wantObject(t, store.Front(i+1), name(i), 1, data)
			}
		}
		awaitTemps(t, store, false)

		check(t, store.Stop(t.Context()))
		numbers := map[content.Hash][]int{}
		for _, root := range store.Roots {
			entries, err := harness.StoppedShards(t.Context(), root)
			check(t, err)
			if len(entries) != len(contents) {
				t.Errorf("%s holds %v, want one shard of each of %d contents", root, entries, len(contents))
			}
			for _, entry := range entries {
				numbers[entry.Hash] = append(numbers[entry.Hash], entry.Number)
			}
		}
		for _, data := range contents {
			got := slices.Sorted(slices.Values(numbers[content.Sum(data)]))
			if len(got) != shard.Count || len(slices.Compact(got)) != shard.Count {
				t.Errorf("the content of %d bytes has the shards %v", len(data), numbers[content.Sum(data)])
			}
		}
	})
}

// Elasticsearch ends a search at 10,000 hits. Under the race detector the writes would take minutes,
// and show no more than the racing writers above.
func TestVersionsListsAllOf25000(t *testing.T) {
	t.Parallel()
	harness.Both(t, &shipped, harness.Options{}, func(t *testing.T, store *harness.Store) {
		const total, deepNames, depth = 25_000, 100, 12
		data := []byte("one content for all")
		put(t, store.Front(0), "n00000", data)
		var want []harness.Version
		var group errgroup.Group
		group.SetLimit(128)
		for i := 0; len(want) < total; i++ {
			name, versions := fmt.Sprintf("n%05d", i), 1
			if i%(total/deepNames) == 1 {
				versions = min(depth, total-len(want))
			}
			for number := range int64(versions) {
				want = append(want, harness.Version{Name: name, Version: number + 1, Size: int64(len(data)), Hash: content.Sum(data).String()})
				if i > 0 {
					group.Go(func() error {
						_, err := store.Front(i).Put(t.Context(), name, data)
						return err
					})
				}
			}
		}
		check(t, group.Wait())

		got, err := store.Front(1).Versions(t.Context(), "")
		check(t, err)
		if len(got) != total {
			t.Fatalf("/versions/ has %d lines, want %d", len(got), total)
		}
		for i := range want {
			if got[i] != want[i] {
				t.Fatalf("line %d is %v, want %v", i+1, got[i], want[i])
			}
		}
	})
}
