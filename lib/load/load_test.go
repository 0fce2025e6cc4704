package load

import (
	"bytes"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"

	"github.com/klauspost/compress/zstd"

	"hexad/lib/content"
)

// plain is the least that a PUT and GET server can be.
type plain struct {
	sync.Mutex
	objects map[string][]byte
	spoil   func([]byte) []byte
}

func (p *plain) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body)
	p.Lock()
	defer p.Unlock()
	switch {
	case r.Method == http.MethodDelete:
		delete(p.objects, r.URL.Path)
	case r.Method == http.MethodGet:
		_, _ = w.Write(p.spoil(bytes.Clone(p.objects[r.URL.Path])))
	case r.Header.Get("Digest") != "SHA-256="+content.Sum(body).String() || r.URL.RawQuery != "sync=1":
		w.WriteHeader(http.StatusBadRequest)
	case strings.HasSuffix(r.URL.Path, "-0"):
		w.Header().Set("Retry-After", "1")
		w.WriteHeader(http.StatusServiceUnavailable)
	default:
		p.objects[r.URL.Path] = body
	}
}

func TestObjectsAreDistinctIncompressibleAndVerified(t *testing.T) {
	for _, size := range []int64{8, 4096, pieceSize, 600_000} {
		store := &plain{objects: map[string][]byte{}, spoil: func(b []byte) []byte { return b }}
		server := httptest.NewServer(store)
		defer server.Close()
		run, err := New(Config{URL: server.URL + "/a/?sync=1", Size: size, Digest: true})
		if err != nil {
			t.Fatal(err)
		}
		phase := Phase{Clients: 3, Count: 10}
		if put := run.Put(t.Context(), phase); put.Requests != 9 || put.Refused != 1 || put.Failed != 0 {
			t.Fatalf("size %d: %+v", size, put)
		}
		if get := run.Get(t.Context(), phase); get.Requests != 10 || get.P99 < get.P50 || get.P50 == 0 {
			t.Fatalf("size %d: %+v", size, get)
		}

		var all []byte
		distinct := map[string]bool{}
		for _, body := range store.objects {
			all, distinct[string(body)] = append(all, body...), true
		}
		if packed := zstd.EncodeTo(nil, all); len(distinct) != 9 || len(packed) < len(all) {
			t.Errorf("size %d: %d distinct objects, which compress from %d to %d bytes", size, len(distinct), len(all), len(packed))
		}

		for _, spoil := range []func([]byte) []byte{
			func(b []byte) []byte { b[len(b)-1]++; return b },
			func(b []byte) []byte { return b[:len(b)-1] },
			func(b []byte) []byte { return append(b, 0) },
		} {
			store.Lock()
			store.spoil = spoil
			store.Unlock()
			if get := run.Get(t.Context(), phase); get.Failed != 10 {
				t.Errorf("size %d: wrong bytes gave %+v", size, get)
			}
		}
		if run.Delete(t.Context(), 2); len(store.objects) != 0 {
			t.Errorf("size %d: %d objects are left", size, len(store.objects))
		}
	}
}
