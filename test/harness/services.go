package harness

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"syscall"
)

// Services is a private RabbitMQ and Elasticsearch, which a test may break.
type Services struct {
	// Broker and Search are their host:port; of three nodes, the first one's.
	Broker, Search string
	// Brokers and Searches are those of every node.
	Brokers, Searches []string
	// Lasting keeps the JVM's optimising compiler on, as a benchmark needs.
	Lasting bool

	script   []string
	ports    Ports
	guard    *exec.Cmd
	lifeline io.Closer
}

// NewServices reserves their ports and directory. Run(ctx, "start") starts them.
func NewServices() (*Services, error) { return newServices("services.sh") }

func newServices(script string) (*Services, error) {
	root, err := ModuleRoot()
	if err != nil {
		return nil, err
	}
	s := &Services{}
	port, err := s.ports.Range(4)
	if err != nil {
		return nil, err
	}
	// Not under a test's own directory, which Elasticsearch's user could not enter.
	dir, err := os.MkdirTemp("", "hexad-services")
	if err != nil {
		return nil, errors.Join(err, s.ports.Close())
	}
	s.Broker, s.Search = loopback(port), loopback(port+1)
	s.Brokers, s.Searches = []string{s.Broker}, []string{s.Search}
	s.script = []string{filepath.Join(root, "scripts", script), "--dir", dir, "--port", strconv.Itoa(port)}

	// The services are not this process's children. So a shell waits for its end,
	// which closes the pipe even after a timeout or a kill, and then cleans up.
	s.guard = exec.Command("sh", append([]string{"-c", `read -r _; "$@" clean && rm -rf "$3"`, "guard"}, s.script...)...)
	s.guard.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	if s.lifeline, err = s.guard.StdinPipe(); err == nil {
		err = s.guard.Start()
	}
	if err != nil {
		return nil, errors.Join(err, s.ports.Close(), os.Remove(dir))
	}
	return s, nil
}

// Run gives scripts/services.sh a command, such as "kill", "rabbitmq".
func (s *Services) Run(ctx context.Context, words ...string) error {
	command := exec.CommandContext(ctx, s.script[0], s.script[1:]...)
	command.Args = append(command.Args, words...)
	if !s.Lasting {
		// They live for minutes, so the optimising compiler would cost more than it gains.
		command.Env = append(os.Environ(), "ES_JAVA_OPTS=-XX:TieredStopAtLevel=1")
	}
	if out, err := command.CombinedOutput(); err != nil {
		return fmt.Errorf("services.sh %v: %w\n%s", words, err, out)
	}
	return nil
}

// PID is the process id of "rabbitmq" or "elasticsearch".
func (s *Services) PID(service string) (pid int, err error) {
	out, err := exec.Command(s.script[0], slices.Concat(s.script[1:], []string{"status", service})...).Output()
	if err == nil {
		_, err = fmt.Sscanf(string(out), service+": running, pid %d", &pid)
	}
	if err != nil {
		return 0, fmt.Errorf("finding the process of %s: %w", service, err)
	}
	return pid, nil
}

// Close kills the services and deletes their data.
func (s *Services) Close() error {
	return errors.Join(s.lifeline.Close(), s.guard.Wait(), s.ports.Close())
}
