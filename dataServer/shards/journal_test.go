package shards_test

import (
	"errors"
	"net/http"
	"strings"
	"testing"

	"hexad/internal/formats"
	"hexad/internal/httpproblem"
)

func TestTheJournalByHand(t *testing.T) {
	const tail = "/tails/00000000000000ff-2-3"
	f := newFixture(t)
	if err := errors.Join(f.store.Join(t.Context(), "c"), f.store.RaiseLevel(t.Context(), "c", formats.Journaled)); err != nil {
		t.Fatal(err)
	}
	f.want(http.StatusOK, http.MethodPost, "/calls/record-journal", strings.NewReader(`{"clusterId":"c","ledger":{"floor":2}}`))
	f.want(http.StatusOK, http.MethodPatch, tail+"?cluster=c&offset=0&oldest=2", strings.NewReader("entry"))
	if w := f.want(http.StatusOK, http.MethodGet, tail+"?offset=2", nil); w.Body.String() != "try" || w.Header().Get("Content-Length") != "3" {
		t.Errorf("read %q with %v", w.Body, w.Header())
	}
	for _, c := range []struct {
		status               int
		method, target, code string
	}{
		{http.StatusConflict, http.MethodPatch, tail + "?cluster=c&offset=4&oldest=2", "tail-closed"},
		{http.StatusConflict, http.MethodPatch, tail + "?cluster=c&offset=5&oldest=1", "below-floor"},
		{http.StatusConflict, http.MethodPatch, tail + "?offset=5&oldest=2", "wrong-cluster"},
		{http.StatusBadRequest, http.MethodPatch, tail + "?cluster=c&oldest=2", "invalid"},
		{http.StatusBadRequest, http.MethodGet, tail + "?offset=x", "invalid"},
		{http.StatusBadRequest, http.MethodGet, "/tails/../disk.json", "invalid"},
		{http.StatusBadRequest, http.MethodPost, "/calls/close-tail", "invalid"},
		{http.StatusNotFound, http.MethodGet, tail + "0", "not-found"},
		{http.StatusMethodNotAllowed, http.MethodDelete, tail, ""},
	} {
		response := f.want(c.status, c.method, c.target, nil).Result()
		if got := httpproblem.Read(response).Code; got != c.code {
			t.Errorf("%s %s has the code %q, want %q", c.method, c.target, got, c.code)
		}
		response.Body.Close()
	}
}
