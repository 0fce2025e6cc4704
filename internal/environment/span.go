package environment

import (
	"fmt"
	"time"

	"hexad/internal/pasted"
	"hexad/lib/timespan"
)

// ParseSpan reads a length of time of at most timespan.Max. It takes the API's
// spelling, in which M is 30 days, and any that a setting's time may have.
func ParseSpan(text string) (time.Duration, error) {
	text = pasted.Clean(text)
	if span, ok := timespan.Parse(text); ok {
		return span, nil
	}
	span, err := parseDuration(text)
	if err == nil && (span < time.Second || span > timespan.Max) {
		return 0, fmt.Errorf("%.100q is not a time from 1s to 100y", text)
	}
	return span, err
}
