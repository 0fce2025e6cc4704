#!/usr/bin/env bash
# Runs the tests of the Elasticsearch catalog on a single node of each supported engine, one after another.
#
# usage: scripts/engine-tests.sh [RELEASE...]
#
#   RELEASE   elasticsearch-7, elasticsearch-8, elasticsearch-9, opensearch-2 or opensearch-3; by default all
#
# Needs what services.sh needs for Elasticsearch, with Java 21. HEXAD_ENGINE_PORT (default 25710) is its --port.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
# shellcheck source=scripts/process.sh
. "$root/scripts/process.sh"

[[ ${1:-} != -* ]] || { usage && exit; }
(($#)) || set -- elasticsearch-{7,8,9} opensearch-{2,3}
HEXAD_SERVICES_DIR=$(mktemp -d "${TMPDIR:-/tmp}/hexad-engine.XXXXXX")
export HEXAD_SERVICES_DIR HEXAD_SERVICES_PORT=${HEXAD_ENGINE_PORT:-25710}
services=$root/scripts/services.sh
trap '"$services" clean; rm -rf "$HEXAD_SERVICES_DIR"' EXIT
# Each lives for a minute or two, so the optimising compiler would cost more than it gains.
export ES_JAVA_OPTS=${ES_JAVA_OPTS:--XX:TieredStopAtLevel=1}

test_on() {
	"$services" --search "$1" start elasticsearch || return
	eval "$("$services" env)"
	(cd "$root" && HEXAD_TEST_RABBITMQ='' HEXAD_REQUIRE_SERVICES=1 \
		go run ./test/report -count=1 -timeout 20m -tags engines ./lib/catalog/elastic)
}

results=() code=0
for release; do
	echo "catalog tests on $release"
	if test_on "$release"; then results+=("ok    $release"); else results+=("FAIL  $release") code=1; fi
	"$services" clean
done
printf '%s\n' "${results[@]}"
exit $code
