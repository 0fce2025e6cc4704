#!/usr/bin/env bash
# Runs a private RabbitMQ and Elasticsearch on loopback, for tests and for a local cluster.
#
# usage: scripts/services.sh [OPTION...] COMMAND [rabbitmq|elasticsearch]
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
#   --search  what runs as "elasticsearch" (HEXAD_SERVICES_SEARCH): elasticsearch-7, the default, -8 or -9, opensearch-2 or -3
#   --node ADDRESS --peers ADDRESS,...   be one node of a cluster; services-three.sh gives these
#
# Needs Linux, curl, unzip, Java 17, Maven (to download Elasticsearch once) and Debian's rabbitmq-server.
# elasticsearch-9 and opensearch-3 need Java 21. ES_JAVA_HOME names a Java other than the one on PATH.
# ES_JAVA_OPTS adds JVM options; RABBITMQ_BIN names another directory of RabbitMQ's scripts.
set -euo pipefail
# shellcheck source=scripts/process.sh
. "$(dirname "$0")/process.sh"

rabbitmq_bin=${RABBITMQ_BIN:-/usr/lib/rabbitmq/bin}
dir=${HEXAD_SERVICES_DIR:-${TMPDIR:-/tmp}/hexad-services.$UID}
port=${HEXAD_SERVICES_PORT:-}
search=${HEXAD_SERVICES_SEARCH:-elasticsearch-7} address=127.0.0.1 peers=()

# choose_release sets product, version, its archive's sha256, and the least Java that runs it.
choose_release() {
	product=${search%-*}
	case $search in
	elasticsearch-7) version=7.17.29 java=17 sha256=841ee00be1a72ba8e707b5a2fb55f23fe7a4184369b4585393238b1c903eedaf ;;
	elasticsearch-8) version=8.19.4 java=17 sha256=553088b4c0f60f04d7c63da609aaeae372c483159f4fb8013599e91233aab0de ;;
	elasticsearch-9) version=9.1.4 java=21 sha256=21fef423ddbb6340027033af0a332b7edc02535fc3638e065835de3eafd4dbed ;;
	opensearch-2) version=2.19.3 java=17 sha256=760530e522de0a9f06380d4a4a43dfd83c31fa8911f41745513ce715ed5dfd03 ;;
	opensearch-3) version=3.2.0 java=21 sha256=8c1fb97a5a6f74cac9a25199c0181caa09052e5f941b45f56ee028c32c9de17d ;;
	*) die "--search takes elasticsearch-7, -8, -9, opensearch-2 or -3, not '$search'" ;;
	esac
}

fetch_elasticsearch() {
	local cache=${XDG_CACHE_HOME:-$HOME/.cache}/hexad work
	local zip=$cache/$product-$version.zip
	if [[ ! -f $zip ]]; then
		command -v mvn >/dev/null || die "Maven (mvn) is needed to download $product $version"
		mkdir -p "$cache"
		work=$(mktemp -d "$cache/download.XXXXXX")
		(cd "$work" && mvn -B -q dependency:copy -DoutputDirectory="$work" \
			-Dartifact="org.$product.distribution.integ-test-zip:$product:$version:zip") >&2 ||
			die "could not download $product $version"
		[[ $(sha256sum <"$work/${zip##*/}") == "$sha256 "* ]] || die "$work/${zip##*/} has the wrong checksum"
		mv "$work/${zip##*/}" "$zip"
		rm -rf "$work"
	fi
	echo "$zip"
}

find_java() {
	local home=${ES_JAVA_HOME:-${JAVA_HOME:-}} found
	if [[ -z $home ]]; then
		command -v java >/dev/null || die "$search needs Java $java: install it, or set ES_JAVA_HOME"
		home=$(dirname "$(dirname "$(readlink -f "$(command -v java)")")")
	fi
	found=$(sed -n 's/^JAVA_VERSION="\([0-9]*\).*/\1/p' "$home/release" 2>/dev/null || true)
	((${found:-$java} >= java)) || die "$search needs Java $java, and $home is Java $found: set ES_JAVA_HOME"
	echo "$home"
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

# The stock options size the heap from the machine's memory and run a concurrent collector beside the tests.
jvm_options() {
	local heap=1g
	((${#peers[@]} == 0)) || heap=384m
	printf '%s\n' "-Xms$heap" "-Xmx$heap" -XX:+UseSerialGC -XX:-AlwaysPreTouch -XX:-UsePerfData \
		-XX:+ExitOnOutOfMemoryError "-Djava.io.tmpdir=$dir/elasticsearch/tmp"
	[[ $search != opensearch-3 ]] || printf '%s\n' -javaagent:agent/opensearch-agent.jar --add-opens=java.base/java.nio=ALL-UNNAMED
}

search_settings() {
	cat <<-EOT
		cluster.name: hexad-$port
		node.name: $address
		network.host: $address
		http.port: $es_port
		indices.breaker.total.use_real_memory: false
		cluster.routing.allocation.disk.threshold_enabled: false
	EOT
	[[ $product != elasticsearch ]] || echo 'xpack.security.enabled: false'
	if ((${#peers[@]})); then
		printf '%s\n' discovery.seed_hosts: "${peers[@]/#/- }" cluster.initial_master_nodes: "${peers[@]/#/- }"
	else
		printf '%s\n' 'discovery.type: single-node' 'transport.port: 0'
	fi
}

launch_elasticsearch() {
	local home=$dir/elasticsearch zip java_home unprivileged=()
	need_free_port "$es_port"
	java_home=$(find_java)
	if [[ ! -d $home ]]; then
		zip=$(fetch_elasticsearch)
		unzip -qo "$zip" -d "$dir"
		mkdir -p "$dir/$product-$version/tmp"
		mv "$dir/$product-$version" "$home"
	fi
	[[ -f $home/lib/$product-$version.jar ]] || die "$dir was set up with another --search; use another --dir, or clean it"
	jvm_options >"$home/config/jvm.options"
	search_settings >"$home/config/$product.yml"
	if ((UID == 0)); then # Elasticsearch refuses to run as root
		chown -R 65534:65534 "$home"
		unprivileged=(setpriv --reuid=65534 --regid=65534 --clear-groups)
		"${unprivileged[@]}" test -w "$home" ||
			die "Elasticsearch runs as nobody, who cannot reach $dir: give its parents mode 711, or choose another --dir"
	fi
	spawn "$home" "${unprivileged[@]}" env -i -C "$home" PATH="$PATH" LANG=C.UTF-8 {ES,OPENSEARCH}_JAVA_HOME="$java_home" \
		{ES,OPENSEARCH}_TMPDIR="$home/tmp" {ES,OPENSEARCH}_JAVA_OPTS="${ES_JAVA_OPTS:-}" "$home/bin/$product"
}

ready_elasticsearch() { answers "http://$address:$es_port/_cluster/health?wait_for_status=yellow&timeout=1s"; }

# set_rabbitmq_env fills rabbitmq_env with a command prefix that hides the machine's own RabbitMQ settings.
set_rabbitmq_env() {
	local home=$dir/rabbitmq name=(RABBITMQ_NODENAME="hexad$port@localhost")
	local erlang="+sbwt none +sbwtdcpu none +sbwtdio none +S 2:2 -kernel inet_dist_use_interface {${address//./,}}"
	((${#peers[@]} == 0)) || name=(RABBITMQ_NODENAME="hexad@$address" RABBITMQ_USE_LONGNAME=true)
	rabbitmq_env=(env -i -C "$home" PATH="$PATH" LANG=C.UTF-8 HOME="$home"
		ERL_EPMD_ADDRESS="$address" ERL_EPMD_PORT="$epmd_port" RABBITMQ_DIST_PORT="$erlang_port"
		"${name[@]}" RABBITMQ_CONF_ENV_FILE="$home/none"
		RABBITMQ_CONFIG_FILE="$home/rabbitmq.conf" RABBITMQ_ADVANCED_CONFIG_FILE="$home/none.config"
		RABBITMQ_ENABLED_PLUGINS_FILE="$home/plugins" RABBITMQ_MNESIA_BASE="$home/data"
		RABBITMQ_LOG_BASE="$home/log" RABBITMQ_LOGS=-
		RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS="$erlang" RABBITMQ_CTL_ERL_ARGS="$erlang")
}

# A node that is cut off is given up after about 20 seconds, where the default is 60.
rabbitmq_cluster_settings() {
	local i
	printf '%s\n' 'loopback_users = none' 'net_ticktime = 20' 'cluster_partition_handling = pause_minority' \
		'cluster_formation.peer_discovery_backend = classic_config'
	for i in "${!peers[@]}"; do echo "cluster_formation.classic_config.nodes.$((i + 1)) = hexad@${peers[i]}"; done
}

launch_rabbitmq() {
	local home=$dir/rabbitmq
	[[ -x $rabbitmq_bin/rabbitmq-server ]] || die "no RabbitMQ in $rabbitmq_bin: install rabbitmq-server, or set RABBITMQ_BIN"
	need_free_port "$port"
	mkdir -p "$home"
	echo '[].' >"$home/plugins"
	cat >"$home/rabbitmq.conf" <<-EOT
		listeners.tcp.1 = $address:$port
		disk_free_limit.absolute = 1MB
		log.console.level = warning
	EOT
	if ((${#peers[@]})); then
		rabbitmq_cluster_settings >>"$home/rabbitmq.conf"
		install -m 600 <(echo hexad) "$home/.erlang.cookie"
	fi
	# Left to itself Erlang starts a port mapper that nobody stops, so start one first and keep its pid.
	if ! running "$dir/epmd"; then
		need_free_port "$epmd_port"
		spawn "$dir/epmd" epmd -address "$address" -port "$epmd_port"
		await "$dir/epmd" 30 listening "$epmd_port"
	fi
	# With this variable the start script becomes the broker instead of forking it, so the pid is the broker's.
	spawn "$home" "${rabbitmq_env[@]}" RUNNING_UNDER_SYSTEMD=true "$rabbitmq_bin/rabbitmq-server"
}

# The broker opens its port last.
ready_rabbitmq() { listening "$port" "$address"; }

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
	--search) search=${2:?--search needs a release} && shift ;;
	--node) address=${2:?--node needs an address} && shift ;;
	--peers) IFS=, read -ra peers <<<"${2:?--peers needs addresses}" && shift ;;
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
choose_release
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
	echo "export HEXAD_TEST_RABBITMQ=amqp://guest:guest@$address:$port/"
	echo "export HEXAD_TEST_ES=http://$address:$es_port"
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
