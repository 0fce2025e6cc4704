package harness

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"sync"
	"syscall"
	"time"
)

// Patience bounds every wait for something that should happen. It is long because
// it decides only how soon a failure is reported, and the machine may be loaded.
const Patience = 2 * time.Minute

// Env is environment variables by name.
type Env map[string]string

// Process is a program that can be started again and again. Its exported fields
// may be changed while it is not running. Its methods are safe for concurrent use.
type Process struct {
	Name, Program string
	Args          []string
	// Env is the whole environment but for RaceOptions, so the caller's own settings never leak in.
	Env Env
	// LogPath collects the output of every run.
	LogPath string

	mu      sync.Mutex
	current *run
}

type run struct {
	process *os.Process
	done    chan struct{}
	err     error // set before done is closed
}

func (p *Process) last() *run {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.current
}

func (r *run) alive() bool {
	if r == nil {
		return false
	}
	select {
	case <-r.done:
		return false
	default:
		return true
	}
}

// Launch starts the process, unless it is running, and does not wait for it.
func (p *Process) Launch() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.current.alive() {
		return nil
	}
	log, err := os.OpenFile(p.LogPath, os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	command := exec.Command(p.Program, p.Args...)
	command.Stdout, command.Stderr, command.SysProcAttr, command.Env = log, log, diesWithParent(), []string{RaceOptions}
	for name, value := range p.Env {
		command.Env = append(command.Env, name+"="+value)
	}
	r, started := &run{done: make(chan struct{})}, make(chan error)
	go func() {
		// The kernel takes the end of the starting thread for the parent's death.
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		defer close(r.done)
		defer log.Close()
		err := command.Start()
		r.process = command.Process
		started <- err
		if err == nil {
			r.err = command.Wait()
			fmt.Fprintf(log, "--- %s: %s ended: %s\n", time.Now().Format("15:04:05.000"), p.Name, command.ProcessState)
		}
	}()
	if err := <-started; err != nil {
		return fmt.Errorf("starting %s: %w", p.Name, err)
	}
	p.current = r
	return nil
}

// Running is also true of a paused process.
func (p *Process) Running() bool { return p.last().alive() }

// PID is that of the latest run, or 0.
func (p *Process) PID() int {
	if r := p.last(); r != nil {
		return r.process.Pid
	}
	return 0
}

// Signal does nothing if the process has ended.
func (p *Process) Signal(signal syscall.Signal) {
	if r := p.last(); r != nil {
		_ = r.process.Signal(signal)
	}
}

// Pause freezes the process with SIGSTOP.
func (p *Process) Pause() { p.Signal(syscall.SIGSTOP) }

// Resume thaws the process.
func (p *Process) Resume() { p.Signal(syscall.SIGCONT) }

// Kill ends the process with SIGKILL, and returns when it has gone.
func (p *Process) Kill() {
	if r := p.last(); r != nil {
		_ = r.process.Kill()
		<-r.done
	}
}

// Stop sends SIGTERM, and fails unless the process then exits with 0.
func (p *Process) Stop(ctx context.Context) error {
	if !p.Running() {
		return nil
	}
	p.Signal(syscall.SIGTERM)
	p.Resume()
	return p.Wait(ctx)
}

// Wait returns when the process has ended: nil if with status 0, and otherwise an
// *exec.ExitError, wrapped. One that outlasts ctx or Patience is killed.
func (p *Process) Wait(ctx context.Context) error {
	r := p.last()
	if r == nil {
		return errors.New(p.Name + " was never started")
	}
	ctx, cancel := context.WithTimeout(ctx, Patience)
	defer cancel()
	select {
	case <-r.done:
		if r.err != nil {
			return fmt.Errorf("%s: %w", p.Name, r.err)
		}
		return nil
	case <-ctx.Done():
		p.Kill()
		return fmt.Errorf("%s did not end, and was killed: %w", p.Name, ctx.Err())
	}
}

// Log is the output of every run so far.
func (p *Process) Log() string {
	text, _ := os.ReadFile(p.LogPath)
	return string(text)
}

// Tail is the last lines of the Log.
func (p *Process) Tail(lines int) string {
	all := strings.Split(strings.TrimRight(p.Log(), "\n"), "\n")
	return strings.Join(all[max(0, len(all)-lines):], "\n")
}

// PeakMemory is the most resident bytes that the running process has had. It needs
// Linux.
func (p *Process) PeakMemory() (int64, error) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.PID()))
	if err != nil {
		return 0, err
	}
	var kibibytes int64
	_, peak, _ := strings.Cut(string(status), "VmHWM:")
	if _, err := fmt.Sscan(peak, &kibibytes); err != nil {
		return 0, fmt.Errorf("reading the peak memory of %s: %w", p.Name, err)
	}
	return kibibytes << 10, nil
}

// Await repeats check until it succeeds, and returns its last error if ctx or
// Patience ends first.
func Await(ctx context.Context, check func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, Patience)
	defer cancel()
	var last error
	for pause := 10 * time.Millisecond; ; pause = min(pause*3/2, 250*time.Millisecond) {
		err := check(ctx)
		if err == nil {
			return nil
		}
		if last == nil || ctx.Err() == nil {
			last = err
		}
		select {
		case <-ctx.Done():
			return fmt.Errorf("gave up waiting: %w", last)
		case <-time.After(pause):
		}
	}
}
