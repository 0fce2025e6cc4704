package main

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"hexad/lib/client"
)

func TestTextAboveTheBarsIsNeverLost(t *testing.T) {
	for _, several := range []bool{false, true} {
		for _, size := range []int64{1, progressOwnBar} {
			var screen strings.Builder
			bars := newProgressBars(&screen, several)
			progress, end := bars.begin("\x1b]0;title\a", size)
			progress(client.Moving, size)
			end()
			fmt.Fprintln(bars, "the last line")
			bars.close()
			if !strings.Contains(screen.String(), "the last line\n") || strings.Contains(screen.String(), "\a") {
				t.Errorf("several=%v, size %d: got %q", several, size, screen.String())
			}
		}
	}
}

func TestResumingIsNotSpeed(t *testing.T) {
	bars := newProgressBars(new(strings.Builder), false)
	defer bars.close()
	bars.expect(10_000)
	progress, end := bars.begin("a", 10_000)
	defer end()
	start := time.Now()
	progress(client.Hashing, 10_000)
	progress(client.Moving, 5000)
	bars.whole.describe(start)
	progress(client.Moving, 7000)
	if got := strings.Join(strings.Fields(bars.whole.describe(start.Add(time.Second))), " "); got != "7.0 kB of 10 kB 2.0 kB/s, 2s" {
		t.Errorf("got %q", got)
	}
}
