package environment

import (
	"strings"
	"testing"
	"time"
)

func TestSpansAsPeopleTypeThem(t *testing.T) {
	const day = 24 * time.Hour
	for text, want := range map[string]time.Duration{
		"7d": 7 * day, "7D": 7 * day, "\ufeff 7\u00a0days\r\n": 7 * day, "2 Weeks": 14 * day, "1M": 30 * day, "1m": time.Minute,
		"1h 30m": 90 * time.Minute, "1 hour 30 mins": 90 * time.Minute, "1.5h": 90 * time.Minute,
	} {
		if got, err := ParseSpan(text); err != nil || got != want {
			t.Errorf("%q: got %v, %v, want %v", text, got, err, want)
		}
	}
	for text, cause := range map[string]string{
		"": "not a time", "7": "without a unit", "1H30M": "minutes or months", "1,5h": "comma", "1 000s": "without a unit",
		"0": "from 1s", "500ms": "from 1s", "-1h": "from 1s", "101 years": "to 100y",
	} {
		if got, err := ParseSpan(text); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%q: got %v, %v", text, got, err)
		}
	}
}
