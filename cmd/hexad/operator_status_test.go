package main

import (
	"regexp"
	"strings"
	"testing"

	"hexad/lib/upkeep/report"
)

func TestStatusShowsTheFormatLevel(t *testing.T) {
	for pattern, format := range map[string]report.Format{
		`Format +level 1 of 2\n +waits for one\n +waits for two\nSpace`: {Level: 1, Latest: 2, WaitsFor: []string{"one", "two"}},
		`Format +level 2 of 2\nSpace`:                                   {Level: 2, Latest: 2},
		`Health +ok\nSpace`:                                             {}, // from a server that knows no levels
	} {
		var out strings.Builder
		if err := printStatus(&out, &report.Cluster{Health: report.Healthy, Format: format}); err != nil || !regexp.MustCompile(pattern).MatchString(out.String()) {
			t.Errorf("want %s, got %v and\n%s", pattern, err, &out)
		}
	}
}

func TestStatusShowsTheJournal(t *testing.T) {
	for pattern, journal := range map[string]report.Journal{
		`Journal +on, taking at most 3.0 MiB of the disks\nUpkeep`: {State: report.JournalOn, Stored: 3 << 20},
		`Journal +starting, taking .*\n +no checkpoint\nUpkeep`:    {State: report.JournalStarting, Problem: "no checkpoint"},
		`Journal +off\n +level 1\nUpkeep`:                          {State: report.JournalOff, Problem: "level 1"},
		`free of 0 B\nUpkeep`:                                      {}, // from a server that knows no journal
	} {
		var out strings.Builder
		if err := printStatus(&out, &report.Cluster{Journal: journal}); err != nil || !regexp.MustCompile(pattern).MatchString(out.String()) {
			t.Errorf("want %s, got %v and\n%s", pattern, err, &out)
		}
	}
}
