#!/usr/bin/env bash
# Runs the simulation on a Go runtime whose every choice repeats, so that a seed replays exactly.
#
# usage: scripts/simulate.sh [--check] [--replace FILE OTHER] [FLAG...]
#
#   -seed N       run only this world, and print its trace if -trace is given too
#   -calls        add every disk call and message to the trace
#   -rounds N     rounds in each world (40)
#   -from N       the first seed of a long run; the default is random
#   -faults N     stop after this many faults (100000)
#   -for D        or fail after this long (1h)
#   -processes N  how many worlds run at a time (one for each core)
#
# No source file is changed: the Go tool is given an overlay. The first build takes some minutes.
# --check runs nothing, and only makes sure that each change still fits Go's source.
# --replace builds with OTHER in place of the product's FILE, for scripts/mutants.sh.
set -euo pipefail
# shellcheck source=scripts/process.sh
. "$(dirname "$0")/process.sh"
if [[ ${1:-} == --help || ${1:-} == -h ]]; then usage && exit; fi
cd "$(dirname "$0")/.."
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
go_source=$(go env GOROOT)/src
replaced=()

# change FILE OLD NEW replaces OLD, which lies within one line, with NEW in a copy of one of Go's files.
change() {
	local file=$go_source/$1 copy=$work/${1//\//_}
	if [[ ! -e $copy ]]; then
		cat "$file" >"$copy"
		replaced+=("\"$file\": \"$copy\"")
	fi
	# Bash's own patterns take a minute over a file of this size.
	OLD=$2 NEW=$3 awk '
		(at = index($0, ENVIRON["OLD"])) { found++; $0 = substr($0, 1, at - 1) ENVIRON["NEW"] substr($0, at + length(ENVIRON["OLD"])) }
		{ print }
		END { exit found != 1 }' "$copy" >"$copy.new" || die "this script does not fit $(go env GOVERSION): $file must have this exactly once: $2"
	mv "$copy.new" "$copy"
}

# Inside a bubble, a random number depends only on the fake time and on how many were drawn at that time.
# That fixes math/rand, the order of maps, the choice of a select, and the order of timers that are due together.
change runtime/rand.go 'func rand() uint64 {' 'func rand() uint64 {
	if b := getg().bubble; b != nil {
		return b.draw()
	}'
change runtime/synctest.go 'type synctestBubble struct {' '//go:nosplit
func (b *synctestBubble) draw() uint64 {
	if b.drawnAt != b.now {
		b.drawnAt, b.drawn = b.now, 0
	}
	b.drawn++
	x := uint64(b.now) + b.drawn*0x9e3779b97f4a7c15
	x = (x ^ x>>32) * 0xd6e8feb86659fd93
	x = (x ^ x>>32) * 0xd6e8feb86659fd93
	return x ^ x>>32
}

type synctestBubble struct {
	drawnAt int64
	drawn   uint64'
change runtime/rand.go 'globalRand.state.Init(*seed)' 'globalRand.state.Init([32]byte{})'
change runtime/select.go 'cheaprandn(uint32(norder + 1))' 'randn(uint32(norder + 1))'
change runtime/time.go 't.rand = cheaprand()' 'if b := getg().bubble; b != nil { t.rand = uint32(b.draw()) }'

# Nothing is preempted. A goroutine of the bubble that wakes runs next or last, by such a number, and others never get before it.
change runtime/proc.go 'func retake(now int64) uint32 {' 'func retake(now int64) uint32 {
	if gomaxprocs == 1 {
		return 0
	}'
change runtime/proc.go 'if randomizeScheduler && next && randn(2) == 0 {' 'if next && (gp.bubble == nil || gp.bubble.draw()&1 == 0) {'
change runtime/proc.go 'if preempted && sched.gcwaiting.Load() {' 'if gp.bubble != nil {
		runqput(pp, gp, false)
	} else if preempted && sched.gcwaiting.Load() {'

# The run queue does not overflow into the global one, which is served at moments that depend on other goroutines.
change runtime/runtime2.go 'runq     [256]guintptr' 'runq [2048]guintptr'
change runtime/proc.go 'batch *[256]guintptr' 'batch *[2048]guintptr'

# A mutex does not look at the real clock, and the fake one goes on while a goroutine waits for it.
change internal/sync/mutex.go 'starvationThresholdNs = 1e6' 'starvationThresholdNs = 1e18'
change runtime/runtime2.go 'var isIdleInSynctest = [len(waitReasonStrings)]bool{' 'var isIdleInSynctest = [len(waitReasonStrings)]bool{
	waitReasonSyncMutexLock: true, waitReasonSyncRWMutexRLock: true, waitReasonSyncRWMutexLock: true,'

if [[ ${1:-} == --check ]]; then exit; fi
if [[ ${1:-} == --replace ]]; then
	(($# >= 3)) || die "--replace needs two files; try --help"
	replaced+=("\"$PWD/$2\": \"$3\"")
	shift 3
fi
(IFS=, && printf '{"Replace": {%s}}\n' "${replaced[*]}") >"$work/overlay.json"
CGO_ENABLED=0 go test -c -vet=off -tags simulate -overlay "$work/overlay.json" -o "$work/simulation" ./test/simulation
"$work/simulation" -test.run '^TestLong$' -test.timeout 0 -exact "$@"
