//go:build faults

package assembly

import (
	"os"
	"strconv"
	"time"
)

// wallClock is wrong by HEXAD_CLOCK_SKEW, in the build that the fault suite makes.
func wallClock() func() time.Time {
	skew, _ := time.ParseDuration(os.Getenv("HEXAD_CLOCK_SKEW"))
	return func() time.Time { return time.Now().Add(skew) }
}

// sealLimits are HEXAD_JOURNAL_SEAL_SIZE, in bytes, and HEXAD_JOURNAL_SEAL_AGE in that build.
func sealLimits() (size int64, age time.Duration) {
	size, _ = strconv.ParseInt(os.Getenv("HEXAD_JOURNAL_SEAL_SIZE"), 10, 64)
	age, _ = time.ParseDuration(os.Getenv("HEXAD_JOURNAL_SEAL_AGE"))
	return size, age
}
