package release

import (
	"context"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"hexad/test/harness"
)

// TestCommands compares exit codes and --json output. It also uses the release's
// client on today's server, since users' copies are upgraded last.
func TestCommands(t *testing.T) {
	t.Parallel()
	released, today := editions(t)
	was := runCommands(t, released, released)
	wantKept(t, was.portable(), runCommands(t, today, today).portable())
	wantKept(t, was.portable(), runCommands(t, released, today).portable())

	offered := grammar(t, released)
	for command, kind := range offered {
		if kind == "a command" && offered[command+" --json"] != "" && !slices.ContainsFunc(was.lines, func(line string) bool {
			return strings.HasPrefix("hexad "+line, command+" ") && strings.Contains(line, "--json")
		}) {
			t.Errorf("the release offers %s --json, which this test does not use; add a command", command)
		}
	}
}

// session runs hexad in a directory of its own.
type session struct {
	visit
	program, dir string
	lines        []string
}

// run requires an exit code. Only JSON output is noted: the rest is for people.
func (s *session) run(code int, p precision, line string) {
	s.t.Helper()
	ctx, cancel := context.WithTimeout(s.t.Context(), harness.Patience)
	defer cancel()
	var stderr strings.Builder
	command := exec.CommandContext(ctx, s.program, strings.Fields(s.expand(line))...)
	command.Dir, command.Stderr = s.dir, &stderr
	command.Env = []string{"HOME=" + s.dir, "HEXAD_SERVER=" + s.server.URL, "HEXAD_KEY=" + s.key, "HEXAD_PARALLEL=1", "TZ=UTC", harness.RaceOptions}
	out, err := command.Output()
	if command.ProcessState.ExitCode() != code {
		s.t.Fatalf("%s %s: want the exit code %d, got %v\n%s%s", s.program, line, code, err, out, &stderr)
	}
	if s.lines = append(s.lines, line); strings.Contains(line, "--json") {
		check(s.t, s.seen.addJSONLines(s.nextPlace("hexad "+line)+" line", out, p))
	}
}

func runCommands(t *testing.T, client, server edition) *session {
	store := harness.Serve(t, &programs, quiet())
	server.install(t, store.API...)
	check(t, store.Start(t.Context()))
	s := &session{visit: newVisit(t, store.API[0]), program: client.program(t, harness.Hexad), dir: t.TempDir()}
	files := map[string]string{"small.txt": "small", "large.bin": random(1, 5<<20)}
	for name, data := range files {
		check(t, os.WriteFile(filepath.Join(s.dir, name), []byte(data), 0o600))
	}

	s.run(0, exact, "put small.txt docs/ --type text/plain --meta city=Dhaka --ttl 7d --json")
	s.run(0, exact, "put large.bin docs/ --type a/b --json")
	s.run(0, exact, "put large.bin docs/ --json")
	s.run(0, exact, "put large.bin again --type a/b --json")
	s.run(0, exact, "ls --json")
	s.run(0, exact, "find docs/ --meta city=Dhaka --json")
	for _, name := range slices.Sorted(maps.Keys(files)) {
		s.run(0, outline, "get docs/"+name+" fetched --json")
		if readFile(t, s.dir, "fetched") != files[name] {
			t.Errorf("%s came back with other bytes", name)
		}
	}
	s.run(0, shape, "share docs/small.txt --json")
	s.run(0, exact, "rm again")
	s.run(0, exact, "versions --json")
	s.run(0, shape, "key add gallery --read docs/ --json")
	s.run(0, exact, "key list --json")
	s.run(0, exact, "key reseal")
	s.run(7, exact, "key add gallery --read docs/")
	s.run(0, exact, "key remove gallery")
	s.run(2, exact, "ls --no-such-flag")
	s.run(3, exact, "get absent")
	s.run(4, exact, "ls --key nobody:not-a-secret")
	s.run(0, exact, "completion bash")

	runOperatorCommands(s, store)
	return s
}

func runOperatorCommands(s *session, store *harness.Store) {
	for _, command := range []string{"scrub", "repair", "rebalance", "prune --keep 5", "gc", "drain disk:1 --cancel"} {
		s.run(0, outline, command+" --json")
	}
	s.run(0, outline, "status --json")
	s.run(0, exact, "backup saved")
	s.run(0, exact, "backup --verify saved")
	s.run(0, exact, "backup --save")
	s.run(0, exact, "backup --list")
	s.run(0, shape, "restore --audit --json")
	s.run(0, outline, "bench --size 1KiB --clients 1 --most 4KiB --json")

	check(s.t, store.Stop(s.t.Context()))
	volumes, err := filepath.Glob(filepath.Join(store.Roots[0], "volumes", "*.dat"))
	if err != nil || len(volumes) == 0 {
		s.t.Fatalf("found no volume (%v)", err)
	}
	s.values["{volume}"] = volumes[0]
	s.run(0, shape, "volume list {volume} --json")
	s.run(0, shape, "volume verify {volume} --json")
	s.run(0, exact, "volume reindex {volume}")
}
