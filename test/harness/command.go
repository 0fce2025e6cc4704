package harness

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os/exec"
	"strings"
)

// Output is what one run of `hexad` did.
type Output struct {
	Code           int
	Stdout, Stderr string
}

func (o Output) String() string {
	return fmt.Sprintf("exit code %d\n%.4000s\n%.4000s", o.Code, o.Stdout, o.Stderr)
}

// Run runs `hexad` with a client's server and key, within Patience. No exit code is an error.
func (p *Programs) Run(ctx context.Context, as *Client, stdin io.Reader, args ...string) (Output, error) {
	program, err := p.Path(Hexad)
	if err != nil {
		return Output{}, err
	}
	ctx, cancel := context.WithTimeout(ctx, Patience)
	defer cancel()
	var stdout, stderr strings.Builder
	command := exec.CommandContext(ctx, program, args...)
	command.Env = []string{"HEXAD_SERVER=" + as.URL, "HEXAD_KEY=" + as.Key, RaceOptions}
	command.Stdin, command.Stdout, command.Stderr = stdin, &stdout, &stderr
	err = command.Run()
	output := Output{command.ProcessState.ExitCode(), stdout.String(), stderr.String()}
	if exit := (*exec.ExitError)(nil); errors.As(err, &exit) && exit.Exited() {
		return output, nil
	} else if err != nil {
		return output, fmt.Errorf("hexad %q: %w: %s", args, err, output)
	}
	return output, nil
}
