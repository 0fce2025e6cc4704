package client_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"hexad/lib/client"
	"hexad/lib/content"
	"hexad/lib/object/objecttest"
	"hexad/test/clienttest"
)

const large = client.ResumableAbove + 100_000

type fixture struct {
	*clienttest.Rig
	t     *testing.T
	store *client.Client
}

func start(t *testing.T) *fixture {
	t.Parallel()
	rig := clienttest.New(t)
	return &fixture{rig, t, rig.Client(clienttest.AdminKey)}
}

func (f *fixture) try(name string, data []byte, options client.PutOptions) (client.Stored, error) {
	return f.store.Put(f.t.Context(), name, bytes.NewReader(data), int64(len(data)), options)
}

func (f *fixture) put(name string, data []byte, options client.PutOptions) client.Stored {
	f.t.Helper()
	stored, err := f.try(name, data, options)
	clienttest.Must(f.t, err)
	return stored
}

// want checks a name's latest bytes, unless they are nil, and its number of versions.
func (f *fixture) want(name string, data []byte, versions int) {
	f.t.Helper()
	if got, err := f.Get(name, 0); data != nil && (err != nil || !bytes.Equal(got, data)) {
		f.t.Errorf("%q has %d bytes, not the %d stored: %v", name, len(got), len(data), err)
	}
	count := 0
	for _, err := range f.store.Versions(f.t.Context(), name) {
		clienttest.Must(f.t, err)
		count++
	}
	if count != versions {
		f.t.Errorf("%q has %d versions, want %d", name, count, versions)
	}
}

func (f *fixture) keyed(key client.Key) *fixture {
	key, err := f.store.AddKey(f.t.Context(), key)
	clienttest.Must(f.t, err)
	return &fixture{f.Rig, f.t, f.Client(key.ID + ":" + key.Secret)}
}

// interrupt leaves an upload half done, and returns its ticket.
func (f *fixture) interrupt(name string, data []byte) (ticket client.Ticket) {
	ctx, cancel := context.WithCancel(f.t.Context())
	defer cancel()
	handled := make(chan struct{})
	f.BreakOnce("PUT", func(w http.ResponseWriter, r *http.Request, store http.Handler) {
		defer close(handled)
		clienttest.CutRequest(large/2, cancel)(w, r, store)
	})
	_, err := f.store.Put(ctx, name, bytes.NewReader(data), large, client.PutOptions{Save: func(t client.Ticket) { ticket = t }})
	if <-handled; !errors.Is(err, context.Canceled) || ticket.Token == "" {
		f.t.Fatalf("got %v and ticket %v", err, ticket)
	}
	return ticket
}

func TestEveryNameAndSizeComesBack(t *testing.T) {
	f := start(t)
	names := []string{"a", ".", "..", "/", "a//b/../c/", "100% +?#&=", "ü\n\x1b", strings.Repeat("é", 512)}
	for i, name := range names {
		data := objecttest.Random(uint64(i), []int{0, 1, 40_000, 2, large, 3, 4, 5}[i])
		f.put(name, data, client.PutOptions{})
		f.want(name, data, 1)
		var got bytes.Buffer
		if _, err := f.store.Get(t.Context(), name, &got); err != nil || !bytes.Equal(got.Bytes(), data) {
			t.Errorf("%q: %d bytes, %v", name, got.Len(), err)
		}
	}
	if _, err := f.try("", nil, client.PutOptions{}); err == nil {
		t.Error("the empty name was taken")
	}
}

func TestPutSkipsOnlyWhatIsReallyThere(t *testing.T) {
	f := start(t)
	data := []byte("text")
	meta := client.Attributes{Meta: map[string]string{"Who": " me "}, ContentType: "text/x-a"}
	for i, step := range []struct {
		options   client.PutOptions
		unchanged bool
	}{
		{client.PutOptions{}, false},
		{client.PutOptions{}, true},
		{client.PutOptions{Force: true}, false},
		{client.PutOptions{Attributes: meta}, false},
		{client.PutOptions{Attributes: meta}, true},
		{client.PutOptions{}, true},
		{client.PutOptions{Attributes: client.Attributes{TTL: time.Hour}}, false},
		{client.PutOptions{}, false}, // or the only copy would expire
	} {
		if stored := f.put("a", data, step.options); stored.Unchanged != step.unchanged {
			t.Errorf("step %d: %+v", i, stored)
		}
	}
	if _, err := f.try("a", []byte("other"), client.PutOptions{IfAbsent: true}); !errors.Is(err, client.ErrPrecondition) {
		t.Errorf("IfAbsent: %v", err)
	}
	f.want("a", data, 5)

	for _, server := range f.Servers[:3] {
		server.Wipe()
	}
	if f.put("a", data, client.PutOptions{}).Unchanged {
		t.Error("content that cannot be read was not sent again")
	}
	f.want("a", data, 6)
}

func TestKnownContentIsNotSent(t *testing.T) {
	f := start(t)
	data := objecttest.Random(1, large)
	f.Put("first", data)
	if stored := f.put("second", data, client.PutOptions{}); !stored.Reused || f.Received.Load() != 0 {
		t.Errorf("%+v after %d bytes", stored, f.Received.Load())
	}
	f.want("second", data, 1)
}

func TestALostWriteIsAppliedExactlyOnce(t *testing.T) {
	f := start(t)
	seed := uint64(0)
	for fate, fault := range map[string]clienttest.Fault{"request": clienttest.LoseRequest, "answer": clienttest.LoseAnswer} {
		for _, c := range []struct {
			method string
			size   int
			known  bool
		}{{"PUT", 10, true}, {"PUT", large, false}, {"POST", large, false}, {"POST", large, true}} {
			seed++
			name, data := fmt.Sprint(fate, c), objecttest.Random(seed, c.size)
			// An older version with the same bytes must not pass for the new one.
			older := []byte("older")
			if c.known {
				older = data
			}
			f.Put(name, older)
			f.BreakOnce(c.method, fault)
			if stored := f.put(name, data, client.PutOptions{Force: true}); stored.Version != 2 {
				t.Errorf("%s: %+v", name, stored)
			}
			f.want(name, data, 2)
		}
		f.Put(fate, []byte("x"))
		f.BreakOnce("DELETE", fault)
		clienttest.Must(t, f.store.Delete(t.Context(), fate))
		f.want(fate, nil, 2)
	}

	f.BreakOnce("DELETE", clienttest.LoseAnswer)
	clienttest.Must(t, f.store.Remove(t.Context(), "answer", 1))
	f.BreakOnce("DELETE", clienttest.LoseRequest)
	if err := f.store.Remove(t.Context(), "answer", 2); !errors.Is(err, client.ErrUncertain) {
		t.Errorf("a removal that was lost: %v", err)
	}
	f.want("answer", nil, 1)
}

func TestAKeyThatCannotLookDoesNotGuess(t *testing.T) {
	f := start(t)
	writer := f.keyed(client.Key{Write: []string{""}})
	writer.put("small", []byte("x"), client.PutOptions{})
	writer.put("large", objecttest.Random(1, large), client.PutOptions{})
	f.BreakOnce("PUT", clienttest.LoseAnswer)
	if _, err := writer.try("a", []byte("x"), client.PutOptions{}); !errors.Is(err, client.ErrUncertain) {
		t.Errorf("got %v", err)
	}
	f.want("a", []byte("x"), 1)

	reader := f.keyed(client.Key{Read: []string{""}})
	if _, err := reader.try("b", objecttest.Random(2, 1<<20), client.PutOptions{}); !errors.Is(err, client.ErrDenied) {
		t.Errorf("without the right: %v", err)
	}
}

func TestUploadsResume(t *testing.T) {
	f := start(t)
	data := objecttest.Random(1, large)
	f.BreakOnce("PUT", clienttest.CutRequest(large/2, func() {}))
	f.put("cut", data, client.PutOptions{})
	f.want("cut", data, 1)
	if extra := f.Received.Load() - large; extra > 32_000 {
		t.Errorf("%d bytes were sent twice", extra)
	}

	data = objecttest.Random(2, large)
	ticket := f.interrupt("later", data)
	stored := f.put("later", data, client.PutOptions{Resume: ticket, Save: func(t client.Ticket) { ticket = t }})
	if stored.ResumedAt < large/2-32_000 || ticket != (client.Ticket{}) {
		t.Errorf("%+v, leaving %v", stored, ticket)
	}
	f.want("later", data, 1)
}

func TestAUselessTicketIsReplaced(t *testing.T) {
	f := start(t)
	gone := func(ticket client.Ticket) {
		t.Helper()
		if _, err := f.Store.UploadProgress(t.Context(), ticket.Token); err == nil {
			t.Error("the old upload was left")
		}
	}
	ticket, data := f.interrupt("changed", objecttest.Random(1, large)), objecttest.Random(2, large)
	f.put("changed", data, client.PutOptions{Resume: ticket})
	f.want("changed", data, 1)
	gone(ticket)

	data = objecttest.Random(3, large)
	ticket = f.interrupt("expired", data)
	clienttest.Must(t, f.Store.AbandonUpload(t.Context(), ticket.Token))
	f.put("expired", data, client.PutOptions{Resume: ticket})
	f.want("expired", data, 1)

	data = objecttest.Random(4, large)
	ticket = f.interrupt("stranded", data)
	f.Servers[0].Wipe()
	f.Servers[1].Wipe()
	f.store, _ = client.New(client.Config{Server: f.URL, Key: clienttest.AdminKey, Retry: -1})
	f.put("stranded", data, client.PutOptions{Resume: ticket})
	f.want("stranded", data, 1)
	gone(ticket)
}

func TestDataThatIsNotAsStatedIsNotStored(t *testing.T) {
	f := start(t)
	for _, size := range []int{10, large} {
		data := objecttest.Random(1, size)
		if _, err := f.try("a", data, client.PutOptions{Digest: content.Sum(nil)}); !errors.Is(err, client.ErrDigest) || errors.Is(err, client.ErrDenied) {
			t.Errorf("%d bytes of another digest: %v", size, err)
		}
		_, err := f.store.Put(t.Context(), "a", bytes.NewReader(data[1:]), int64(size), client.PutOptions{Digest: content.Sum(data)})
		if !errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, client.ErrUnavailable) {
			t.Errorf("%d bytes less one: %v", size, err)
		}
	}
	for _, a := range []client.Attributes{
		{ContentType: "a/b\r\nX: y"}, {TTL: -1}, {Meta: map[string]string{"a b": ""}}, {Meta: map[string]string{"a": "\n"}}, {Meta: map[string]string{"a": "", "A": ""}},
	} {
		if _, err := f.try("a", nil, client.PutOptions{Attributes: a}); err == nil || errors.Is(err, client.ErrUnavailable) {
			t.Errorf("%+v: %v", a, err)
		}
	}
	f.want("a", nil, 0)
}

func TestADownloadKeepsToItsVersion(t *testing.T) {
	f := start(t)
	for _, newer := range []int{10, 300_000} {
		data := objecttest.Random(1, 300_000)
		f.Put("a", data)
		f.BreakOnce("GET", clienttest.CutAnswer(100_000, func() { f.Put("a", objecttest.Random(2, newer)) }))
		var got bytes.Buffer
		if _, err := f.store.Get(t.Context(), "a", &got); err != nil || !bytes.Equal(got.Bytes(), data) {
			t.Errorf("%d bytes, %v", got.Len(), err)
		}
	}
}

func TestWrongBytesAreCaught(t *testing.T) {
	f := start(t)
	parts := [][]byte{objecttest.Random(1, 5000), objecttest.Random(2, 5000), {}, objecttest.Random(3, 7), {}}
	data := slices.Concat(parts...)
	f.Put("whole", data)
	f.PutParts("parts", parts...)
	for object, err := range f.store.List(t.Context(), client.ListQuery{}) {
		clienttest.Must(t, err)
		download := func(have []byte) error {
			return f.store.Download(t.Context(), object, io.Discard, client.DownloadOptions{Have: bytes.NewReader(have)})
		}
		f.Break(nil)
		for _, n := range []int{0, 5000, 6000, len(data)} {
			clienttest.Must(t, download(data[:n]))
		}
		for _, have := range [][]byte{[]byte("wrong"), append(slices.Clone(data), 0)} {
			if err := download(have); !errors.Is(err, client.ErrDigest) {
				t.Errorf("%s after a wrong start: %v", object.Name, err)
			}
		}
		f.Break(clienttest.SpoilAnswer)
		if err := download(nil); !errors.Is(err, client.ErrDigest) {
			t.Errorf("%s, spoilt: %v", object.Name, err)
		}
	}
	if !f.put("parts", data, client.PutOptions{}).Unchanged {
		t.Error("the same bytes replaced a version of parts")
	}
	if data[0]++; f.put("parts", data, client.PutOptions{}).Unchanged {
		t.Error("other bytes passed for a version of parts")
	}
}

func TestAPublicObjectNeedsNoKey(t *testing.T) {
	f := start(t)
	clienttest.Must(t, f.store.Call(t.Context(), client.Request{Method: "PUT", Path: "/collections/pub", JSON: map[string]bool{"Public": true}}, nil))
	data := objecttest.Random(1, 100_000)
	f.Put("pub/a", data)
	f.BreakOnce("GET", clienttest.CutAnswer(50_000, func() {}))
	var got bytes.Buffer
	if _, err := f.Client("").Get(t.Context(), "pub/a", &got); err != nil || !bytes.Equal(got.Bytes(), data) {
		t.Errorf("%d bytes, %v", got.Len(), err)
	}
}

func TestAListingGoesOnAcrossPagesAndFailures(t *testing.T) {
	f := start(t)
	for _, name := range []string{"a", "b/1", "b/2", "c", "d", "e/1"} {
		f.Put(name, nil)
	}
	requests := make(chan struct{}, 100)
	f.Break(func(w http.ResponseWriter, r *http.Request, store http.Handler) {
		query := r.URL.Query()
		query.Set("limit", "2")
		r.URL.RawQuery = query.Encode()
		if requests <- struct{}{}; len(requests) == 2 {
			clienttest.CutAnswer(250, func() {})(w, r, store)
		}
		store.ServeHTTP(w, r)
	})
	var names []string
	for object, err := range f.store.List(t.Context(), client.ListQuery{Delimiter: "/"}) {
		clienttest.Must(t, err)
		names = append(names, object.Name)
	}
	if got := strings.Join(names, " "); got != "a b/ c d e/" || len(requests) != 4 {
		t.Errorf("got %s in %d requests", got, len(requests))
	}
}
