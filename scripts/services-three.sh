#!/usr/bin/env bash
# Runs three RabbitMQ and three Elasticsearch nodes, each in a network namespace of its own.
#
# usage: scripts/services-three.sh enter PROGRAM [ARGUMENT...]
#        scripts/services-three.sh [--dir DIR] [--port PORT] COMMAND [SERVICE|NODE]
#
#   enter   run a program in a new network that has no way out. The commands below work only there,
#           so the machine's own network is never changed
#
#   start, stop, restart, kill, pause, resume, status, alarm, clean
#           as in services.sh, for all six nodes, for rabbitmq or elasticsearch, or for one, such as elasticsearch-2
#   cut, mend NODE   drop every packet between a node and its peers, and stop that. Clients still reach it
#   nodes            print each node's name and host:port
#
#   --dir   state directory (default $TMPDIR/hexad-services-three.UID)
#   --port  as in services.sh; every node has the same ports, at its own address
#
# Needs what services.sh needs, ip (iproute2), unshare and nsenter, and root or unprivileged user namespaces.
set -euo pipefail
scripts=$(dirname "$0")
# shellcheck source=scripts/process.sh
. "$scripts/process.sh"

PATH=$PATH:/usr/sbin
dir=${TMPDIR:-/tmp}/hexad-services-three.$UID port=25700

# Elasticsearch demands a production machine's limits unless its address is a loopback one. So nodes
# have such addresses, and each namespace is told to route them like any other.
route_loopback='
	ip link set lo up
	ip address delete 127.0.0.1/8 dev lo
	ip address add 127.0.0.1/16 dev lo
	echo 1 >/proc/sys/net/ipv4/conf/all/route_localnet'

enter() {
	local user=()
	(($#)) || die "enter needs a program to run"
	command -v ip >/dev/null || die "ip is needed: install iproute2"
	"$scripts/services.sh" fetch >/dev/null # while there is a way out
	((UID == 0)) || user=(--user --map-current-user --keep-caps)
	# shellcheck disable=SC2016 # the inner shell expands these
	exec unshare "${user[@]}" --net sh -ec "$route_loopback"'
		echo 1 >/proc/sys/net/ipv4/ip_forward
		HEXAD_OWN_NETWORK=$(readlink /proc/self/ns/net) exec "$@"' enter "$@"
}

# subnet NODE prints the first three numbers of its addresses: .2 is the node, and .1 is this end of its link.
subnet() {
	case $1 in
	rabbitmq-*) echo "127.1.${1##*-}" ;;
	elasticsearch-*) echo "127.2.${1##*-}" ;;
	esac
}

peers() { for i in 1 2 3; do echo "$(subnet "${1%-*}-$i").2"; done; }

has_own_network() { [[ $(readlink "/proc/$1/ns/net") != "$HEXAD_OWN_NETWORK" ]]; }

# connect NODE makes its namespace, which an idle process keeps while the node is down.
connect() {
	local holder=$dir/$1.net net pid
	running "$holder" && return
	net=$(subnet "$1")
	spawn "$holder" unshare --net sleep infinity
	pid=$(pid_of "$holder") || die "could not make a network namespace; see $holder.log"
	await "$holder" 30 has_own_network "$pid"
	ip link add name "$1" type veth peer name eth0 netns "$pid"
	ip address add "$net.1/24" scope global dev "$1"
	ip link set dev "$1" up
	nsenter --target "$pid" --net sh -ec "$route_loopback
		ip address add $net.2/24 scope global dev eth0
		ip link set eth0 up
		ip route add default via $net.1"
}

# on NODE WORD... runs services.sh for a node, in its namespace if it has one.
on() {
	local node=$1 pid inside=()
	shift
	if pid=$(pid_of "$dir/$node.net"); then inside=(nsenter --target "$pid" --net); fi
	"${inside[@]}" "$scripts/services.sh" --dir "$dir/$node" --port "$port" \
		--node "$(subnet "$node").2" --peers "$(peers "$node" | paste -sd,)" "$@"
}

# on_each COMMAND [ARGUMENT] does so for the chosen nodes at once, since none is ready until most have started.
on_each() {
	local node job jobs=() code=0
	for node in "${nodes[@]}"; do
		on "$node" "$1" "${2:-${node%-*}}" &
		jobs+=($!)
	done
	for job in "${jobs[@]}"; do wait "$job" || code=1; done
	return $code
}

prepare() {
	local node
	if [[ ! -f $dir/three && -n $(ls -A "$dir" 2>/dev/null) ]]; then
		die "$dir is not empty and is not a state directory of this script"
	fi
	mkdir -p "$dir"
	[[ -O $dir ]] || die "$dir belongs to another user"
	chmod 711 "$dir"
	touch "$dir/three"
	for node in "${nodes[@]}"; do connect "$node"; done
}

# rules add|delete changes the rules that silently drop what a node and its peers send each other.
rules() {
	local own peer
	((${#nodes[@]} == 1)) || die "$command takes one node, such as elasticsearch-2"
	own=$(subnet "${nodes[0]}").2
	for peer in $(peers "${nodes[0]}" | grep -vxF "$own"); do
		echo "rule $1 from $own to $peer blackhole"
		echo "rule $1 from $peer to $own blackhole"
	done | ip -batch -
}

clean() {
	local node
	[[ -f $dir/three ]] || return 0
	for node in "${nodes[@]}"; do
		on "$node" clean
		slay "$dir/$node.net"
		ip link delete dev "$node" 2>/dev/null || true # the kernel may have removed it with the namespace
	done
	rm -rf "$dir"
}

[[ ${1:-} != enter ]] || enter "${@:2}"
while (($# > 2)) && [[ $1 == --dir || $1 == --port ]]; do
	printf -v "${1#--}" %s "$2"
	shift 2
done
command=${1:-} argument=${2:-}
[[ $command != -h && $command != --help ]] || { usage && exit; }
[[ $command == [a-z]* && $# -le 2 ]] || { usage >&2 && exit 2; }
[[ $dir == /* ]] || dir=$PWD/$dir
check_port "$port" 4
[[ $(readlink /proc/self/ns/net) == "${HEXAD_OWN_NETWORK:-}" ]] || die "this works only under '$0 enter'; try --help"

case $command:$argument in
alarm:*) nodes=(rabbitmq-{1..3}) ;;
*:) nodes=({rabbitmq,elasticsearch}-{1..3}) ;;
clean:*) die "clean takes no argument" ;;
*:rabbitmq | *:elasticsearch) nodes=("$argument"-{1..3}) ;;
*:rabbitmq-[123] | *:elasticsearch-[123]) nodes=("$argument") ;;
*) die "unknown service or node '$argument': use rabbitmq or elasticsearch, alone or with -1, -2 or -3" ;;
esac

case $command in
start | restart)
	prepare
	on_each "$command"
	;;
stop | kill | pause | resume | status) on_each "$command" ;;
alarm) on_each alarm "${argument:?alarm takes on or off}" ;;
cut) rules add ;;
mend) rules delete ;;
nodes)
	for node in "${nodes[@]}"; do
		case $node in
		rabbitmq-*) echo "$node $(subnet "$node").2:$port" ;;
		*) echo "$node $(subnet "$node").2:$((port + 1))" ;;
		esac
	done
	;;
clean) clean ;;
*) die "unknown command '$command'; try --help" ;;
esac
