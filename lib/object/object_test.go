package object_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"
	"testing"
	"testing/iotest"
	"time"

	"hexad/lib/catalog"
	"hexad/lib/cluster"
	"hexad/lib/content"
	"hexad/lib/object"
	"hexad/lib/object/objecttest"
	"hexad/lib/shard"
)

const large = 3_000_000 // streamed, and stored as files

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got error %v, want %v", err, want)
	}
}

func wantObject(t *testing.T, rig *objecttest.Rig, name string, want []byte) {
	t.Helper()
	got, err := rig.Get(name, 0)
	must(t, err)
	if !bytes.Equal(got, want) {
		t.Fatalf("%s: read %d bytes that differ from the %d written", name, len(got), len(want))
	}
}

// wantHeld checks how many shards and temp shards the running servers have.
func wantHeld(t *testing.T, rig *objecttest.Rig, shards, temps int) {
	t.Helper()
	gotShards, gotTemps := 0, 0
	for _, server := range rig.Servers {
		if server.Disk() != nil {
			open, err := server.Disk().Temps(t.Context())
			must(t, err)
			gotShards, gotTemps = gotShards+len(server.Shards()), gotTemps+len(open)
		}
	}
	if gotShards != shards || gotTemps != temps {
		t.Fatalf("the servers hold %d shards and %d temps, want %d and %d", gotShards, gotTemps, shards, temps)
	}
}

func jsonLog(size int) []byte {
	var log []byte
	for i := 0; len(log) < size; i++ {
		log = fmt.Appendf(log, `{"id":%d,"level":"info","path":"/a/%d"}`+"\n", i, i)
	}
	return log[:size]
}

func TestEverySizeAndFormOfBody(t *testing.T) {
	rig := objecttest.New(t, objecttest.Options{})
	sizes := []int{0, 1, 3, 4096, 31999, 32000, 32001, 65536, 65537, 1_024_000, 2_047_999, 2_048_000, 2_048_001, 3_072_000, 3_072_001}
	for i, size := range sizes {
		for form, shape := range []func(*object.Body){
			func(*object.Body) {},
			func(b *object.Body) { b.Size = -1 },
			func(b *object.Body) { b.Digest, b.Reader = content.Hash{}, iotest.DataErrReader(b.Reader) },
			func(b *object.Body) { b.Size, b.Digest, b.Reader = -1, content.Hash{}, iotest.HalfReader(b.Reader) },
		} {
			data, name := objecttest.Random(uint64(4*i+form), size), fmt.Sprint(size, "/", form)
			body := objecttest.Body(data)
			shape(&body)
			version, err := rig.Store.Put(t.Context(), object.Draft{Name: name}, body)
			must(t, err)
			if version.Hash != content.Sum(data).String() || version.Size != int64(size) || version.Number != 1 {
				t.Fatalf("%s: got version %+v", name, version)
			}
			wantObject(t, rig, name, data)
		}
	}
	wantHeld(t, rig, shard.Count*(4*len(sizes)-3), 0) // the empty content is stored once
}

func TestBadBodiesLeaveNothing(t *testing.T) {
	rig := objecttest.New(t, objecttest.Options{})
	refused := errors.New("refused")
	for _, size := range []int{100, large} {
		data := objecttest.Random(1, size)
		for name, c := range map[string]struct {
			spoil func(*object.Body)
			want  error
		}{
			"digest": {func(b *object.Body) { b.Digest[0]++ }, nil},
			"short":  {func(b *object.Body) { b.Size++ }, object.ErrShortBody},
			"long":   {func(b *object.Body) { b.Size-- }, object.ErrLongBody},
			"cut": {func(b *object.Body) {
				b.Reader = io.MultiReader(bytes.NewReader(data[1:]), iotest.ErrReader(io.ErrUnexpectedEOF))
			}, object.ErrShortBody},
			"broken": {func(b *object.Body) { b.Reader = io.MultiReader(b.Reader, iotest.ErrReader(refused)) }, refused},
			"verify": {func(b *object.Body) { b.Verify = func(content.Hash, int64) error { return refused } }, refused},
		} {
			body := objecttest.Body(data)
			c.spoil(&body)
			_, err := rig.Store.Put(t.Context(), object.Draft{Name: name}, body)
			if mismatch := (*object.DigestError)(nil); c.want != nil {
				wantError(t, err, c.want)
			} else if !errors.As(err, &mismatch) || mismatch.Actual != content.Sum(data) {
				t.Fatalf("got %v, want a digest mismatch", err)
			}
			_, err = rig.Get(name, 0)
			wantError(t, err, object.ErrNotFound)
			wantHeld(t, rig, 0, 0)
		}
	}
}

func TestKnownContentStillNeedsItsBytes(t *testing.T) {
	rig := objecttest.New(t, objecttest.Options{})
	for _, size := range []int{100, large} {
		data := objecttest.Random(1, size)
		rig.Put("first", data)
		body := objecttest.Body(objecttest.Random(2, size))
		body.Digest = content.Sum(data)
		_, err := rig.Store.Put(t.Context(), object.Draft{Name: "second"}, body)
		if mismatch := (*object.DigestError)(nil); !errors.As(err, &mismatch) {
			t.Fatalf("got %v, want a digest mismatch", err)
		}
	}
}

func TestEqualContentIsStoredOnce(t *testing.T) {
	for _, size := range []int{100, large} {
		rig := objecttest.New(t, objecttest.Options{Servers: 8})
		stores := []*object.Store{rig.Store, rig.NewStore(rig.Catalog)}
		data := objecttest.Random(1, size)
		var group sync.WaitGroup
		for i := range 8 {
			group.Go(func() {
				if _, err := stores[i%2].Put(t.Context(), object.Draft{Name: fmt.Sprint(i)}, objecttest.Body(data)); err != nil {
					t.Error(err)
				}
			})
		}
		group.Wait()
		wantHeld(t, rig, shard.Count, 0)

		rig.AddServer()
		hashLast := objecttest.Body(data)
		hashLast.Digest = content.Hash{}
		_, err := rig.Store.Put(t.Context(), object.Draft{Name: "late"}, hashLast)
		must(t, err)
		wantHeld(t, rig, shard.Count, 0)
		wantObject(t, rig, "late", data)
	}
}

func TestQuorum(t *testing.T) {
	rig := objecttest.New(t, objecttest.Options{})
	for i, size := range []int{100, large} {
		data := objecttest.Random(1, size)
		rig.Servers[0].Stop()
		rig.Put("five", data)
		if suspect := <-rig.Store.Suspects(); suspect.Hash != content.Sum(data) {
			t.Fatalf("repair was asked for %s", suspect.Hash)
		}
		rig.Servers[1].Stop()
		wantObject(t, rig, "five", data)
		// Four shards are readable, but not durable enough to count as known.
		_, err := rig.Store.Put(t.Context(), object.Draft{Name: "four"}, objecttest.Body(data))
		wantError(t, err, object.ErrTooFewServers)
		rig.Servers[0].Start()
		rig.Servers[1].Start()
		wantHeld(t, rig, 5*(i+1), 0)
		for len(rig.Store.Suspects()) > 0 {
			<-rig.Store.Suspects()
		}
	}
}

func TestFullServers(t *testing.T) {
	rig := objecttest.New(t, objecttest.Options{Capacity: 1 << 20})
	for _, size := range []int64{8_000_000, -1} {
		body := objecttest.Body(objecttest.Random(1, 8_000_000))
		body.Size = size
		_, err := rig.Store.Put(t.Context(), object.Draft{Name: "a"}, body)
		wantError(t, err, object.ErrNoSpace)
		wantHeld(t, rig, 0, 0)
	}
}

func TestSurviveRefusesWhatAZoneWouldDestroy(t *testing.T) {
	rig := objecttest.New(t, objecttest.Options{
		Survive: cluster.DomainZone, Domains: func(i int) (string, string) { return fmt.Sprint(i % 3), "" },
	})
	rig.Put("a", []byte("a"))
	rig.Servers[0].Stop()
	_, err := rig.Store.Put(t.Context(), object.Draft{Name: "b"}, objecttest.Body([]byte("b")))
	wantError(t, err, object.ErrTooFewServers)
}

func TestWrongCatalogIsNotAbsence(t *testing.T) {
	rig := objecttest.New(t, objecttest.Options{})
	rig.Put("a", []byte("a"))
	stranger := rig.NewStore(objecttest.NewCatalog(t))
	_, err := stranger.Stat(t.Context(), "a", 0)
	wantError(t, err, object.ErrWrongCatalog)
	_, err = stranger.Put(t.Context(), object.Draft{Name: "b"}, objecttest.Body([]byte("b")))
	wantError(t, err, object.ErrWrongCatalog)

	for _, server := range rig.Servers {
		server.Stop()
	}
	_, err = stranger.Stat(t.Context(), "a", 0)
	wantError(t, err, object.ErrTooFewServers)
}

func TestStoredSize(t *testing.T) {
	const size = 8_000_000
	for _, c := range []struct {
		data []byte
		most float64
	}{{jsonLog(size), 0.25}, {objecttest.Random(1, size), 1.52}} {
		rig := objecttest.New(t, objecttest.Options{})
		rig.Put("a", c.data)
		var stored int64
		for _, server := range rig.Servers {
			stored += server.Shards()[0].Stored
		}
		if ratio := float64(stored) / size; ratio >= c.most {
			t.Errorf("it takes %.4f times its size, want under %v", ratio, c.most)
		} else {
			t.Logf("it takes %.4f times its size", ratio)
		}
	}
}

func TestExpiryHidesOlderVersionsToo(t *testing.T) {
	now := time.Now()
	rig := objecttest.New(t, objecttest.Options{Now: func() time.Time { return now }})
	rig.Put("c/a", []byte("old"))
	_, err := rig.Store.SetCollection(t.Context(), "c", func(rules *object.Rules, _ bool) error {
		rules.TTL = time.Minute
		return nil
	})
	must(t, err)
	rig.Put("c/a", []byte("new"))
	now = now.Add(time.Minute - time.Second)
	wantObject(t, rig, "c/a", []byte("new"))
	now = now.Add(time.Second)
	_, err = rig.Get("c/a", 0)
	wantError(t, err, object.ErrNotFound)
	var markers []bool
	for version, err := range rig.Store.Versions(t.Context(), catalog.VersionQuery{}) {
		must(t, err)
		markers = append(markers, version.IsDeleteMarker())
	}
	if fmt.Sprint(markers) != "[false true]" {
		t.Fatalf("delete markers among the versions: %v", markers)
	}

	wantError(t, rig.Store.DeleteCollection(t.Context(), "c", false), object.ErrNotEmpty)
	rig.Put("cc", []byte("outside"))
	must(t, rig.Store.DeleteCollection(t.Context(), "c", true))
	_, err = rig.Get("c/a", 1)
	wantError(t, err, object.ErrNotFound)
	wantObject(t, rig, "cc", []byte("outside"))
}

func TestAReplacementInheritsItsPredecessorsShards(t *testing.T) {
	rig := objecttest.New(t, objecttest.Options{Servers: 7})
	expected := func() (addresses []string) {
		for i := range byte(20) {
			for _, server := range rig.Store.Cluster().Expected(content.Sum([]byte{i})) {
				addresses = append(addresses, server.Address)
			}
		}
		return addresses
	}
	before, id := expected(), rig.Store.Cluster().Servers()[0].ID
	rig.Servers[0].Wipe()
	if rig.Store.Cluster().Servers()[0].ID == id || !slices.Equal(expected(), before) {
		t.Fatal("a wiped server must have a new id, and the same place in every layout")
	}
}

func TestAChangeOfRulesBindsEveryServerOnceAcknowledged(t *testing.T) {
	rig := objecttest.New(t, objecttest.Options{})
	other := rig.NewStore(rig.Catalog)
	rig.Put("c/a", nil)
	for _, ttl := range []time.Duration{time.Hour, 0, time.Minute} {
		_, err := other.SetCollection(t.Context(), "c", func(rules *object.Rules, _ bool) error {
			rules.TTL = ttl
			return nil
		})
		must(t, err)
		if version := rig.Put("c/a", nil); max(version.Expires.Sub(version.Created), 0) != ttl {
			t.Fatalf("under a TTL of %s a version expires at %s", ttl, version.Expires)
		}
	}
}
