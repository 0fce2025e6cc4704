#!/usr/bin/env bash
# Installs what .ci/run needs and this Debian machine lacks. Go itself must be there. It starts no service.
#
# usage: .ci/install.sh DIR          everything; golangci-lint goes into DIR
#        .ci/install.sh --clients    only what test/s3clients needs
set -euo pipefail
tools=${1:?usage: .ci/install.sh DIR|--clients}
linter_version=2.15.0

# Each line is a program, then the package that has it.
client_needs='
	nginx nginx
	openssl openssl
	curl curl
	python3 python3
	node nodejs
	npm npm
	javac openjdk-17-jdk-headless
	mvn maven
	rclone rclone
	restic restic
	aws awscli'
other_needs='
	make make
	gcc build-essential
	unzip unzip
	setpriv util-linux
	java openjdk-17-jre-headless
	/usr/lib/rabbitmq/bin/rabbitmq-server rabbitmq-server
	shellcheck shellcheck
	chromium chromium'

as_root() { if ((UID == 0)); then "$@"; else sudo -n "$@"; fi; }

install_packages() (
	local needs=$1 program package server missing=() policy=/usr/sbin/policy-rc.d
	while read -r program package; do
		if [[ -n $program ]] && ! PATH=$PATH:/usr/sbin command -v "$program" >/dev/null; then missing+=("$package"); fi
	done <<<"$needs"
	python3 -c 'import ensurepip' 2>/dev/null || missing+=(python3-venv)
	((${#missing[@]})) || return 0

	# Debian starts a server on all addresses as soon as it is installed, unless this policy forbids it.
	if [[ -e $policy ]]; then
		as_root mv "$policy" "$policy.before-hexad"
		trap 'as_root mv /usr/sbin/policy-rc.d.before-hexad /usr/sbin/policy-rc.d' EXIT
	else
		trap 'as_root rm /usr/sbin/policy-rc.d' EXIT
	fi
	printf '#!/bin/sh\nexit 101\n' | as_root tee "$policy" >/dev/null
	as_root chmod 755 "$policy"

	local apt=(env DEBIAN_FRONTEND=noninteractive apt-get -qq -o Acquire::Retries=3 -o DPkg::Lock::Timeout=300)
	echo "installing ${missing[*]}"
	# An unrelated source may be unreachable; the install fails if one that matters is.
	as_root "${apt[@]}" update || true
	as_root "${apt[@]}" install -y --no-install-recommends "${missing[@]}" >/dev/null
	for server in rabbitmq-server nginx; do
		if [[ " ${missing[*]} " == *" $server "* && -d /run/systemd/system ]]; then
			as_root systemctl disable "$server" # nor at the next boot
		fi
	done
)

install_with_clients() {
	install_packages "$client_needs$1"
	"$(dirname "$0")/../test/s3clients/install.sh"
}

install_linter() {
	[[ $(golangci-lint version --short 2>/dev/null) != "$linter_version" ]] || return 0
	echo "building golangci-lint $linter_version"
	GOBIN=$tools CGO_ENABLED=0 go install -ldflags='-s -w' "github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v$linter_version"
}

if [[ $tools == --clients ]]; then
	install_with_clients ''
	exit
fi

# One mostly waits for the network and the disk, the other for the processor.
install_linter &
linter=$!
code=0
install_with_clients "$other_needs" &
wait $! || code=1
wait $linter || code=1
exit $code
