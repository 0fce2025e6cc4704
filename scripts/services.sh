#!/usr/bin/env bash
# Runs a private RabbitMQ and Elasticsearch on loopback, for tests and for a local cluster.
#
# usage: scripts/services.sh [--dir DIR] [--port PORT] COMMAND [rabbitmq|elasticsearch]
#
#   start, stop, restart   both services, or the one named; start returns when they are ready
#   kill                   end at once with SIGKILL
#   pause, resume          freeze with SIGSTOP, and thaw
#   alarm on|off           raise or clear the broker's memory alarm, which blocks publishers
#   status                 exit 0 if they run
#   env                    print the variables that tests read: eval "$(scripts/services.sh env)"
#   clean                  stop both and delete the state directory
#   fetch                  download Elasticsearch if need be, and print the archive's path
#
#   --dir   state directory (HEXAD_SERVICES_DIR; default $TMPDIR/hexad-services.UID); one per set of services
#   --port  first of four ports (HEXAD_SERVICES_PORT; default 25700): AMQP, Elasticsearch, and two for Erlang.
#           The state directory remembers it.
#
# Needs Linux, curl, unzip, Java 17, Maven (to download Elasticsearch once) and Debian's rabbitmq-server.
# ES_JAVA_OPTS adds JVM options; RABBITMQ_BIN names another directory of RabbitMQ's scripts.
set -euo pipefail
# shellcheck source=scripts/process.sh
. "$(dirname "$0")/process.sh"

es_version=7.17.29
es_sha256=841ee00be1a72ba8e707b5a2fb55f23fe7a4184369b4585393238b1c903eedaf
rabbitmq_bin=${RABBITMQ_BIN:-/usr/lib/rabbitmq/bin}
dir=${HEXAD_SERVICES_DIR:-${TMPDIR:-/tmp}/hexad-services.$UID}
port=${HEXAD_SERVICES_PORT:-}

fetch_elasticsearch() {
	local cache=${XDG_CACHE_HOME:-$HOME/.cache}/hexad work
	local zip=$cache/elasticsearch-$es_version.zip
	if [[ ! -f $zip ]]; then
		command -v mvn >/dev/null || die "Maven (mvn) is needed to download Elasticsearch $es_version"
		mkdir -p "$cache"
		work=$(mktemp -d "$cache/download.XXXXXX")
		(cd "$work" && mvn -B -q dependency:copy -DoutputDirectory="$work" \
			-Dartifact="org.elasticsearch.distribution.integ-test-zip:elasticsearch:$es_version:zip") >&2 ||
			die "could not download Elasticsearch $es_version"
		[[ $(sha256sum <"$work/${zip##*/}") == "$es_sha256 "* ]] || die "$work/${zip##*/} has the wrong checksum"
		mv "$work/${zip##*/}" "$zip"
		rm -rf "$work"
	fi
	echo "$zip"
}

prepare() {
	if [[ ! -f $dir/port && -n $(ls -A "$dir" 2>/dev/null) ]]; then
		die "$dir is not empty and is not a state directory of this script"
	fi
	mkdir -p "$dir"
	[[ -O $dir ]] || die "$dir belongs to another user"
	chmod 711 "$dir"
	echo "$port" >"$dir/port"
}

launch_elasticsearch() {
	local home=$dir/elasticsearch zip java_home unprivileged=()
	need_free_port "$es_port"
	java_home=${ES_JAVA_HOME:-${JAVA_HOME:-}}
	if [[ -z $java_home ]]; then
		command -v java >/dev/null || die "Elasticsearch needs Java 17: install it, or set ES_JAVA_HOME"
		java_home=$(dirname "$(dirname "$(readlink -f "$(command -v java)")")")
	fi
	if [[ ! -d $home ]]; then
		zip=$(fetch_elasticsearch)
		unzip -qo "$zip" -d "$dir"
		mkdir -p "$dir/elasticsearch-$es_version/tmp"
		mv "$dir/elasticsearch-$es_version" "$home"
	fi
	# The stock options size the heap from the machine's memory and run a concurrent collector beside the tests.
	printf '%s\n' -Xms1g -Xmx1g -XX:+UseSerialGC -XX:-AlwaysPreTouch -XX:-UsePerfData \
		-XX:+ExitOnOutOfMemoryError "-Djava.io.tmpdir=$home/tmp" >"$home/config/jvm.options"
	cat >"$home/config/elasticsearch.yml" <<-EOT
		cluster.name: hexad-$port
		node.name: hexad-$port
		discovery.type: single-node
		network.host: 127.0.0.1
		http.port: $es_port
		transport.port: 0
		xpack.security.enabled: false
		indices.breaker.total.use_real_memory: false
		cluster.routing.allocation.disk.threshold_enabled: false
	EOT
	if ((UID == 0)); then # Elasticsearch refuses to run as root
		chown -R 65534:65534 "$home"
		unprivileged=(setpriv --reuid=65534 --regid=65534 --clear-groups)
		"${unprivileged[@]}" test -w "$home" ||
			die "Elasticsearch runs as nobody, who cannot reach $dir: give its parents mode 711, or choose another --dir"
	fi
	spawn "$home" "${unprivileged[@]}" env -i -C "$home" PATH="$PATH" LANG=C.UTF-8 ES_JAVA_HOME="$java_home" \
		ES_TMPDIR="$home/tmp" ES_JAVA_OPTS="${ES_JAVA_OPTS:-}" "$home/bin/elasticsearch"
}

ready_elasticsearch() { answers "http://127.0.0.1:$es_port/_cluster/health?wait_for_status=yellow&timeout=1s"; }

# set_rabbitmq_env fills rabbitmq_env with a command prefix that hides the machine's own RabbitMQ settings.
set_rabbitmq_env() {
	local home=$dir/rabbitmq
	local erlang='+sbwt none +sbwtdcpu none +sbwtdio none +S 2:2 -kernel inet_dist_use_interface {127,0,0,1}'
	rabbitmq_env=(env -i -C "$home" PATH="$PATH" LANG=C.UTF-8 HOME="$home"
		ERL_EPMD_ADDRESS=127.0.0.1 ERL_EPMD_PORT="$epmd_port" RABBITMQ_DIST_PORT="$erlang_port"
		RABBITMQ_NODENAME="hexad$port@localhost" RABBITMQ_CONF_ENV_FILE="$home/none"
		RABBITMQ_CONFIG_FILE="$home/rabbitmq.conf" RABBITMQ_ADVANCED_CONFIG_FILE="$home/none.config"
		RABBITMQ_ENABLED_PLUGINS_FILE="$home/plugins" RABBITMQ_MNESIA_BASE="$home/data"
		RABBITMQ_LOG_BASE="$home/log" RABBITMQ_LOGS=-
		RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS="$erlang" RABBITMQ_CTL_ERL_ARGS="$erlang")
}

launch_rabbitmq() {
	local home=$dir/rabbitmq
	[[ -x $rabbitmq_bin/rabbitmq-server ]] || die "no RabbitMQ in $rabbitmq_bin: install rabbitmq-server, or set RABBITMQ_BIN"
	need_free_port "$port"
	mkdir -p "$home"
	echo '[].' >"$home/plugins"
	cat >"$home/rabbitmq.conf" <<-EOT
		listeners.tcp.1 = 127.0.0.1:$port
		disk_free_limit.absolute = 1MB
		log.console.level = warning
	EOT
	# Left to itself Erlang starts a port mapper that nobody stops, so start one first and keep its pid.
	if ! running "$dir/epmd"; then
		need_free_port "$epmd_port"
		spawn "$dir/epmd" epmd -address 127.0.0.1 -port "$epmd_port"
		await "$dir/epmd" 30 listening "$epmd_port"
	fi
	# With this variable the start script becomes the broker instead of forking it, so the pid is the broker's.
	spawn "$home" "${rabbitmq_env[@]}" RUNNING_UNDER_SYSTEMD=true "$rabbitmq_bin/rabbitmq-server"
}

# The broker opens its port last.
ready_rabbitmq() { listening "$port"; }

start() {
	local service
	prepare
	for service; do running "$dir/$service" || "launch_$service"; done
	for service; do await "$dir/$service" 300 "ready_$service"; done
}

# end HOW SERVICE... where HOW is halt or slay.
end() {
	local how=$1
	shift
	"$how" "${@/#/"$dir/"}"
	running "$dir/rabbitmq" || halt "$dir/epmd"
}

alarm() {
	local watermark raised
	case $1 in
	on) watermark=0.0000001 raised=true ;;
	off) watermark=0.4 raised=false ;;
	*) die "alarm takes 'on' or 'off', not '$1'" ;;
	esac
	running "$dir/rabbitmq" || die "rabbitmq is not running"
	# The alarm follows the watermark asynchronously; return only once it has.
	"${rabbitmq_env[@]}" "$rabbitmq_bin/rabbitmqctl" -q eval "
		vm_memory_monitor:set_vm_memory_high_watermark($watermark),
		Wait = fun W(N) when N > 0 ->
			case rabbit_alarm:get_alarms() /= [] of $raised -> ok; _ -> timer:sleep(50), W(N - 1) end
		end,
		Wait(600)." >/dev/null
}

status() {
	local service pid code=0
	for service; do
		if pid=$(pid_of "$dir/$service"); then
			echo "$service: running, pid $pid, log $dir/$service.log"
		else
			echo "$service: stopped"
			code=1
		fi
	done
	return $code
}

words=()
while (($#)); do
	case $1 in
	--dir) dir=${2:?--dir needs a directory} && shift ;;
	--port) port=${2:?--port needs a number} && shift ;;
	-h | --help) usage && exit ;;
	-*) die "unknown option $1; try --help" ;;
	*) words+=("$1") ;;
	esac
	shift
done
((${#words[@]} == 1 || ${#words[@]} == 2)) || { usage >&2 && exit 2; }
command=${words[0]} argument=${words[1]:-}

[[ $dir == /* ]] || dir=$PWD/$dir
if [[ -f $dir/port ]]; then
	remembered=$(<"$dir/port")
	[[ ${port:=$remembered} == "$remembered" ]] || die "$dir was set up with --port $remembered; use another --dir, or clean it"
fi
check_port "${port:=25700}" 4
es_port=$((port + 1)) epmd_port=$((port + 2)) erlang_port=$((port + 3))
set_rabbitmq_env

case $command:$argument in
alarm:*) ;;
*:) services=(rabbitmq elasticsearch) ;;
clean:* | env:* | fetch:*) die "$command takes no argument" ;;
*:rabbitmq | *:elasticsearch) services=("$argument") ;;
*) die "unknown service '$argument': use rabbitmq or elasticsearch" ;;
esac

case $command in
start) start "${services[@]}" ;;
stop) end halt "${services[@]}" ;;
kill) end slay "${services[@]}" ;;
restart)
	end halt "${services[@]}"
	start "${services[@]}"
	;;
pause) for service in "${services[@]}"; do signal "$dir/$service" STOP; done ;;
resume) for service in "${services[@]}"; do signal "$dir/$service" CONT; done ;;
alarm) alarm "$argument" ;;
status) status "${services[@]}" ;;
env)
	echo "export HEXAD_TEST_RABBITMQ=amqp://guest:guest@127.0.0.1:$port/"
	echo "export HEXAD_TEST_ES=http://127.0.0.1:$es_port"
	;;
clean)
	if [[ -f $dir/port ]]; then
		end slay "${services[@]}"
		rm -rf "$dir"
	fi
	;;
fetch) fetch_elasticsearch ;;
*) die "unknown command '$command'; try --help" ;;
esac
