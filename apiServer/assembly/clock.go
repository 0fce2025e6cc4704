//go:build !faults

package assembly

import "time"

func wallClock() func() time.Time { return time.Now }
