package clienttest

import (
	"bufio"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"hexad/lib/client"
	"hexad/lib/daemon"
)

func (r *Rig) putNames(names ...string) {
	store := r.Client(AdminKey)
	for _, name := range names {
		_, err := store.Put(r.t.Context(), name, strings.NewReader("abc"), 3, client.PutOptions{})
		Must(r.t, err)
	}
}

func TestLog(t *testing.T) {
	s := startOn(t, NewJournaled)
	s.run(0, `^$`, "log")
	s.putNames("docs/a", "docs/\x1b[2J\n", "other")
	s.run(0, ``, "rm", "docs/a")
	key := strings.TrimSpace(s.run(0, ``, "key", "add", "reader", "--read", "docs/"))

	s.run(0, `^[-\d]+ [:\d]+  put +v1 +3 B  docs/a  \(by admin\)\n[^\n]* "docs/\\x1b\[2J\\n" [^\n]*\n[^\n]*other[^\n]*\n[^\n]* delete +v2 +docs/a [^\n]*\n[^\n]* key +reader [^\n]*\n$`, "log")
	s.run(0, `^[^\n]* docs/a\n[^\n]*"\n[^\n]* docs/a\n$`, "log", "--key", key, "--since", "1h")
	s.run(0, `^$`, "log", "--since", "2999-01-01")
	var first client.Change
	Must(t, json.Unmarshal([]byte(s.run(0, `^{"Cursor":[^\n]*"Name":"docs/a"[^\n]*\n$`, "log", "-n", "1", "--json")), &first))
	s.run(0, `^[^\n]*\\u001b[^\n]*\n[^\n]*"delete"[^\n]*\n$`, "log", "docs/", "--after", first.Cursor, "--json")

	s.run(0, `^[^\n]* docs/a [^\n]*\n$`, "log", "--cursor", "nightly", "--limit", "1")
	s.run(0, `^[^\n]*x1b.*reader [^\n]*\n$`, "log", "--cursor", "nightly")
	s.run(0, `^$`, "log", "--cursor", "nightly")
	s.run(0, `^[-\d]+ [:\d]+  nightly\n$`, "cursor", "list")
	s.run(4, `no admin right`, "log", "--cursor", "nightly", "--key", key)
	s.run(0, `removed nightly`, "cursor", "remove", "nightly")
	s.run(3, `no cursor is saved`, "cursor", "remove", "nightly")

	s.run(1, `not the whole Cursor`, "log", "--after", first.Cursor[:10])
	s.run(1, `its name has`, "log", "--cursor", "a b")
	for _, slip := range [][]string{{"--after", ""}, {"--cursor", ""}, {"--limit", "0"}, {"--since", "soon"}, {"-n", "1", "-n", "2"}} {
		s.run(2, `--(after|cursor|limit|since)`, append([]string{"log"}, slip...)...)
	}
	s.Break(func(w http.ResponseWriter, r *http.Request, _ http.Handler) {
		daemon.Problem{Status: http.StatusGone, Code: "cursor-too-old", Detail: "too old"}.Write(w, r)
	})
	s.run(7, `too old`, "log", "--follow", "--after", first.Cursor)
}

func TestLogFollowsAndSavesItsCursorWhenInterrupted(t *testing.T) {
	s := startOn(t, NewJournaled)
	command := s.command(s.program, "log", "--follow", "--cursor", "watcher")
	out, err := command.StdoutPipe()
	Must(t, err)
	Must(t, command.Start())
	lines := bufio.NewScanner(out)
	for _, name := range []string{"first", "second", "third"} {
		if s.putNames(name); !lines.Scan() || !strings.Contains(lines.Text(), name) {
			t.Fatalf("got %q, want %s", lines.Text(), name)
		}
	}
	Must(t, command.Process.Signal(os.Interrupt))
	if _ = command.Wait(); command.ProcessState.ExitCode() != 130 {
		t.Errorf("it ended with %v", command.ProcessState)
	}
	s.putNames("fourth")
	s.run(0, `^[^\n]* fourth [^\n]*\n$`, "log", "--cursor", "watcher")
}

func TestChangesGoOnWhereAnAnswerWasCut(t *testing.T) {
	t.Parallel()
	rig := NewJournaled(t)
	var want []string
	for i := range 6 {
		want = append(want, fmt.Sprint("name", i))
	}
	rig.putNames(want...)
	for _, query := range []client.ChangeQuery{{}, {Follow: true, Limit: 6}} {
		// Answers are cut in their second line, or end cleanly after their first, as behind some proxies.
		var answers atomic.Int64
		rig.Break(func(w http.ResponseWriter, r *http.Request, store http.Handler) {
			if answers.Add(1)%2 == 0 {
				CutAnswer(300, func() {})(w, r, store)
				return
			}
			values := r.URL.Query()
			values.Set("limit", "1")
			r.URL.RawQuery = values.Encode()
			store.ServeHTTP(w, r)
		})
		var got []string
		for change, err := range rig.Client(AdminKey).Changes(t.Context(), query) {
			Must(t, err)
			got = append(got, change.Name)
		}
		if !slices.Equal(got, want) || answers.Load() < 6 {
			t.Errorf("%+v gave %v in %d answers", query, got, answers.Load())
		}
	}
}
