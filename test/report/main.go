// Command report runs "go test" with its own arguments, and says which tests were skipped and why,
// which go test shows only among the output of all tests. With HEXAD_REQUIRE_SERVICES=1 any skip is a failure.
// So, always, is a fuzz target without seeds.
package main

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
)

func main() {
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, "FAIL:", err)
		os.Exit(1)
	}
}

func run(arguments []string) error {
	command := exec.Command("go", append([]string{"test", "-json"}, arguments...)...)
	command.Stderr = os.Stderr
	events, err := command.StdoutPipe()
	if err != nil {
		return err
	}
	if err := command.Start(); err != nil {
		return err
	}
	verdict := summarize(events, os.Stdout, os.Getenv("HEXAD_REQUIRE_SERVICES") == "1")
	return errors.Join(verdict, command.Wait())
}
