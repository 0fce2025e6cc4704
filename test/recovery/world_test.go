// Package recovery loses, rolls back and damages the catalogs of real stores, and requires
// every acknowledged change to come back from the journal. See docs/testing.md.
package recovery

import (
	"context"
	"encoding/json"
	"errors"
	"os"
	"strings"
	"testing"

	"hexad/lib/content"
	"hexad/lib/upkeep/report"
	"hexad/test/harness"
)

// The tag lets a test choose when tails are sealed. As in the fault suite, the race detector would
// take most of the time of so many servers.
var programs = harness.Programs{Tags: "faults", NoRaceDetector: os.Getenv("HEXAD_FAULT_RACE") != "1"}

func TestMain(m *testing.M) {
	defer programs.Close()
	m.Run()
}

// eager describes a store that collects as soon as it can, and backs up only when asked to.
// Its tails are small, so that a test's changes are in both segments and tails.
func eager() harness.Options {
	return harness.Options{S3: true, Env: harness.Env{
		"ADMIN_KEY": "admin:a-long-admin-secret", "GC_GRACE": "2s", "GC_INTERVAL": "1s", "UPKEEP_LEASE": "2s", "UPKEEP_SHARE": "100",
		"UPKEEP_RETRY": "1s", "BACKUP_INTERVAL": "0", "HEXAD_JOURNAL_SEAL_SIZE": "8192",
	}}
}

// world is a store, and the model of what it has acknowledged.
type world struct {
	*harness.Store
	*model
	t *testing.T
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newWorld(t *testing.T, store *harness.Store) *world {
	t.Helper()
	w := &world{Store: store, model: newModel(), t: t}
	w.start()
	return w
}

func (w *world) start() {
	w.t.Helper()
	check(w.t, w.Start(w.t.Context()))
	check(w.t, w.AwaitJournal(w.t.Context()))
}

func (w *world) expect(server *harness.Client, status int, method, path, body string, headers ...string) harness.Answer {
	w.t.Helper()
	answer, err := server.Expect(w.t.Context(), status, method, path, []byte(body), headers...)
	check(w.t, err)
	return answer
}

// try runs `hexad` against the first API server.
func (w *world) try(args ...string) harness.Output {
	w.t.Helper()
	output, err := programs.Run(w.t.Context(), w.API[0].Client, nil, args...)
	check(w.t, err)
	return output
}

// hexad is try for a command that must succeed, and returns all that it printed.
func (w *world) hexad(args ...string) string {
	w.t.Helper()
	output := w.try(args...)
	if output.Code != 0 {
		w.t.Fatalf("hexad %q: %s", args, output)
	}
	return output.Stdout + output.Stderr
}

func wantText(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Fatalf("%q is not in:\n%s", part, text)
		}
	}
}

// fill makes changes of every kind, both before and after a backup.
func (w *world) fill() {
	w.t.Helper()
	w.changeEverything()
	w.hexad("backup", "--save")
	w.changeEverything()
}

// wantWhole requires the store to equal the model, also once it has collected its garbage and taken more changes.
func (w *world) wantWhole() {
	w.t.Helper()
	w.verify()
	w.collect()
	w.verify()
	w.changeEverything()
	w.verify()
}

// collect runs the collector until it has purged the content of every removed version.
func (w *world) collect() {
	w.t.Helper()
	harness.Eventually(w.t, func(ctx context.Context) error {
		if _, err := w.API[0].Expect(ctx, 200, "POST", "/cluster/gc", []byte(`{"wait":true}`)); err != nil {
			return err
		}
		// A locate clears the marks of what it finds, so the collector has to start again after one.
		for _, data := range w.garbage {
			if _, err := w.API[0].Expect(ctx, 404, "GET", "/locate/"+content.Sum(data).Hex(), nil); err != nil {
				return err
			}
		}
		return nil
	})
}

// awaitCounterRise waits until the data servers know that any earlier copy of the catalog is behind.
func (w *world) awaitCounterRise() {
	w.t.Helper()
	counter := func() int64 {
		return decode[report.Cluster](w.t, w.expect(w.API[0].Client, 200, "GET", "/cluster", "")).Journal.Epoch
	}
	// The catalog's counter may be one step ahead of theirs.
	for ahead := counter() + 1; counter() <= ahead; {
		now := counter()
		w.put("busy")
		harness.Eventually(w.t, func(context.Context) error {
			if counter() == now {
				return errors.New("a change does not raise the counter")
			}
			return nil
		})
	}
}

func decode[T any](t *testing.T, answer harness.Answer) (value T) {
	t.Helper()
	check(t, json.Unmarshal(answer.Body, &value))
	return value
}

func lines[T any](t *testing.T, answer harness.Answer) []T {
	t.Helper()
	values, err := harness.Lines[T](answer.Body)
	check(t, err)
	return values
}
