package main

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"hexad/lib/upkeep/report"
	"hexad/test/harness"
)

// operatedStore runs `hexad serve` in this process.
type operatedStore struct {
	*harness.Client
	t   *testing.T
	dir string
}

func newOperatedStore(t *testing.T, flags ...string) operatedStore {
	var ports harness.Ports
	address, err := ports.Address()
	if err != nil {
		t.Fatal(err)
	}
	s := operatedStore{t: t, dir: t.TempDir()}
	if s.Client, err = harness.NewClient(address, nil); err != nil {
		t.Fatal(err)
	}
	ctx, stop := context.WithCancel(context.Background())
	ended := make(chan int)
	go func() {
		ended <- execute(ctx, append([]string{"serve", "--dir", s.dir, "--listen", address, "--log-level", "error"}, flags...), io.Discard, io.Discard)
	}()
	t.Cleanup(func() {
		s.HTTP.CloseIdleConnections()
		stop()
		<-ended
		ports.Close()
	})
	harness.Eventually(t, func(ctx context.Context) error {
		_, err := s.Expect(ctx, http.StatusOK, http.MethodGet, "/readyz", nil)
		return err
	})
	return s
}

// command checks a command's exit code, and that it prints each of the texts. It returns the standard output.
func (s operatedStore) command(line string, code int, texts ...string) string {
	s.t.Helper()
	var out, stdout bytes.Buffer
	if got := execute(s.t.Context(), append(strings.Fields(line), "--server", s.URL), io.MultiWriter(&out, &stdout), &out); got != code {
		s.t.Fatalf("hexad %s exits with %d, want %d:\n%s", line, got, code, &out)
	}
	for _, text := range texts {
		if !strings.Contains(out.String(), text) {
			s.t.Errorf("hexad %s does not print %q:\n%s", line, text, &out)
		}
	}
	return stdout.String()
}

func (s operatedStore) store(name string, data []byte) {
	s.t.Helper()
	if _, err := s.Put(s.t.Context(), name, data); err != nil {
		s.t.Fatal(err)
	}
}

func TestOperatorCommands(t *testing.T) {
	t.Parallel()
	s := newOperatedStore(t, "--no-upkeep", "--gc-grace", "2s")
	s.store("a\x1b[2J", harness.Random(1, 100))
	s.store("a\x1b[2J", harness.Random(2, 3<<20))

	s.command("prune --keep 0", exitUsage, "at least 1")
	s.command("prune --keep 1 --dry-run", 0, `would remove "a\x1b[2J" version 1`)
	s.command("prune --keep 1", 0, "1 version pruned")
	s.command("gc --suspend testing", 0, "suspended")
	s.command("status", exitAttention, "suspended (testing)")
	s.command("gc", exitAttention, "--release")
	s.command("gc --release --dry-run", exitUsage, "exclude each other")
	s.command("gc --release", 0)
	s.command("gc --dry-run", 0, "would remove content", "6 shards marked")
	s.command("gc --wait", 0, "6 shards purged")
	s.command("drain nowhere:1", exitUsage, "no data server")
	s.command("rebalance", 0, "rebalance: done")

	var state report.Cluster
	if err := json.Unmarshal([]byte(s.command("status --json", 0)), &state); err != nil || state.Space.Shards != 6 || state.Census.Objects != 1 {
		t.Fatalf("the status is %+v: %v", state, err)
	}
	s.command("drain "+state.Servers()[0].Address, exitFailed, "only 5 would be left")

	files, _ := filepath.Glob(filepath.Join(s.dir, "data", "*", "objects", "*", "*"))
	lose := func(files []string) {
		for _, file := range files {
			if err := os.Remove(file); err != nil {
				t.Fatal(err)
			}
		}
	}
	lose(files[:1])
	s.command("repair", 0, "1 shard rebuilt")
	lose(files[1:4])
	s.command("scrub", exitDataLost, `lost: "a\x1b[2J" version 2 (3 of 6 shards left)`)
	s.command("status", exitDataLost, "beyond repair")
	events, err := harness.Lines[report.Event]([]byte(s.command("scrub --json", exitDataLost)))
	if err != nil || events[0].Progress == nil || events[len(events)-1].Result.Losses[0].Name != "a\x1b[2J" {
		t.Errorf("the events are %+v: %v", events, err)
	}
}

func TestOperatorRoutesRefuseWhatTheyDoNotUnderstand(t *testing.T) {
	t.Parallel()
	const key = "admin:0123456789abcdef0123456789abcdef"
	s := newOperatedStore(t, "--no-upkeep", "--admin-key", key)
	s.command("status", exitDenied)
	s.command("gc", exitDenied)
	s.Key = key
	for _, c := range []struct {
		method, path, body string
		status             int
	}{
		{"POST", "/cluster/gc", "", 200},
		{"GET", "/cluster/gc", "", 405},
		{"POST", "/cluster/nothing", "", 404},
		{"POST", "/cluster/gc?dryRun=true", "", 400},
		{"POST", "/cluster/gc", `{"dry_run":true}`, 400},
		{"POST", "/cluster/gc", `{} {"dryRun":true}`, 400},
		{"POST", "/cluster/gc", `{"keep":1}`, 400},
		{"POST", "/cluster/prune", `{"keep":-1}`, 400},
		{"POST", "/cluster/prune", `{"prefix":"a"}`, 400},
		{"POST", "/cluster/drain", `{}`, 400},
		{"POST", "/cluster/gc", `{"suspend":"` + strings.Repeat("x", 20000) + `"}`, 400},
	} {
		if _, err := s.Expect(t.Context(), c.status, c.method, c.path, []byte(c.body)); err != nil {
			t.Error(err)
		}
	}
}

func TestEveryMetricInTheAlertRulesExists(t *testing.T) {
	t.Parallel()
	rules, err := os.ReadFile("../../deploy/alerts.yml")
	if err != nil {
		t.Fatal(err)
	}
	// A name, and the label that it is selected by if that is an equality.
	selectors := regexp.MustCompile(`(hexad_\w+)(?:\{(\w+="[^"]*"))?`).FindAllStringSubmatch(string(rules), -1)
	if len(selectors) < bytes.Count(rules, []byte("- alert:")) {
		t.Fatalf("found only %d metrics in the rules", len(selectors))
	}
	s := newOperatedStore(t)
	s.store("a", []byte("a"))
	s.command("backup", 0)
	harness.Eventually(t, func(ctx context.Context) error {
		answer, err := s.Expect(ctx, http.StatusOK, http.MethodGet, "/metrics", nil)
		for _, selector := range selectors {
			if err == nil && !regexp.MustCompile(`(?m)^`+selector[1]+`\b.*`+regexp.QuoteMeta(selector[2])).Match(answer.Body) {
				err = fmt.Errorf("/metrics has no %s", selector[0])
			}
		}
		return err
	})
}
