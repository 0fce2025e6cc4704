// Command bench measures Hexad beside MinIO and SeaweedFS on this machine, and
// writes the tables and the chart of docs/performance.md. Every system runs on
// loopback, syncs what it acknowledges, and survives the loss of two disks.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"syscall"
	"time"

	"hexad/internal/process"
	"hexad/lib/daemon"
	"hexad/test/harness"
)

type settings struct {
	MinIO    string            `name:"minio" env:"MINIO_BIN" type:"existingfile" help:"MinIO's binary. Without it MinIO is left out."`
	Weed     string            `env:"WEED_BIN" type:"existingfile" help:"SeaweedFS's binary. Without it SeaweedFS is left out."`
	Dir      string            `env:"BENCH_DIR" help:"Where the systems keep their data; a temporary directory by default."`
	Rounds   int               `default:"3" help:"Times to run every system."`
	Time     time.Duration     `default:"2s" help:"Longest time for each measurement."`
	Warm     time.Duration     `default:"3m" help:"Untimed load on the first cluster, for the JVM to compile Elasticsearch."`
	Systems  []string          `help:"Only these systems."`
	Works    []string          `help:"Only these kinds of work, such as 4KiB/32."`
	Parts    []string          `default:"limits,compare,scaling" enum:"limits,compare,scaling" help:"What to measure."`
	Env      map[string]string `placeholder:"NAME=VALUE" help:"Settings for Hexad's servers."`
	Profiles string            `placeholder:"DIR" type:"existingdir" help:"Save CPU profiles of Hexad's first API and data server here. They slow it."`
	Against  string            `placeholder:"DIR" type:"existingdir" help:"Only compare small PUTs with those of the three programs in this directory."`
	Chart    string            `placeholder:"FILE" help:"Write the chart here, as SVG."`
}

// bench is one run of the command.
type bench struct {
	settings
	programs harness.Programs
	ports    harness.Ports
	services *harness.Services // started when first needed
	starts   int
}

func main() {
	var b bench
	daemon.Parse(&b.settings, "bench", "Measures Hexad beside its peers.")
	process.Main("bench", b.run)
}

func (b *bench) run(ctx context.Context) (err error) {
	if b.Dir, err = os.MkdirTemp(b.Dir, "hexad-bench-"); err != nil {
		return err
	}
	defer func() {
		if b.services != nil {
			err = errors.Join(err, b.services.Close())
		}
		err = errors.Join(err, b.programs.Close(), b.ports.Close(), os.RemoveAll(b.Dir))
	}()

	if b.Against != "" {
		return b.against(ctx, os.Stdout)
	}
	var machine limits
	if slices.Contains(b.Parts, "limits") {
		if machine, err = measureLimits(b.Dir); err != nil {
			return err
		}
		machine.print(os.Stdout)
	}
	if slices.Contains(b.Parts, "compare") {
		stolen, start := stolenTime(), time.Now()
		results, err := b.compare(ctx)
		if err != nil {
			return err
		}
		results.print(os.Stdout, machine)
		fmt.Printf("The host withheld %.0f%% of the CPU time during this comparison.\n\n",
			100*(stolenTime()-stolen).Seconds()/time.Since(start).Seconds()/float64(runtime.NumCPU()))
		if b.Chart != "" {
			if err := os.WriteFile(b.Chart, results.chart(), 0o644); err != nil {
				return err
			}
		}
	}
	if slices.Contains(b.Parts, "scaling") {
		return b.scaling(ctx, os.Stdout)
	}
	return nil
}

// with starts a system on an empty directory, uses it, and removes all trace of it.
func (b *bench) with(ctx context.Context, s system, use func(*running) error) (err error) {
	b.starts++
	dir := filepath.Join(b.Dir, fmt.Sprint(b.starts))
	if err := os.Mkdir(dir, 0o755); err != nil {
		return err
	}
	r := &running{dir: dir}
	defer func() {
		if err != nil {
			err = fmt.Errorf("%s: %w\n%s", s.name, err, r.logs())
		}
		err = errors.Join(err, r.stop(), os.RemoveAll(dir))
		syscall.Sync() // or the next system would pay for this one's deletions
	}()
	if err := s.start(ctx, r); err != nil {
		return err
	}
	return use(r)
}

func progress(format string, args ...any) { fmt.Fprintf(os.Stderr, format+"\n", args...) }
