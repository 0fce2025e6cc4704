// Package harness runs Hexad's real programs on loopback, for tests and
// benchmarks. It builds them, starts `hexad serve` or a cluster, and kills, pauses
// and restarts the processes. On Linux none outlives the caller, however that ends.
//
// Only the functions in testing.go need a testing.TB:
//
//	var programs harness.Programs
//	defer programs.Close()
//	store, err := harness.NewServe(&programs, harness.Options{Dir: dir})
//	defer store.Close()
//	err = store.Start(ctx)
//	version, err := store.API[0].Put(ctx, "name", data)
package harness

import (
	"fmt"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"strings"
	"sync"
)

// The packages of the three programs.
const (
	Hexad      = "hexad/cmd/hexad"
	APIServer  = "hexad/apiServer"
	DataServer = "hexad/dataServer"
)

// RaceOptions is a variable for a program's environment. Without it, one that has
// the race detector sleeps for a second before it exits.
const RaceOptions = "GORACE=atexit_sleep_ms=0"

// Programs builds each program once, when it is first needed. If the caller has
// the race detector, so do the programs; otherwise they are built without cgo, as
// they are shipped. The working directory must be inside the module. The zero value
// is ready for use.
type Programs struct {
	// Tags are build tags, separated by commas.
	Tags string
	// NoRaceDetector builds them as they are shipped, whatever the caller has.
	NoRaceDetector bool

	mu    sync.Mutex
	dir   string
	built map[string]string
}

// Path returns the executable of a main package.
func (p *Programs) Path(pkg string) (string, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if program, ok := p.built[pkg]; ok {
		return program, nil
	}
	if p.dir == "" {
		dir, err := os.MkdirTemp("", "hexad-programs")
		if err != nil {
			return "", err
		}
		p.dir, p.built = dir, map[string]string{}
	}
	program := filepath.Join(p.dir, fmt.Sprint(len(p.built)), path.Base(pkg))
	race := raceDetector && !p.NoRaceDetector
	build := exec.Command("go", "build", "-buildvcs=false", "-ldflags=-s -w", "-tags="+p.Tags, fmt.Sprintf("-race=%t", race), "-o", program, pkg)
	if !race {
		build.Env = append(os.Environ(), "CGO_ENABLED=0")
	}
	if out, err := build.CombinedOutput(); err != nil {
		return "", fmt.Errorf("building %s: %w\n%s", pkg, err, out)
	}
	p.built[pkg] = program
	return program, nil
}

// Close deletes the executables.
func (p *Programs) Close() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	dir := p.dir
	p.dir, p.built = "", nil
	return os.RemoveAll(dir)
}

// ModuleRoot is the directory that holds go.mod.
func ModuleRoot() (string, error) {
	out, err := exec.Command("go", "env", "GOMOD").Output()
	if err != nil {
		return "", fmt.Errorf("finding the module: %w", err)
	}
	return filepath.Dir(strings.TrimSpace(string(out))), nil
}
