// Package release checks that whatever the last release offered still works, and that
// what it stored still opens. It builds that release from the repository's history,
// and compares it with the working tree. See docs/upgrade.md.
package release

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"testing"

	"github.com/gofrs/flock"

	"hexad/test/harness"
)

// releaseCommit is the last release. Nothing else names it.
const releaseCommit = "cfa5c119af8ce693fa11e4cb66fab80c3a21ee8e"

var programs harness.Programs

func TestMain(m *testing.M) {
	defer programs.Close()
	m.Run()
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// edition is the release or the working tree.
type edition struct {
	name string
	// source is the directory that holds go.mod.
	source string
	// program returns the executable of a main package.
	program func(t *testing.T, pkg string) string
	// derive returns a file or directory that build makes from the source. The
	// release's are made once, and kept under their names.
	derive func(t *testing.T, name string, build func(target string)) string
}

// editions skips the test if the release is neither in the history nor in the cache.
func editions(t *testing.T) (released, today edition) {
	t.Helper()
	root, err := harness.ModuleRoot()
	check(t, err)
	today = edition{
		name: "today", source: root,
		program: func(t *testing.T, pkg string) string {
			program, err := programs.Path(pkg)
			check(t, err)
			return program
		},
		derive: func(t *testing.T, name string, build func(string)) string {
			target := filepath.Join(t.TempDir(), name)
			build(target)
			return target
		},
	}

	source := cached(t, filepath.Join(releaseCommit, "source"), func(target string) { unpackRelease(t, root, target) })
	derive := func(t *testing.T, name string, build func(string)) string {
		return cached(t, filepath.Join(releaseCommit, toolchain(), name), build)
	}
	return edition{
		name: "released", source: source, derive: derive,
		program: func(t *testing.T, pkg string) string {
			return derive(t, path.Base(pkg), func(target string) {
				output(t, goCommand(source, "build", "-ldflags=-s -w", "-o", target, pkg))
			})
		},
	}, today
}

func toolchain() string { return runtime.Version() + "-" + runtime.GOOS + "-" + runtime.GOARCH }

func unpackRelease(t *testing.T, root, target string) {
	t.Helper()
	archive := filepath.Join(t.TempDir(), "release.tar")
	if out, err := exec.Command("git", "-C", root, "archive", "--output", archive, releaseCommit).CombinedOutput(); err != nil {
		why := fmt.Sprintf("needs git and the commit %.7s: use a full clone, or run git fetch --unshallow (%v: %q)", releaseCommit, err, out)
		if os.Getenv("HEXAD_REQUIRE_SERVICES") == "1" {
			t.Fatal(why + "; HEXAD_REQUIRE_SERVICES=1 forbids skipping")
		}
		t.Skip(why)
	}
	check(t, os.Mkdir(target, 0o755))
	output(t, exec.Command("tar", "-xf", archive, "-C", target))
}

// cached returns a path in the user's cache directory, which build makes if it is
// absent. Other tests and processes wait for that, and none sees it half made.
func cached(t *testing.T, name string, build func(target string)) string {
	t.Helper()
	cache, err := os.UserCacheDir()
	check(t, err)
	final := filepath.Join(cache, "hexad", "release", name)
	check(t, os.MkdirAll(filepath.Dir(final), 0o755))
	lock := flock.New(final + ".lock")
	check(t, lock.Lock())
	defer lock.Close()
	if _, err := os.Stat(final); !errors.Is(err, fs.ErrNotExist) {
		check(t, err)
		return final
	}
	partial := final + ".partial"
	check(t, os.RemoveAll(partial))
	build(partial)
	check(t, os.Rename(partial, final))
	return final
}

// inModule prepares a program that works on the module in dir, built as it is shipped.
func inModule(dir, program string, args ...string) *exec.Cmd {
	command := exec.Command(program, args...)
	command.Dir = dir
	command.Env = append(command.Environ(), "CGO_ENABLED=0", "GOWORK=off", "GOFLAGS="+os.Getenv("GOFLAGS")+" -buildvcs=false")
	return command
}

func goCommand(dir string, args ...string) *exec.Cmd { return inModule(dir, "go", args...) }

// output runs a command that must succeed.
func output(t *testing.T, command *exec.Cmd) string {
	t.Helper()
	var stderr strings.Builder
	command.Stderr = &stderr
	out, err := command.Output()
	if err != nil {
		t.Fatalf("%s, in %s: %v\n%s%s", command, command.Dir, err, out, &stderr)
	}
	return string(out)
}

func readFile(t *testing.T, elements ...string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(elements...))
	check(t, err)
	return string(text)
}

// find returns a pattern's matches in one of the edition's files. There must be some.
func (e edition) find(t *testing.T, file, pattern string) [][]string {
	t.Helper()
	matches := regexp.MustCompile(pattern).FindAllStringSubmatch(readFile(t, e.source, file), -1)
	if len(matches) == 0 {
		t.Fatalf("%s (%s) has nothing that matches %s", file, e.name, pattern)
	}
	return matches
}

// install makes stopped servers of a store run this edition's programs.
func (e edition) install(t *testing.T, servers ...*harness.Server) {
	t.Helper()
	for _, server := range servers {
		switch {
		case server.Root != "":
			server.Program = e.program(t, harness.DataServer)
		case len(server.Args) > 0:
			server.Program = e.program(t, harness.Hexad)
		default:
			server.Program = e.program(t, harness.APIServer)
		}
	}
}

const adminKey = "admin:a-long-admin-secret"

// quiet describes a store that does nothing unless it is asked to.
func quiet() harness.Options {
	return harness.Options{S3: true, Env: harness.Env{
		"ADMIN_KEY": adminKey, "CLUSTER_SECRET": clusterSecret, "UPKEEP": "false", "BACKUP_INTERVAL": "0", "CAPACITY": "1GiB",
		"UPKEEP_SHARE": "100",
	}}
}

const clusterSecret = "a-long-cluster-secret"
