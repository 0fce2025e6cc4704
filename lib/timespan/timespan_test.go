package timespan

import (
	"testing"
	"time"
)

func TestParse(t *testing.T) {
	for text, want := range map[string]time.Duration{"0s": 0, "90s": 90 * time.Second, " 1h30m ": 90 * time.Minute, "1M1w": 37 * day, "100y": Max} {
		if got, ok := Parse(text); !ok || got != want {
			t.Errorf("%q: got %v, %v", text, got, ok)
		}
	}
	for _, text := range []string{"", "5", "s", "-1s", "+1s", "1.5h", "1ms", "1h 1m", "100y1s", "9223372036854775807y"} {
		if got, ok := Parse(text); ok {
			t.Errorf("%q gave %v", text, got)
		}
	}
}
