package native

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"hexad/internal/journal/feed"
	"hexad/internal/tails"
	"hexad/lib/daemon"
	"hexad/lib/daemon/daemontest"
	"hexad/lib/object/objecttest"
)

func journaledSite(t *testing.T) *site {
	t.Parallel()
	return newSite(t, setup{key: adminKey, rig: objecttest.Options{Journal: true}})
}

func (r reply) did(actions string) reply {
	r.t.Helper()
	if got := r.text("Action"); got != actions {
		r.t.Errorf("%.300s: the actions are %q, want %q", r.request, got, actions)
	}
	return r
}

// follower is an answer that is read as it comes.
type follower struct {
	t     testing.TB
	lines *bufio.Reader
}

func (s *site) follow(query string) follower {
	s.t.Helper()
	request, err := http.NewRequestWithContext(s.t.Context(), http.MethodGet, "http://"+s.address+"/changes?follow=true&"+query, nil)
	if err != nil {
		s.t.Fatal(err)
	}
	id, secret, _ := strings.Cut(s.key, ":")
	request.SetBasicAuth(id, secret)
	response, err := s.client.Do(request)
	if err != nil || response.StatusCode != http.StatusOK {
		s.t.Fatalf("following: %v, %v", response, err)
	}
	s.t.Cleanup(func() { _ = response.Body.Close() })
	return follower{s.t, bufio.NewReader(response.Body)}
}

// gets passes over blank lines.
func (f follower) gets(name string) {
	f.t.Helper()
	var line changeLine
	for line.Action == "" {
		text, err := f.lines.ReadString('\n')
		if err != nil || text != "\n" && json.Unmarshal([]byte(text), &line) != nil {
			f.t.Fatalf("the follower got %q and %v, want %s", text, err, name)
		}
	}
	if line.Name != name {
		f.t.Fatalf("the follower got %+v, want %s", line, name)
	}
}

func TestChangesShowEachKeyWhatItMayRead(t *testing.T) {
	s := journaledSite(t)
	reader, writer := s.newKey("reader", `"Read":["docs/public/"]`), s.newKey("writer", `"Write":["docs/"]`)
	owner := s.newKey("owner", `"Admin":["docs/"]`)
	owner.want(200, "PUT /collections/docs?public=true", "")
	s.want(200, "PUT /collections/other", "")
	writer.put("docs/public/a", "one", "X-Request-Id: first-put", "X-Meta-Note: private")
	writer.put("docs/b", "two")
	s.put("other/c", "three")
	writer.want(200, "DELETE /objects/docs/public/a", "")
	writer.want(200, "DELETE /objects/docs/public/a?version=1", "")
	s.want(200, "DELETE /collections/other?purge=true", "")

	all := s.get("/changes").has("Content-Type: " + linesType).did("key key key collection collection put put put delete remove remove collection")
	all.lists("reader writer owner docs other docs/public/a docs/b other/c docs/public/a docs/public/a other/c other")
	all.says(`"Action":"put","Name":"docs/public/a","Version":1,"Size":3,"Hash":"`+hashOf("one")+`","Key":"writer","From":"127.0.0.1","RequestID":"first-put"}`,
		`"Name":"other","Version":0,"Size":0,"Hash":"","Removed":true,"Key":"admin"`)
	if got := all.text("Key"); got != "admin admin admin owner admin writer writer admin writer writer admin admin" {
		t.Errorf("the changes were made by %s", got)
	}
	for _, text := range []string{"secret", "private", "Read"} {
		if strings.Contains(all.body, text) {
			t.Errorf("the changes show %q: %s", text, all.body)
		}
	}
	for key, names := range map[*site]string{
		reader: "docs docs/public/a docs/public/a docs/public/a",
		writer: "docs",
		owner:  "docs docs/public/a docs/b docs/public/a docs/public/a",
	} {
		if r := key.get("/changes").lists(names); strings.TrimSpace(r.text("Key")+r.text("From")+r.text("RequestID")) != "" {
			t.Errorf("%s is told who: %s", key.key, r.body)
		}
	}
	s.get("/changes?prefix=o").lists("other other/c other/c other")
	s.get("/changes?prefix=docs/b").lists("docs/b")
	reader.get("/changes?prefix=other/").is("")
	reader.get("/changes?limit=2").lists("docs docs/public/a")
	s.as("").want(401, "GET /changes?prefix=docs/", "")
	s.want(403, "GET /changes", "", "Sec-Fetch-Site: cross-site")

	s.want(200, "DELETE /keys/owner", "")
	s.get("/changes?after="+all.texts("Cursor")[11]).did("key").says(`"Name":"owner"`, `"Removed":true,"Key":"admin"`)
}

func TestChangesArePaged(t *testing.T) {
	s := journaledSite(t)
	s.get("/changes").is("")
	for i := range 5 {
		s.put(fmt.Sprint(i), "x")
		s.clock.Add(int64(time.Minute))
	}
	cursors := s.get("/changes?after=&limit=&prefix=&since=").lists("0 1 2 3 4").texts("Cursor")
	s.get("/changes?limit=2&after=" + cursors[0]).lists("1 2")
	s.get("/changes?after=" + cursors[4]).is("")
	s.get("/changes?since=2030-01-31T14:03").lists("3 4")
	s.get("/changes?since=1999-01-01&follow=true&limit=5").lists("0 1 2 3 4")
	s.want(200, "HEAD /changes?follow=true", "")

	place := s.get("/changes?prefix=none&progress=true").text("Cursor")
	s.put("5", "x")
	s.get("/changes?after=" + place).lists("5")

	for query, cause := range map[string]string{
		"limit=0": "limit", "limit=-1": "limit", "limit=x": "limit", "since=soon": "since", "follow=maybe": "follow", "folow=true": "folow",
		"after=5": "bad-cursor", "after=" + cursors[0][1:]: "bad-cursor", "after=a&after=b": "twice", "progress=2": "progress",
	} {
		s.want(400, "GET /changes?"+query, "").says(cause)
	}
}

// alteredJournal changes what views show.
type alteredJournal struct {
	feed.Journal
	alter atomic.Pointer[func(*feed.View) error]
}

func (a *alteredJournal) View(ctx context.Context, since tails.Epoch) (feed.View, error) {
	view, err := a.Journal.View(ctx, since)
	if alter := a.alter.Load(); alter != nil && err == nil {
		err = (*alter)(&view)
	}
	return view, err
}

func TestAReaderIsToldWhyItCannotGoOn(t *testing.T) {
	t.Parallel()
	altered := new(alteredJournal)
	s := newSite(t, setup{key: adminKey, rig: objecttest.Options{Journal: true}, journal: func(j feed.Journal) feed.Journal {
		altered.Journal = j
		return altered
	}})
	s.put("a", "x")
	cursor := s.get("/changes").text("Cursor")
	s.want(200, "PUT /cursors/old", `{"Cursor":"`+cursor+`"}`)
	for _, c := range []struct {
		status int
		code   string
		alter  func(*feed.View) error
	}{
		{410, "cursor-too-old", func(v *feed.View) error { v.Ledger.Trimmed = 1000; return nil }},
		{410, "history-reset", func(v *feed.View) error { v.Ledger.Origin = 1000; return nil }},
		{503, "journal-unavailable", func(*feed.View) error { return errors.New("three are away") }},
	} {
		altered.alter.Store(nil)
		following := s.follow("after=" + cursor)
		altered.alter.Store(&c.alter)
		s.want(c.status, "GET /changes?after="+cursor, "").says(c.code)
		if rest, err := io.ReadAll(following.lines); err == nil || !strings.HasPrefix(strings.TrimSpace(string(rest)), "error: ") {
			t.Errorf("with %s a follower got %q and %v", c.code, rest, err)
		}
		if needed, err := s.handler.changes.Cursors().Needed(t.Context()); needed != 0 || (err != nil) != (c.status == 503) {
			t.Errorf("with %s the saved cursor needs epoch %d, %v", c.code, needed, err)
		}
	}

	without := newSite(t, setup{})
	without.want(503, "GET /changes", "").says("no-journal")
}

func TestAFollowerStopsSeeingWhenItsKeyIsRemoved(t *testing.T) {
	s := journaledSite(t)
	s.put("docs/before", "x")
	following := s.newKey("reader", `"Read":["docs/"]`).follow("")
	following.gets("docs/before")
	s.put("other", "x")
	s.put("docs/during", "x")
	following.gets("docs/during")
	s.want(200, "DELETE /keys/reader", "")
	s.put("docs/after", "x")
	if rest, err := io.ReadAll(following.lines); err == nil || strings.Contains(string(rest), "docs/after") || !strings.Contains(string(rest), "secret is wrong") {
		t.Errorf("the follower went on to get %q and %v", rest, err)
	}
}

func TestAFollowerOutlastsSilenceAndEndsWithTheServer(t *testing.T) {
	s := journaledSite(t)
	var stop func()
	s.address, stop = daemontest.Serve(t, "127.0.0.1:0", s.handler, daemon.Serving{Stall: 200 * time.Millisecond, Drain: time.Hour})
	following := s.follow("")
	if line, err := following.lines.ReadString('\n'); line != "\n" {
		t.Fatalf("in silence the follower got %q and %v", line, err)
	}
	s.as(adminKey).want(200, "PUT /collections/late", "")
	following.gets("late")
	stop()
	if rest, err := io.ReadAll(following.lines); err != nil || strings.TrimSpace(string(rest)) != "" {
		t.Errorf("at the stop the follower got %q and %v", rest, err)
	}
}

func TestSavedCursors(t *testing.T) {
	s := journaledSite(t)
	needed := func() tails.Epoch {
		epoch, err := s.handler.changes.Cursors().Needed(t.Context())
		if err != nil {
			t.Fatal(err)
		}
		return epoch
	}
	owner := s.newKey("owner", `"Admin":["docs/"],"Read":[""]`)
	s.put("a", "x")
	cursors := s.get("/changes").texts("Cursor")
	body := func(cursor string) string { return `{"Cursor":"` + cursor + `"}` }
	s.want(404, "GET /cursors/nightly", "")
	s.want(200, "PUT /cursors/nightly", body(cursors[0]))
	line := s.want(200, "PUT /cursors/nightly", body(cursors[1])).is(`{"Name":"nightly","Cursor":"` + cursors[1] + `","Saved":"2030-01-31T14:00:00Z"}` + "\n")
	s.get("/cursors/nightly").is(line.body)
	s.want(200, "PUT /cursors/hook:a", body(cursors[0]))
	s.get("/cursors").lists("hook:a nightly")
	s.get("/changes").lists("owner a")
	if needed() == 0 {
		t.Error("the saved cursors hold nothing back")
	}

	for _, request := range []string{"GET /cursors/", "GET /cursors/nightly", "PUT /cursors/nightly", "DELETE /cursors/nightly"} {
		owner.want(403, request, "")
	}
	for _, bad := range []string{"", body(""), body("x"), `{"After":"x"}`, "[]"} {
		s.want(400, "PUT /cursors/nightly", bad)
	}
	for _, name := range []string{"a%20b", "-a", "%1b", strings.Repeat("a", 201)} {
		s.want(400, "PUT /cursors/"+name, body(cursors[0])).says("bad-cursor")
	}
	s.want(200, "DELETE /cursors/nightly", "")
	s.want(404, "DELETE /cursors/nightly", "")
	s.want(200, "DELETE /cursors/hook:a", "")
	if s.get("/cursors/").is(""); needed() != 0 {
		t.Error("without cursors something is held back")
	}
}

// endlessFlush fills the connection at the first flush, as a long history would.
type endlessFlush struct{ http.ResponseWriter }

func (e endlessFlush) Unwrap() http.ResponseWriter { return e.ResponseWriter }

func (e endlessFlush) FlushError() (err error) {
	for filler := make([]byte, 64<<10); err == nil; {
		_, err = e.Write(filler)
	}
	return err
}

func TestAFollowerThatDoesNotReadHoldsUpNeitherWritesNorTheStop(t *testing.T) {
	s := journaledSite(t)
	stuck := *s
	var stop func()
	stuck.address, stop = daemontest.Serve(t, "127.0.0.1:0", http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		s.handler.ServeHTTP(endlessFlush{w}, r)
	}), daemon.Serving{Stall: time.Hour, Drain: time.Hour})
	stuck.follow("")
	s.put("a", "x")
	stop()
}
