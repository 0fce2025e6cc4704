package main

import (
	"strings"
	"testing"
)

func TestSummarize(t *testing.T) {
	const (
		passing = `{"Action":"output","Package":"p","Test":"TestA","Output":"    a_test.go:1: chatter\n"}
{"Action":"pass","Package":"p","Test":"TestA"}
`
		skipping = `{"Action":"output","Package":"p","Test":"TestB","Output":"    b_test.go:7: needs RabbitMQ\n"}
{"Action":"output","Package":"p","Test":"TestB","Output":"--- SKIP: TestB (0.00s)\n"}
{"Action":"skip","Package":"p","Test":"TestB"}
`
		failing = `{"Action":"output","Package":"p","Test":"TestC","Output":"    c_test.go:3: wrong byte\n"}
{"Action":"fail","Package":"p","Test":"TestC"}
`
		hanging = `{"Action":"output","Package":"p","Test":"TestD","Output":"panic: test timed out\n"}
{"Action":"fail","Package":"p"}
`
		unbuildable = `{"Action":"build-output","Output":"q.go:1: undefined: x\n"}
{"Action":"fail","Package":"q"}
`
		seed = `{"Action":"pass","Package":"p","Test":"FuzzE/seed#0"}
`
		target = `{"Action":"pass","Package":"p","Test":"FuzzE"}
`
		testless = `{"Action":"skip","Package":"r"}
`
	)
	for _, c := range []struct {
		name, events    string
		forbidSkips, ok bool
		shows           string
	}{
		{"a pass", passing, true, true, "go: 1 passed, 0 failed, 0 skipped\n"},
		{"a package without tests is no skip", passing + testless, true, true, "0 skipped"},
		{"a skip is shown", passing + skipping, false, true, "SKIPPED 1: needs RabbitMQ\n    p TestB\n"},
		{"a forbidden skip", passing + skipping, true, false, "1 skipped"},
		{"many skips", strings.Repeat(skipping, namesShown+2), false, true, "and 2 more"},
		{"a failure", passing + failing, false, false, "wrong byte"},
		{"a timeout", passing + hanging, false, false, "test timed out"},
		{"a build failure", passing + unbuildable, false, false, "undefined: x"},
		{"a fuzz target's seeds", seed + seed + target, true, true, "fuzz: 2 seeds of 1 targets"},
		{"a fuzz target without seeds", passing + target, false, false, "NO SEEDS: p FuzzE"},
		{"nothing ran", testless, false, false, "0 passed"},
		{"a line that is no event", "stray\n" + passing, false, true, "stray\n"},
	} {
		t.Run(c.name, func(t *testing.T) {
			var out strings.Builder
			err := summarize(strings.NewReader(c.events), &out, c.forbidSkips)
			if (err == nil) != c.ok {
				t.Errorf("verdict: %v, want success: %t", err, c.ok)
			}
			if !strings.Contains(out.String(), c.shows) || strings.Contains(out.String(), "chatter") {
				t.Errorf("output lacks %q, or has a passing test's:\n%s", c.shows, &out)
			}
		})
	}
}
