package main

import (
	"fmt"
	"os"
	"strconv"
	"strings"
	"time"
)

// tick is the unit of CPU time in Linux's /proc.
const tick = 10 * time.Millisecond

// stolenTime is how long a virtual machine's cores have waited for the host's.
func stolenTime() time.Duration {
	stat, _ := os.ReadFile("/proc/stat")
	fields := strings.Fields(string(stat))
	if len(fields) < 9 {
		return 0
	}
	ticks, _ := strconv.Atoi(fields[8])
	return time.Duration(ticks) * tick
}

// usage is what a process has used so far. It is read from Linux's /proc, and is
// zero elsewhere.
type usage struct {
	cpu     time.Duration
	peakMiB float64
}

func usageOf(pid int) (u usage) {
	stat, _ := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	// The fields are counted from the end of the name, which may hold anything.
	if fields := strings.Fields(string(stat[strings.LastIndexByte(string(stat), ')')+1:])); len(fields) > 12 {
		user, _ := strconv.Atoi(fields[11])
		kernel, _ := strconv.Atoi(fields[12])
		u.cpu = time.Duration(user+kernel) * tick
	}
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	if _, rest, ok := strings.Cut(string(status), "VmHWM:"); ok {
		kib, _ := strconv.Atoi(strings.Fields(rest)[0])
		u.peakMiB = float64(kib) / 1024
	}
	return u
}

// own is the label of a system's own processes together.
const own = "own"

// usage is that of the system's own processes together, and of each service.
func (r *running) usage() map[string]usage {
	var sum usage
	for _, process := range r.processes {
		u := usageOf(process.PID())
		sum.cpu, sum.peakMiB = sum.cpu+u.cpu, sum.peakMiB+u.peakMiB
	}
	all := map[string]usage{own: sum}
	for name, pid := range r.services {
		all[name] = usageOf(pid)
	}
	return all
}
