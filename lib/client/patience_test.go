package client

import (
	"io"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

type slowReader struct{ io.Reader }

func (r slowReader) Read(p []byte) (int, error) {
	time.Sleep(time.Hour)
	return r.Reader.Read(p)
}

func TestOnlyTheServersSilenceIsAStall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWatch(t.Context(), "server", time.Minute)
		if _, err := io.ReadAll(w.send(slowReader{strings.NewReader("request")})); err != nil || w.ctx.Err() != nil {
			t.Fatalf("a slow source counted: %v, %v", err, w.ctx.Err())
		}
		body := w.receive(io.NopCloser(strings.NewReader("answer")))
		defer body.Close()
		if _, err := io.ReadAll(slowReader{body}); err != nil || w.ctx.Err() != nil {
			t.Fatalf("a slow reader counted: %v, %v", err, w.ctx.Err())
		}

		w = newWatch(t.Context(), "server", time.Minute)
		defer w.end()
		_, _ = io.ReadAll(slowReader{w.send(strings.NewReader("request"))})
		if w.ctx.Err() == nil {
			t.Fatal("a server that took nothing for an hour did not count")
		}
	})
}

func TestPartSizesMustAddUp(t *testing.T) {
	if sizes := parseParts(" 4*2, 0, 1", 9); len(sizes) != 4 || sizes[1] != 4 || sizes[3] != 1 {
		t.Errorf("got %v", sizes)
	}
	for _, text := range []string{"", "8", "10", "10, -1", "9, 0*99999999999", "9223372036854775807*2, 11", "3*x"} {
		if sizes := parseParts(text, 9); sizes != nil {
			t.Errorf("%q gave %v", text, sizes)
		}
	}
}
