package client_test

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"maps"
	"net/http"
	"strings"
	"testing"
	"testing/fstest"
	"time"

	"hexad/lib/client"
	"hexad/lib/content"
	"hexad/test/clienttest"
)

func (f *fixture) file(mode fs.FileMode, seconds int64) fs.FileInfo {
	info, err := fstest.MapFS{"a": {Mode: mode, ModTime: time.Unix(seconds, 5e8)}}.Stat("a")
	clienttest.Must(f.t, err)
	return info
}

// putEncoded stores "a" with headers that Put does not set.
func (f *fixture) putEncoded(data []byte) http.Header {
	header := http.Header{"Content-Encoding": {"gzip"}, "Content-Type": {"text/css"}, "Cache-Control": {"max-age=5"}, "X-Meta-Who": {"me"}}
	request := client.Request{Method: http.MethodPut, Path: "/objects/a", Header: header.Clone(), Body: bytes.NewReader(data), Size: int64(len(data))}
	request.Header.Set("Digest", "SHA-256="+content.Sum(data).String())
	clienttest.Must(f.t, f.store.Call(f.t.Context(), request, nil))
	return header
}

func TestANewTimeOrModeSendsNoBytesAndLosesNothing(t *testing.T) {
	f := start(t)
	data := []byte("\x1f\x8b as it was stored")
	want := f.putEncoded(data)
	f.Received.Store(0)
	for _, file := range []fs.FileInfo{f.file(0o644, 1), f.file(0o644, 2), f.file(0o755, 2)} {
		if stored := f.put("a", data, client.PutOptions{File: file}); !stored.Reused {
			t.Errorf("got %+v", stored)
		}
		if stored := f.put("a", data, client.PutOptions{File: file}); !stored.Unchanged {
			t.Errorf("got %+v", stored)
		}
	}
	response, err := f.store.Do(t.Context(), client.Request{Path: "/objects/a"})
	clienttest.Must(t, err)
	defer response.Body.Close()
	maps.Copy(want, http.Header{"X-Meta-Mtime": {"2.5"}, "X-Meta-Mode": {"100755"}})
	for name := range want {
		if got := response.Header.Get(name); got != want.Get(name) {
			t.Errorf("%s is %q, not %q", name, got, want.Get(name))
		}
	}
	if f.want("a", data, 4); f.Received.Load() != 0 {
		t.Errorf("%d bytes were sent", f.Received.Load())
	}
}

func TestTheCallersMetadataComesBeforeTheFiles(t *testing.T) {
	f := start(t)
	meta := map[string]string{"Mode": "fast"}
	for _, mode := range []fs.FileMode{0o644, 0o755} {
		f.put("a", []byte("text"), client.PutOptions{File: f.file(mode, 1), Attributes: client.Attributes{Meta: meta}})
	}
	object, err := f.store.Stat(t.Context(), "a", 0)
	if err != nil || object.Version != 1 || len(meta) != 1 || !maps.Equal(object.Meta, map[string]string{"mode": "fast", "mtime": "1.5"}) {
		t.Errorf("got %+v, %v, and the caller's map is %v", object, err, meta)
	}
}

func TestADownloadNeverJoinsTwoBodies(t *testing.T) {
	f := start(t)
	f.PutParts("a", []byte("one"), []byte("two"))
	f.Break(clienttest.AlterAnswer(func(header http.Header, body []byte) []byte {
		header.Del("Object-Parts") // so no digest would show the join
		return body
	}, nil))
	object, err := f.store.Stat(t.Context(), "a", 0)
	clienttest.Must(t, err)
	if err := f.store.Download(t.Context(), object, io.Discard, client.DownloadOptions{Have: strings.NewReader("ONE")}); err == nil {
		t.Error("earlier bytes that cannot be checked were taken")
	}

	object.ETag = "" // as for a caller who has kept only the version's number
	for field, value := range map[string]string{"Content-Encoding": "gzip", "Etag": `"other"`} {
		f.Break(func(w http.ResponseWriter, r *http.Request, store http.Handler) {
			if r.Header.Get("Accept-Encoding") != "identity" {
				t.Errorf("Accept-Encoding is %q", r.Header.Get("Accept-Encoding"))
			}
			clienttest.AlterAnswer(func(header http.Header, body []byte) []byte {
				if r.Header.Get("Range") == "" {
					return body[:3]
				}
				header.Set(field, value)
				return bytes.ToUpper(body)
			}, func() {})(w, r, store)
		})
		var got strings.Builder
		if err := f.store.Download(t.Context(), object, &got, client.DownloadOptions{}); err == nil || got.String() != "one" {
			t.Errorf("with another %s: got %q, %v", field, got.String(), err)
		}
	}
}

func TestAnEncodedObjectResumesAsItWasStored(t *testing.T) {
	f := start(t)
	data := bytes.Repeat([]byte("\x1f\x8b text"), 10_000)
	f.putEncoded(data)
	for object, err := range f.store.List(t.Context(), client.ListQuery{}) {
		clienttest.Must(t, err)
		f.BreakOnce("GET", clienttest.CutAnswer(1000, func() {}))
		var got bytes.Buffer
		if err := f.store.Download(t.Context(), object, &got, client.DownloadOptions{}); err != nil || !bytes.Equal(got.Bytes(), data) {
			t.Errorf("got %d bytes, %v", got.Len(), err)
		}
	}
}

func TestAnEmptyOrImpossibleChoiceSendsNothing(t *testing.T) {
	f := start(t)
	f.Break(func(_ http.ResponseWriter, r *http.Request, _ http.Handler) { t.Errorf("sent %s %s", r.Method, r.URL) })
	ctx := t.Context()
	share := func(options client.ShareOptions) error {
		_, err := f.store.Share(ctx, "a", options)
		return err
	}
	for i, err := range []error{
		f.store.Remove(ctx, "a", 0), f.store.Remove(ctx, "a", -1), f.store.Remove(ctx, "", 1), f.store.Delete(ctx, ""), f.store.RemoveKey(ctx, ""),
		share(client.ShareOptions{Life: -time.Millisecond}), share(client.ShareOptions{Version: -1}), share(client.ShareOptions{Upload: true, Version: 1}),
	} {
		if err == nil || errors.Is(err, client.ErrUnavailable) {
			t.Errorf("call %d: %v", i, err)
		}
	}
}
