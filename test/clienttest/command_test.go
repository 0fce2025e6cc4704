package clienttest

import (
	"bytes"
	"encoding/json"
	"encoding/pem"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"hexad/lib/object/objecttest"
	"hexad/lib/printable"
	"hexad/test/harness"
)

var programs harness.Programs

func TestMain(m *testing.M) {
	defer programs.Close()
	m.Run()
}

// session runs the real hexad in a directory of its own.
type session struct {
	*Rig
	t            *testing.T
	program, dir string
	env          []string
	stdin        []byte
}

func start(t *testing.T) *session { return startOn(t, New) }

func startOn(t *testing.T, rig func(testing.TB) *Rig) *session {
	t.Parallel()
	program, err := programs.Path("hexad/cmd/hexad")
	Must(t, err)
	s := &session{Rig: rig(t), t: t, program: program, dir: t.TempDir()}
	s.env = []string{
		"PATH=" + filepath.Dir(program) + ":" + os.Getenv("PATH"), "HOME=" + t.TempDir(), "TMPDIR=" + t.TempDir(), "TZ=UTC",
		"HEXAD_SERVER=" + s.URL, "HEXAD_KEY=" + AdminKey, harness.RaceOptions,
	}
	return s
}

func (s *session) command(program string, args ...string) *exec.Cmd {
	command := exec.CommandContext(s.t.Context(), program, args...)
	command.Dir, command.Env, command.Stdin = s.dir, s.env, bytes.NewReader(s.stdin)
	return command
}

// run checks the exit code, and that what is printed matches a pattern. It returns
// the standard output.
func (s *session) run(code int, pattern string, args ...string) string {
	s.t.Helper()
	var stdout, stderr strings.Builder
	command := s.command(s.program, args...)
	command.Stdout, command.Stderr = &stdout, &stderr
	_ = command.Run()
	printed := stdout.String() + stderr.String()
	if command.ProcessState.ExitCode() != code || !regexp.MustCompile("(?s)"+pattern).MatchString(printed) {
		s.t.Errorf("hexad %q: %v, want %d and %q in:\n%.2000s", args, command.ProcessState, code, pattern, printed)
	}
	for line := range strings.SplitSeq(printed, "\n") {
		if line != printable.Line(line) {
			s.t.Errorf("hexad %q printed %q", args, line)
		}
	}
	return stdout.String()
}

func (s *session) write(name string, data []byte) {
	path := filepath.Join(s.dir, name)
	Must(s.t, os.MkdirAll(filepath.Dir(path), 0o777))
	Must(s.t, os.WriteFile(path, data, 0o666))
}

func (s *session) wantFile(name string, want []byte) {
	s.t.Helper()
	if got, err := os.ReadFile(filepath.Join(s.dir, name)); err != nil || !bytes.Equal(got, want) {
		s.t.Errorf("%s has %d bytes, want %d: %v", name, len(got), len(want), err)
	}
}

func TestAnObjectsLife(t *testing.T) {
	s := start(t)
	s.write("a.html", []byte("one"))
	s.run(0, `^stored a.html \(version 1, 3 B\)\n$`, "put", "a.html", "--meta", "who=a,b;c=d")
	s.run(0, `^unchanged a.html`, "put", "a.html")
	s.run(0, `"ContentType":"text/html.*"Meta":{"mode":"100\d+","mtime":"[\d.]+","who":"a,b;c=d"}`, "find", "--meta", "who=a,b;c=d", "--since", "1h", "--json")
	s.run(0, `3 B  a.html`, "find", "--same-as", "a.html", "--name", "*.html", "--max-size", "3")
	s.run(3, `nothing matches`, "find", "--max-size", "0")
	s.run(3, `nothing matches`, "find", "--name", "*.pdf")
	s.run(3, `nothing matches`, "find", "--until", "2001-01-01")

	s.stdin = []byte("two")
	s.run(0, `kept a.html`, "put", "-n", "-", "a.html")
	s.run(0, `version 2`, "put", "-", "a.html", "--ttl", "1y")
	s.run(0, `^two$`, "get", "a.html", "-")
	s.run(0, `^$`, "get", "a.html", os.DevNull)
	s.run(0, `fetched new/old`, "get", "a.html", "new/old", "--version", "1")
	s.wantFile("new/old", []byte("one"))
	s.run(0, `fetched new/a.html`, "get", "a.html", "new")

	s.run(0, `would delete`, "rm", "--dry-run", "a.html")
	s.run(0, `^deleted a.html`, "rm", "a.html")
	s.run(3, `no such object`, "rm", "a.html")
	s.run(3, `delete marker`, "get", "a.html")
	s.run(0, `v1 .*v2 .*\(expires .*v3 .*deleted  a.html  \(latest\)\n$`, "versions", "a.html")
	s.run(0, `removed`, "rm", "a.html", "--version", "3")
	s.run(0, `^two$`, "get", "a.html", "-")
	s.run(0, `2 versions`, "rm", "--purge", "a.html")
	s.run(3, `no versions`, "versions", "a.html")
}

func TestFolders(t *testing.T) {
	s := start(t)
	s.write("d/x", []byte("x"))
	s.write("d/e/y", []byte("y"))
	s.write("d2", []byte("2"))
	s.run(0, `2 files stored`, "put", "d")
	s.run(0, `^0 files stored \(0 B\), 2 unchanged\n$`, "put", "./d/", "d/")
	s.run(0, `^$`, "put", "-q", "d", "d2", "f/")
	s.run(0, `^stored d2 `, "put", "d2", "")
	s.run(0, `^ +folder  d/\n.* d2\n +folder  f/\n$`, "ls")
	s.run(0, `^ +folder  d/e/\n[^\n]* d/x\n$`, "ls", "d")
	s.run(0, `^[^\n]* 1  f/d/e/y\n[^\n]* f/d/x\n[^\n]* f/d2\n$`, "ls", "-rb", "f")
	s.run(0, `^{"Name":"d/e/","Prefix":true}\n{"Name":"d/x","Version":1,"Size":1,`, "ls", "d/", "--json")
	s.run(0, `3 files fetched`, "get", "f")
	s.wantFile("f/d/e/y", []byte("y"))
	s.run(0, `6 files fetched`, "get", "", "all")

	s.run(3, `-r deletes`, "rm", "d")
	s.run(0, `would remove`, "rm", "-r", "--purge", "--dry-run", "d")
	s.run(0, `^(deleted d/[xey/]+\n){2}$`, "rm", "-r", "d")
	s.run(0, `^(removed d/[xey/]+ \(2 versions\)\n){2}$`, "rm", "-r", "--purge", "d")
	s.run(0, `^[^\n]* d2\n +folder  f/\n$`, "ls")
}

func TestMistakesHaveTheirExitCodes(t *testing.T) {
	s := start(t)
	s.write("a", nil)
	s.write("d/a", nil)
	s.Put("a", []byte("text"))
	for _, args := range [][]string{
		{"nonsense"}, {"put"}, {"put", "-"}, {"put", "a", "d", "name"}, {"put", "a", "d/a", "f/"}, {"put", "a", "--ttl", "0s"},
		{"put", "a", "--meta", "a b=c"}, {"put", "a", "--exclude", "["}, {"put", "a", "-j", "0"}, {"put", "a", "-fn"},
		{"get", "a", "-", "--json"}, {"get", ""}, {"get", "../"}, {"get", "\xff"}, {"rm", "-r", ""}, {"rm", "a", "--version", "0"},
		{"rm", "a", "--version", ""}, {"rm", "a", "b", "--version", "1"}, {"find", "--since", "soon"}, {"key", "add", "x"}, {"completion", "csh"},
	} {
		s.run(2, `^hexad: `, args...)
	}
	s.run(1, `no such file`, "put", "missing")
	s.run(3, `nothing under`, "get", "missing/")
	s.run(3, `no name starts`, "ls", "missing")
	s.run(3, `no object`, "share", "missing")
	s.run(4, `HEXAD_KEY`, "--key", "wrong:wrong-secret", "ls")
	s.Break(SpoilAnswer)
	s.run(6, `digest`, "get", "a", "-")
	s.Break(LoseRequest)
	s.run(5, `lost the connection`, "get", "a", "--retry", "0")
}

func TestHostileNamesAreHarmless(t *testing.T) {
	s := start(t)
	const name = "p/\x1b]0;x\a\n\u009b\u202e"
	s.Put(name, nil)
	s.Put("p/../\x1b[2J", nil)
	s.run(0, `"p/\\x1b\]0;x\\a\\n\\u009b\\u202e"`, "ls", "-r")
	var line struct{ Name string }
	if err := json.Unmarshal([]byte(s.run(0, "", "ls", name, "--json")), &line); err != nil || line.Name != name {
		t.Errorf("got %q, %v", line.Name, err)
	}
	s.run(7, `cannot be a path.*1 file fetched \(0 B\), 1 failed`, "get", "p/")
	s.wantFile(name, nil)
	s.run(7, `"Outcome":"failed"`, "get", "p/", "--json")
	s.run(0, `stored "q/`, "put", "p", "q")
	s.run(0, `^:words\np/\.\./\n$`, "__complete", "get", "p/")
	s.run(0, `v1`, "versions", "p")
	s.run(0, `deleted`, "rm", "-r", "p")
}

func TestKeysAndLinks(t *testing.T) {
	s := start(t)
	s.Put("in/a b", []byte("shared"))
	s.Put("other", nil)
	key := strings.TrimSpace(s.run(0, `^app:\w+\n$`, "key", "add", "app", "--read", "in/", "--write", "in/x,y"))
	s.run(7, `exists`, "key", "add", "app", "--admin", "")
	s.run(0, `\napp .* in/\*  +in/x,y\*  +-\n$`, "key", "list")
	s.run(0, `1 already current`, "key", "reseal")
	s.run(0, `^ +folder  in/\n$`, "ls", "--key", key)
	s.run(0, `1 file fetched`, "get", "in", "--key", key)
	s.run(0, `v1`, "versions", "in", "--key", key)
	s.run(4, ``, "get", "other", "--key", key)
	s.run(4, `^hexad: `, "key", "list", "--key", key)

	link := strings.TrimSpace(s.run(0, `signature=`, "share", "in/a b", "--expires", "7d", "--key", key))
	fetch := func() string {
		response, err := http.Get(link)
		Must(t, err)
		defer response.Body.Close()
		body, _ := io.ReadAll(response.Body)
		return string(body)
	}
	if got := fetch(); got != "shared" {
		t.Errorf("the link gave %q", got)
	}
	s.run(0, `"Method":"PUT","Expires"`, "share", "in/x,y", "--upload", "--json", "--key", key)
	s.run(0, `^removed app\n$`, "key", "remove", key)
	s.run(3, `app`, "key", "remove", "app")
	if fetch() == "shared" {
		t.Error("the link outlived its key")
	}
}

func TestTLS(t *testing.T) {
	s := start(t)
	server := httptest.NewTLSServer(s.Handler)
	defer server.Close()
	address := server.Listener.Addr().String()
	s.write("ca.pem", pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw}))
	s.run(0, `stored`, "--server", address, "--ca=ca.pem", "put", "ca.pem")
	s.run(5, `certificate`, "ls", "--server", server.URL)
	s.run(1, `https://`, "ls", "--server", address)
	server.Close()
	s.run(5, `hexad serve`, "ls", "--server", address)
}

// signalAt runs a command until the fault that it is given calls back.
func (s *session) signalAt(signal syscall.Signal, method string, fault func(at func()) Fault, args ...string) *os.ProcessState {
	reached, ended, handled := make(chan struct{}), make(chan struct{}), make(chan struct{})
	s.BreakOnce(method, func(w http.ResponseWriter, r *http.Request, store http.Handler) {
		defer close(handled)
		fault(func() {
			close(reached)
			<-ended
		})(w, r, store)
	})
	command := s.command(s.program, args...)
	Must(s.t, command.Start())
	go func() {
		_ = command.Wait()
		close(ended)
	}()
	select {
	case <-reached:
	case <-ended:
		s.t.Fatalf("hexad %q ended by itself: %v", args, command.ProcessState)
	}
	Must(s.t, command.Process.Signal(signal))
	<-ended
	<-handled
	return command.ProcessState
}

func TestBothDirectionsResumeAfterAKill(t *testing.T) {
	s := start(t)
	const size, half = 6_400_000, 3_200_000
	for i, signal := range []syscall.Signal{syscall.SIGKILL, syscall.SIGINT} {
		data, name := objecttest.Random(uint64(i), size), signal.String()
		s.write(name, data)
		put := []string{"put", name}
		if signal == syscall.SIGINT {
			s.stdin, put = data, []string{"put", "-", name}
		}
		s.Received.Store(0)
		state := s.signalAt(signal, "PUT", func(at func()) Fault { return CutRequest(half, at) }, put...)
		if want := []int{-1, 130}[i]; state.ExitCode() != want {
			t.Errorf("%v, want code %d", state, want)
		}
		s.run(0, `version 1, 6.4 MB, resumed at 3.2 MB`, put...)
		if s.Received.Load() != size {
			t.Errorf("%d bytes were sent in all", s.Received.Load())
		}

		down := filepath.Join(s.dir, "down-"+name)
		s.signalAt(signal, "GET", func(at func()) Fault {
			return CutAnswer(half, func() {
				objecttest.Eventually(t, "half is written", func() bool {
					partials, _ := filepath.Glob(down + "/.hexad-*")
					info, err := os.Stat(strings.Join(partials, ""))
					return err == nil && info.Size() == half
				})
				at()
			})
		}, "get", name, down+"/")
		if _, err := os.Stat(filepath.Join(down, name)); err == nil {
			t.Error("half a file has the final name")
		}
		s.Sent.Store(0)
		s.run(0, `resumed at 3.2 MB`, "get", name, down+"/")
		s.wantFile("down-"+name+"/"+name, data)
		if left, _ := os.ReadDir(down); len(left) != 1 || s.Sent.Load() != size-half {
			t.Errorf("%d more bytes were sent, leaving %v", s.Sent.Load(), left)
		}
	}
}
