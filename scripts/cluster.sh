#!/usr/bin/env bash
# Runs six data servers and two API servers from bin/ on loopback.
#
# usage: scripts/cluster.sh [--dir DIR] [--port PORT] COMMAND [data1..data6|api1|api2]...
#
#   start, stop, restart   all servers, or those named; start returns when they are ready, and prints their addresses
#   kill                   end at once with SIGKILL
#   status                 exit 0 if they run
#   env                    print the variables that aim hexad and test/*.sh at this cluster
#   clean                  stop all, and delete their data and their indices
#
#   --dir   data, logs and pids (HEXAD_CLUSTER_DIR; default .run/cluster)
#   --port  first of eight ports (HEXAD_CLUSTER_PORT; default 12345): two API servers, then six data servers
#
# The cluster uses RABBITMQ_SERVER and ES_SERVER if both are set. Otherwise it starts scripts/services.sh, and leaves
# that running. The directory remembers the port and the services, and has a NAMESPACE of its own.
# Other settings, such as ADMIN_KEY, reach the servers through the environment.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
# shellcheck source=scripts/process.sh
. "$root/scripts/process.sh"

bin=${HEXAD_BIN:-$root/bin}
dir=${HEXAD_CLUSTER_DIR:-$root/.run/cluster}
port=${HEXAD_CLUSTER_PORT:-}
everyone=(data1 data2 data3 data4 data5 data6 api1 api2)

port_of() {
	case $1 in
	api*) echo $((port + ${1#api} - 1)) ;;
	data*) echo $((port + ${1#data} + 1)) ;;
	esac
}
url_of() { echo "http://127.0.0.1:$(port_of "$1")"; }

create() {
	[[ -z $(ls -A "$dir" 2>/dev/null) ]] || die "$dir is not empty and holds no cluster"
	own_services=false
	if [[ -z ${RABBITMQ_SERVER:-}${ES_SERVER:-} ]]; then
		eval "$("$root/scripts/services.sh" env)"
		own_services=true RABBITMQ_SERVER=$HEXAD_TEST_RABBITMQ ES_SERVER=$HEXAD_TEST_ES
	fi
	[[ -n ${RABBITMQ_SERVER:-} && -n ${ES_SERVER:-} ]] || die "set both RABBITMQ_SERVER and ES_SERVER, or neither"
	NAMESPACE=local$(od -An -N6 -tx1 /dev/urandom | tr -d ' \n')
	mkdir -p "$dir"
	(
		umask 077 # the URLs may hold passwords
		printf '%s=%q\n' port "$port" own_services "$own_services" NAMESPACE "$NAMESPACE" \
			RABBITMQ_SERVER "$RABBITMQ_SERVER" ES_SERVER "$ES_SERVER" >"$dir/settings"
	)
}

launch() {
	local address
	need_free_port "$(port_of "$1")"
	address=127.0.0.1:$(port_of "$1")
	case $1 in
	data*) spawn "$dir/$1" env LISTEN_ADDRESS="$address" STORAGE_ROOT="$dir/$1" "$bin/dataServer" ;;
	api1) spawn "$dir/$1" env LISTEN_ADDRESS="$address" "$bin/apiServer" ;;
	api2) spawn "$dir/$1" env -u S3_ADDRESS LISTEN_ADDRESS="$address" "$bin/apiServer" ;; # one address fits one server
	esac
}

start() {
	local server
	[[ -x $bin/apiServer && -x $bin/dataServer ]] || die "no servers in $bin: run make build"
	[[ -f $dir/settings ]] || create
	if $own_services; then "$root/scripts/services.sh" start; fi
	export RABBITMQ_SERVER ES_SERVER NAMESPACE
	for server; do running "$dir/$server" || launch "$server"; done
	for server; do await "$dir/$server" 120 answers "$(url_of "$server")/readyz"; done
	status "$@"
}

status() {
	local server pid code=0
	for server; do
		if pid=$(pid_of "$dir/$server"); then
			printf '%-6s %s  pid %s\n' "$server" "$(url_of "$server")" "$pid"
		else
			printf '%-6s stopped\n' "$server"
			code=1
		fi
	done
	return $code
}

print_env() {
	local self
	self=$(printf '%q --dir %q' "$root/scripts/cluster.sh" "$dir")
	printf 'export %s=%q\n' HEXAD_SERVER "$(url_of api1)" HEXAD_OTHER_SERVER "$(url_of api2)" \
		HEXAD_DATA_DIRS "$dir/data1,$dir/data2,$dir/data3,$dir/data4,$dir/data5,$dir/data6" \
		HEXAD_STOP_TWO "$self kill data2 data5" HEXAD_START_TWO "$self start data2 data5 >/dev/null"
}

clean() {
	[[ -f $dir/settings ]] || return 0
	slay "${everyone[@]/#/$dir/}"
	curl --noproxy 127.0.0.1,localhost -fsS -m 60 -o /dev/null -X DELETE "${ES_SERVER%%,*}/$NAMESPACE*" ||
		echo "the indices $NAMESPACE* remain in Elasticsearch" >&2
	rm -rf "$dir"
}

command='' servers=()
while (($#)); do
	case $1 in
	--dir) dir=${2:?--dir needs a directory} && shift ;;
	--port) port=${2:?--port needs a number} && shift ;;
	-h | --help) usage && exit ;;
	-*) die "unknown option $1; try --help" ;;
	data[1-6] | api[12]) servers+=("$1") ;;
	*) if [[ -z $command ]]; then command=$1; else die "unknown server '$1': use data1 to data6, api1 or api2"; fi ;;
	esac
	shift
done
if ((${#servers[@]} == 0)); then
	servers=("${everyone[@]}")
elif [[ $command == clean ]]; then
	die "clean deletes the whole cluster, and takes no server's name"
fi

[[ $dir == /* ]] || dir=$PWD/$dir
if [[ -f $dir/settings ]]; then
	asked=$port
	# shellcheck source=/dev/null
	. "$dir/settings"
	[[ ${asked:-$port} == "$port" ]] || die "$dir was set up with --port $port"
fi
check_port "${port:=12345}" 8

case $command in
start) start "${servers[@]}" ;;
stop) halt "${servers[@]/#/$dir/}" ;;
kill) slay "${servers[@]/#/$dir/}" ;;
restart)
	halt "${servers[@]/#/$dir/}"
	start "${servers[@]}"
	;;
status) status "${servers[@]}" ;;
env) print_env ;;
clean) clean ;;
'') usage >&2 && exit 2 ;;
*) die "unknown command '$command'; try --help" ;;
esac
