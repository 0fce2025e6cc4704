#!/usr/bin/env bash
# Brings up deploy/docker-compose.yml as a project of its own, runs the shell tests on it, stops two data servers
# and reads again, restarts it with secrets and tests again, and takes it down with its volumes.
#
# usage: make test-compose [STAND_INS=1]
#
# STAND_INS=1 is for a machine that can pull no image: see scripts/stand-ins.sh. It is the default for root on a
# machine where Docker is installed but not running.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
# shellcheck source=scripts/process.sh
. "$root/scripts/process.sh"

if [[ -z ${STAND_INS:-}${DOCKER_HOST:-} && $UID == 0 && ! -S /var/run/docker.sock ]] && command -v dockerd >/dev/null; then
	STAND_INS=1
fi
if [[ ${STAND_INS:-} == 1 ]]; then STAND_INS=0 exec "$root/scripts/stand-ins.sh" "$0"; fi

if docker compose version >/dev/null 2>&1; then
	compose=(docker compose)
elif command -v docker-compose >/dev/null; then
	compose=(docker-compose)
else
	die "needs Docker with Compose"
fi
work=$(mktemp -d)
touch "$work/env" # in place of the user's deploy/.env
compose+=(-f "$root/deploy/docker-compose.yml" --env-file "$work/env" -p "hexadtest$$")

unset ADMIN_KEY CLUSTER_SECRET HEXAD_KEY HEXAD_DATA_DIRS
export API1_PORT=25760 API2_PORT=25761 API1_S3_PORT=25762 API2_S3_PORT=25763 COMPOSE_HTTP_TIMEOUT=300
export HEXAD_OTHER_SERVER=http://127.0.0.1:$API2_PORT
HEXAD_STOP_TWO="$(printf '%q ' "${compose[@]}") stop data2 data5"
HEXAD_START_TWO="$(printf '%q ' "${compose[@]}") start data2 data5"
export HEXAD_STOP_TWO HEXAD_START_TWO
server=http://127.0.0.1:$API1_PORT

take_down() {
	local code=$?
	((code == 0)) || "${compose[@]}" logs --no-color --tail 15 || true
	"${compose[@]}" down --volumes --rmi local >/dev/null 2>&1 || code=1
	rm -rf "$work"
	exit $code
}
trap take_down EXIT
trap 'exit 130' INT TERM

# inspect TEMPLATE SERVICE...
inspect() { "${compose[@]}" ps -q "${@:2}" | xargs docker inspect -f "$1"; }

bring_up() {
	local deadline=$((SECONDS + 600))
	"${compose[@]}" up -d
	until [[ $(inspect '{{.State.Health.Status}}' | grep -cx healthy) == 10 ]]; do
		((SECONDS < deadline)) || die "not all healthy: $("${compose[@]}" ps)"
		sleep 2
	done
}

fetch() { curl --noproxy '*' -sS -m 60 "$@"; }

bring_up

published=$(inspect '{{range .NetworkSettings.Ports}}{{range .}}{{.HostIp}}:{{.HostPort}} {{end}}{{end}}' | xargs -n 1 | sort | xargs)
[[ $published == "$(echo 127.0.0.1:{25760..25763})" ]] || die "published: $published"
[[ $(inspect '{{.Config.User}}' api{1,2} data{1..6} | sort -u) == 65532:65532 ]] || die "a server runs as another user than 65532"

"$root/scripts/shell-tests.sh" "$server"

echo "restarting with secrets"
printf 'this is object test3' >"$work/kept"
fetch -f -o /dev/null -T "$work/kept" -H 'Digest: SHA-256=GYqqAdFPt+CScnUDc0/Gcu3kwcWmOADKNYpiZtdbgsM=' "$server/objects/kept"
"${compose[@]}" down
export HEXAD_KEY=admin:secret-$RANDOM-$RANDOM-for-the-compose-test
printf 'ADMIN_KEY=%s\nCLUSTER_SECRET=%s\n' "$HEXAD_KEY" "secret-$RANDOM-$RANDOM-among-the-servers" >"$work/env"
bring_up
[[ $(fetch -o /dev/null -w '%{http_code}' "$server/objects/kept") == 401 ]] || die "a request without a key was not refused"
fetch -f -u "$HEXAD_KEY" "$HEXAD_OTHER_SERVER/objects/kept" | cmp - "$work/kept"
"$root/scripts/shell-tests.sh" "$server"
