package main

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"regexp"
	"slices"
	"strings"
)

// event is a line of "go test -json".
type event struct {
	Action  string
	Package string
	Test    string
	Output  string
}

// test names a test, or with an empty name the package itself.
type test struct{ pkg, name string }

// namesShown bounds the tests listed for one reason; the rest are counted.
const namesShown = 5

type summary struct {
	out                     io.Writer
	output                  map[test][]string // of what has not ended
	skips                   map[string][]test // by reason
	seeds                   map[test]int      // that each fuzz target has passed
	passed, failed, skipped int
	broken                  bool // some package failed, perhaps outside any test
}

// summarize prints a line for each package, the output of what failed, the skips and the totals.
func summarize(events io.Reader, out io.Writer, forbidSkips bool) error {
	s := summary{out: out, output: map[test][]string{}, skips: map[string][]test{}, seeds: map[test]int{}}
	lines := bufio.NewReader(events)
	for {
		line, err := lines.ReadBytes('\n')
		if e := (event{}); json.Unmarshal(line, &e) == nil {
			s.add(e)
		} else {
			fmt.Fprintf(out, "%s", line)
		}
		if errors.Is(err, io.EOF) {
			break
		}
		if err != nil {
			return err
		}
	}
	s.printSkips()
	s.printSeeds()
	fmt.Fprintf(out, "go: %d passed, %d failed, %d skipped\n", s.passed, s.failed, s.skipped)
	switch {
	case s.broken || s.failed > 0:
		return errors.New("some tests failed or did not build")
	case forbidSkips && s.skipped > 0:
		return errors.New("HEXAD_REQUIRE_SERVICES=1 forbids skipping tests")
	case s.passed+s.skipped == 0:
		return errors.New("no test ran")
	}
	return nil
}

func (s *summary) add(e event) {
	id := test{e.Package, e.Test}
	switch e.Action {
	case "build-output":
		fmt.Fprint(s.out, e.Output)
	case "output":
		if !strings.HasPrefix(e.Output, "=== ") && e.Output != "PASS\n" {
			s.output[id] = append(s.output[id], e.Output)
		}
	case "pass", "fail", "skip":
		if id.name == "" {
			s.endPackage(id, e.Action)
		} else {
			s.endTest(id, e.Action)
		}
		delete(s.output, id)
	}
}

func (s *summary) endTest(id test, action string) {
	switch action {
	case "pass":
		if s.countSeed(id) {
			s.passed++
		} else {
			s.failed++
			fmt.Fprintf(s.out, "--- NO SEEDS: %s %s checked nothing; give it an f.Add\n", id.pkg, id.name)
		}
	case "fail":
		s.failed++
		s.print(s.output[id])
	case "skip":
		s.skipped++
		why := reason(s.output[id])
		s.skips[why] = append(s.skips[why], id)
	}
}

// countSeed notes a seed that passed, and reports false at the end of a fuzz target without any.
func (s *summary) countSeed(id test) bool {
	target, _, isSeed := strings.Cut(id.name, "/")
	if !strings.HasPrefix(target, "Fuzz") {
		return true
	}
	if isSeed {
		s.seeds[test{id.pkg, target}]++
	}
	return s.seeds[test{id.pkg, target}] > 0
}

func (s *summary) printSeeds() {
	total := 0
	for _, count := range s.seeds {
		total += count
	}
	if total > 0 {
		fmt.Fprintf(s.out, "fuzz: %d seeds of %d targets passed\n", total, len(s.seeds))
	}
}

func (s *summary) endPackage(id test, action string) {
	lines := s.output[id]
	switch action {
	case "pass":
		s.print(lines[max(len(lines)-1, 0):])
	case "fail":
		s.broken = true
		// A timeout or a crash leaves its trace in the output of tests that never ended.
		for unfinished, output := range s.output {
			if unfinished.pkg == id.pkg && unfinished != id {
				fmt.Fprintf(s.out, "--- UNFINISHED: %s\n", unfinished.name)
				s.print(output)
			}
		}
		s.print(lines)
	}
}

func (s *summary) print(lines []string) { fmt.Fprint(s.out, strings.Join(lines, "")) }

func (s *summary) printSkips() {
	for _, why := range slices.Sorted(maps.Keys(s.skips)) {
		tests := s.skips[why]
		fmt.Fprintf(s.out, "\nSKIPPED %d: %s\n", len(tests), why)
		for _, id := range tests[:min(len(tests), namesShown)] {
			fmt.Fprintf(s.out, "    %s %s\n", id.pkg, id.name)
		}
		if len(tests) > namesShown {
			fmt.Fprintf(s.out, "    and %d more\n", len(tests)-namesShown)
		}
	}
}

var logLine = regexp.MustCompile(`^\s+\S+\.go:\d+: (.+)`)

// reason is the last thing that a skipped test logged.
func reason(output []string) string {
	for _, line := range slices.Backward(output) {
		if match := logLine.FindStringSubmatch(line); match != nil {
			return match[1]
		}
	}
	return "no reason given"
}
