# shellcheck shell=bash
# Starts, watches and stops background processes by pid file. Sourced by the other scripts.
#
# A process is named by a path without extension: NAME.pid identifies it and NAME.log holds its output.
# The pid file also records when the process began, so a recycled pid is never signalled.

die() {
	printf '%s: %s\n' "${0##*/}" "$*" >&2
	exit 1
}

# usage prints the comment at the top of the running script.
usage() { sed -n '2,/^[^#]/s/^# \{0,1\}//p' "$0"; }

# birth PID prints when a live process began, and fails for a dead one or a zombie.
birth() {
	local stat fields
	if [[ -d /proc/self ]]; then
		{ stat=$(<"/proc/$1/stat"); } 2>/dev/null || return 1
		read -ra fields <<<"${stat##*) }"
		# A process whose first thread has exited shows as a zombie while the others still hold its files.
		[[ ${fields[0]} != Z || ${fields[17]} -gt 1 ]] && echo "${fields[19]}"
	else
		stat=$(ps -o stat= -p "$1") && [[ $stat != Z* ]] && ps -o lstart= -p "$1" | xargs
	fi
}

# pid_of NAME prints the pid of a process that spawn started and that still runs.
pid_of() {
	local pid born
	[[ -s $1.pid ]] && read -r pid born <"$1.pid" && [[ $(birth "$pid") == "$born" ]] && echo "$pid"
}

running() { pid_of "$1" >/dev/null; }

# spawn NAME COMMAND... starts a process that outlives this script and its terminal.
spawn() {
	local name=$1 detach=nohup
	shift
	if command -v setsid >/dev/null; then detach=setsid; fi
	"$detach" "$@" </dev/null >>"$name.log" 2>&1 &
	echo "$! $(birth $! || echo gone)" >"$name.pid"
	disown $! 2>/dev/null || true
}

# signal NAME SIGNAL does nothing if the process has gone.
signal() {
	local pid
	if pid=$(pid_of "$1"); then kill "-$2" "$pid" 2>/dev/null || true; fi
}

# reap NAME waits for a signalled process to end, and kills it after 30 seconds.
reap() {
	local deadline=$((SECONDS + 30))
	while running "$1"; do
		((SECONDS < deadline)) || signal "$1" KILL
		((SECONDS < deadline + 30)) || die "${1##*/} survives SIGKILL"
		sleep 0.1
	done
	rm -f "$1.pid"
}

# halt NAME... asks the processes to stop, even paused ones, and waits until they have.
halt() {
	local name
	for name; do
		signal "$name" TERM
		signal "$name" CONT
	done
	for name; do reap "$name"; done
}

# slay NAME... ends the processes as a crash would.
slay() {
	local name
	for name; do signal "$name" KILL; done
	for name; do reap "$name"; done
}

# await NAME SECONDS COMMAND... repeats COMMAND until it succeeds, and shows the log if the process ends or time runs out.
await() {
	local name=$1 limit=$2 deadline=$((SECONDS + $2))
	shift 2
	until "$@" >/dev/null 2>&1; do
		if ! running "$name" || ((SECONDS >= deadline)); then
			tail -n 30 "$name.log" >&2
			running "$name" || die "${name##*/} has ended; see $name.log"
			die "${name##*/} is not ready after $limit s; see $name.log"
		fi
		sleep 0.2
	done
}

# answers URL succeeds if a GET gets a 2xx answer.
answers() { curl --noproxy '*' -fsS -m 5 -o /dev/null "$1"; }

# listening PORT [ADDRESS] succeeds if something accepts connections on that port, by default of loopback.
listening() { (exec 3<>"/dev/tcp/${2:-127.0.0.1}/$1") 2>/dev/null; }

need_free_port() {
	if listening "$1"; then die "port $1 is in use; choose other ports with --port"; fi
}

# check_port VALUE COUNT accepts the first of COUNT consecutive ports.
check_port() {
	if [[ ! $1 =~ ^[1-9][0-9]{3,4}$ ]] || (($1 < 1024 || $1 + $2 > 65536)); then
		die "--port must be a number from 1024 to $((65536 - $2)), not '$1'"
	fi
}
