#!/usr/bin/env bash
# Runs a command with a private Docker engine that has no network, for machines that can pull no image.
#
# usage: scripts/stand-ins.sh COMMAND...
#
# GO_IMAGE, RABBITMQ_IMAGE and ELASTICSEARCH_IMAGE name stand-ins made of this machine's own Go, RabbitMQ and Java,
# and of the Elasticsearch that scripts/services.sh uses. They are the real programs, with the published images'
# ports, data directories and variables. The engine, its images and its containers vanish when the command ends.
#
# Needs root, what scripts/services.sh needs, and Debian's docker.io, docker-compose, iptables and iproute2.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
# shellcheck source=scripts/process.sh
. "$root/scripts/process.sh"

cache=${XDG_CACHE_HOME:-$HOME/.cache}/hexad/stand-in-go

# add TREE PATH... copies files and directories to the same place in a tree, with the libraries that they load.
add() {
	local tree=$1
	shift
	tar -C / -c "${@#/}" | tar -C "$tree" -x
	{ find "$@" -type f \( -perm -100 -o -name '*.so' \) -print0 | xargs -0r ldd 2>/dev/null || true; } |
		awk '$2 == "=>" && $3 ~ /^\/(usr\/)?lib\/[^\/]*-gnu/ { print $3 } $1 ~ /^\/lib.*\/ld-/ { print $1 }' | sort -u |
		xargs -r cp -L --parents -t "$tree"
}

# base TREE makes a system that can run shell scripts.
base() {
	local program path
	mkdir -p "$1"/{usr/bin,usr/lib,usr/lib64,etc,tmp}
	chmod 1777 "$1/tmp"
	ln -s usr/bin usr/lib usr/lib64 "$1"
	printf 'root:x:0:0::/:/bin/sh\nservice:x:1000:1000::/tmp:/bin/sh\n' >"$1/etc/passwd"
	for program in sh bash env cat ls mkdir mktemp dirname basename readlink expr uname sed grep tr cut id df sleep "${@:2}"; do
		path=$(PATH=/usr/bin:/bin type -P "$program") || die "no $program on this machine"
		path=$(readlink -f "$path")
		add "$1" "$path"
		[[ -e $1/usr/bin/$program ]] || ln -s "$path" "$1/usr/bin/$program"
	done
}

# import NAME TREE DOCKERFILE-LINE...
import() {
	local line changes=()
	for line in "${@:3}"; do changes+=(--change "$line"); done
	tar -C "$2" -c . | docker import "${changes[@]}" - "$1" >/dev/null
}

# The builder has no network, so it carries the modules; and a build cache, so that only the first run is slow.
go_image() {
	local tree=$work/go modules
	modules=$(go env GOMODCACHE)/cache/download
	base "$tree"
	mkdir -p "$tree/usr/local" "$tree/go/pkg/mod"
	cp -RL "$(go env GOROOT)" "$tree/usr/local/go"
	cp -L --parents /etc/ssl/certs/ca-certificates.crt "$tree"
	(cd "$root" && GOMODCACHE=$tree/go/pkg/mod GOPROXY=file://$modules GOSUMDB=off go mod download)
	cp -R "$cache" "$tree/go/cache"
	import "$GO_IMAGE" "$tree" 'ENV PATH=/usr/local/go/bin:/usr/bin GOPATH=/go GOCACHE=/go/cache HOME=/tmp'
}

rabbitmq_image() {
	local tree=$work/rabbitmq
	base "$tree" erl epmd
	add "$tree" /usr/lib/erlang /usr/lib/rabbitmq
	mkdir -p "$tree/etc/rabbitmq" "$tree/var/lib/rabbitmq"
	chown 1000:1000 "$tree/var/lib/rabbitmq"
	import "$RABBITMQ_IMAGE" "$tree" 'USER 1000:1000' 'CMD ["/usr/lib/rabbitmq/bin/rabbitmq-server"]' \
		'ENV PATH=/usr/bin LANG=C.UTF-8 HOME=/var/lib/rabbitmq RABBITMQ_LOGS=- RABBITMQ_LOG_BASE=/tmp'
}

elasticsearch_image() {
	local tree=$work/elasticsearch java_home
	local home=$tree/usr/share/elasticsearch
	java_home=$(dirname "$(dirname "$(readlink -f "$(command -v java)")")")
	base "$tree" curl
	add "$tree" "$java_home" /etc/java-*
	mkdir -p "$tree/usr/share"
	unzip -q "$elasticsearch_zip" -d "$tree/usr/share"
	mv "$home"-* "$home"
	mkdir "$home/data"
	# This is how the published image comes to read settings from its environment.
	sed -i 's/^ES_DISTRIBUTION_TYPE=.*/ES_DISTRIBUTION_TYPE=docker/' "$home/bin/elasticsearch-env"
	echo 'network.host: 0.0.0.0' >"$home/config/elasticsearch.yml"
	echo '-XX:TieredStopAtLevel=1' >"$home/config/jvm.options.d/brief.options"
	chown -R 1000:1000 "$home"
	import "$ELASTICSEARCH_IMAGE" "$tree" 'USER 1000:1000' 'CMD ["/usr/share/elasticsearch/bin/elasticsearch"]' \
		"ENV PATH=/usr/bin LANG=C.UTF-8 ES_JAVA_HOME=$java_home"
}

start_engine() {
	ip link set lo up
	mount -t tmpfs tmpfs /run # hides the machine's own Docker and containerd, and takes this one's sockets
	echo "{\"deprecated-key-path\": \"$work/key.json\"}" >"$work/daemon.json"
	export DOCKER_HOST=unix://$work/docker.sock
	spawn "$work/dockerd" dockerd --config-file "$work/daemon.json" --host "$DOCKER_HOST" --data-root "$work/docker" \
		--exec-root /run/docker --pidfile /run/docker.pid --dns 127.0.0.1
	await "$work/dockerd" 120 docker info
}

outside() {
	(($#)) || { usage >&2 && exit 2; }
	((UID == 0)) || die "needs root"
	for program in dockerd docker iptables ip unshare; do
		command -v $program >/dev/null || die "needs $program: apt-get install docker.io docker-compose iptables iproute2"
	done
	echo "using stand-in images and a private Docker engine"
	elasticsearch_zip=$("$root/scripts/services.sh" fetch)
	(cd "$root" && go mod download && GOCACHE=$cache CGO_ENABLED=0 go build -trimpath ./apiServer ./dataServer)
	work=$(mktemp -d)
	trap 'rm -rf "$work"' EXIT
	# When the first process of a PID namespace ends, the kernel ends all the others, and the mounts go with them.
	unshare --net --mount --pid --fork --kill-child --mount-proc "$0" --inside "$work" "$elasticsearch_zip" "$@"
}

inside() {
	work=$1 elasticsearch_zip=$2
	umask 022
	export GO_IMAGE=stand-in/go RABBITMQ_IMAGE=stand-in/rabbitmq ELASTICSEARCH_IMAGE=stand-in/elasticsearch GOPROXY=off
	start_engine
	go_image
	rabbitmq_image
	elasticsearch_image
	"${@:3}"
}

if [[ ${1:-} == --inside && $$ == 1 ]]; then inside "${@:2}"; else outside "$@"; fi
