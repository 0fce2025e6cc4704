#!/usr/bin/env bash
# Runs the curl tests in test/*.sh.
#
# usage: scripts/shell-tests.sh [serve|cluster|URL] [TEST...]
#
#   serve     on a temporary `hexad serve` (the default), without a key and then with one
#   cluster   on a temporary cluster; needs eval "$(scripts/services.sh env)"
#   URL       on a running store; HEXAD_KEY=id:secret if it needs a key
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
# shellcheck source=scripts/process.sh
. "$root/scripts/process.sh"

target=${1:-serve}
if (($# > 1)); then tests=("${@:2}"); else tests=("$root"/test/*.sh); fi
passed=0 failed=0

run_tests() {
	local test
	echo "shell tests on $1"
	for test in "${tests[@]}"; do
		if bash "$test" </dev/null; then
			echo "ok    ${test##*/}"
			passed=$((passed + 1))
		else
			echo "FAIL  ${test##*/}"
			failed=$((failed + 1))
		fi
	done
}

# Variables meant for a real store must not reach a temporary one, nor aim a test elsewhere.
isolate() {
	unset HEXAD_KEY HEXAD_OTHER_SERVER HEXAD_STOP_TWO HEXAD_START_TWO ADMIN_KEY CLUSTER_SECRET NAMESPACE
	work=$(mktemp -d)
}

# on_serve NAME KEY
on_serve() {
	local name=$work/$1 address='http://127\.0\.0\.1:[1-9][0-9]*'
	spawn "$name" env -i ${2:+"ADMIN_KEY=$2"} "${HEXAD_BIN:-$root/bin}/hexad" serve --dir "$name" --listen 127.0.0.1:0
	await "$name" 120 grep -q "$address" "$name.log"
	HEXAD_SERVER=$(grep -o "$address" "$name.log" | sed -n 1p)
	await "$name" 120 answers "$HEXAD_SERVER/readyz"
	export HEXAD_SERVER HEXAD_KEY=$2 HEXAD_DATA_DIRS=$name/data
	run_tests "hexad serve${2:+, with a key}"
	((failed == 0)) || tail -n 30 "$name.log"
	halt "$name"
}

case $target in
-h | --help) usage && exit ;;
serve)
	isolate
	trap 'slay "$work/open" "$work/keyed"; rm -rf "$work"' EXIT
	on_serve open ''
	on_serve keyed "admin:secret-$RANDOM-$RANDOM-for-the-shell-tests"
	;;
cluster)
	isolate
	export RABBITMQ_SERVER=${HEXAD_TEST_RABBITMQ:?see --help} ES_SERVER=${HEXAD_TEST_ES:?see --help}
	cluster=("$root/scripts/cluster.sh" --dir "$work/cluster" --port "${HEXAD_CLUSTER_PORT:-25740}")
	trap '"${cluster[@]}" clean; rm -rf "$work"' EXIT
	"${cluster[@]}" start >/dev/null
	eval "$("${cluster[@]}" env)"
	run_tests "six data servers and two API servers"
	((failed == 0)) || tail -n 15 "$work"/cluster/*.log
	;;
*)
	export HEXAD_SERVER=$target
	run_tests "$target"
	;;
esac
echo "shell: $passed passed, $failed failed"
((failed == 0))
