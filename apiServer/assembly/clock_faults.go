//go:build faults

package assembly

import (
	"os"
	"time"
)

// wallClock is wrong by HEXAD_CLOCK_SKEW, in the build that the fault suite makes.
func wallClock() func() time.Time {
	skew, _ := time.ParseDuration(os.Getenv("HEXAD_CLOCK_SKEW"))
	return func() time.Time { return time.Now().Add(skew) }
}
