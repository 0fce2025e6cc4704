//go:build !faults

package assembly

import "time"

func wallClock() func() time.Time { return time.Now }

// sealLimits leaves the journal its own.
func sealLimits() (size int64, age time.Duration) { return 0, 0 }
