# shellcheck shell=bash
# What every test/*.sh starts with. A test runs in an empty directory, names its objects under "$p/",
# and has all their versions removed when it ends. docs/testing.md lists the variables that aim it at a store.
set -euo pipefail

server=${HEXAD_SERVER:-127.0.0.1:12345}
server=${server%/}
p=shelltest-$(od -An -N8 -tx1 /dev/urandom | tr -d ' \n')
work=$(mktemp -d)
cd "$work"
touch .names .undo

fail() {
	local frame=$((${#BASH_LINENO[@]} - 2))
	echo "${0##*/}:${BASH_LINENO[frame]}: $*" >&2
	exit 1
}

# note reports a part of a test that cannot be done against this store.
note() { echo "    note: $*"; }

# send PATH CURL-ARGUMENTS... leaves the answer in $status and in the files "headers" and "body".
# It fails only if the transfer does.
send() {
	local path=$1
	shift
	: >body
	if [[ $path == /objects/$p/* ]]; then remember "${path#/objects/}"; fi
	status=$(curl -sS -g --path-as-is -m 120 --noproxy 127.0.0.1,localhost ${HEXAD_KEY:+-u "$HEXAD_KEY"} \
		-D headers -o body -w '%{http_code}' "$@" "$server$path")
}

# want STATUS PATH CURL-ARGUMENTS... sends a request and asserts its status.
want() {
	local wanted=$1
	shift
	send "$@" || fail "curl $*: the transfer failed"
	[[ $status == "$wanted" ]] || fail "curl $*: status $status, want $wanted: $(excerpt)"
}

# put NAME FILE CURL-ARGUMENTS... stores a file.
put() { want 200 "/objects/$1" -T "$2" -H "Digest: SHA-256=$(digest "$2")" "${@:3}"; }

# reads NAME FILE CURL-ARGUMENTS... asserts that an object has a file's bytes.
reads() {
	want 200 "/objects/$1" "${@:3}"
	body_is "$2"
}

excerpt() { head -c 400 body | LC_ALL=C tr -c '[:print:]' '?'; }
equal() { [[ $1 == "$2" ]] || fail "got '$1', want '$2'"; }
body_is() { cmp -s body "$1" || fail "the answer's $(size body) bytes differ from the $(size "$1") of $1"; }
body_has() { grep -qiF -- "$1" body || fail "the answer lacks '$1': $(excerpt)"; }
header() { tr -d '\r' <headers | awk -v name="$1" 'index(tolower($0), tolower(name) ": ") == 1 { print substr($0, length(name) + 3) }'; }

# field NAME prints that field of each JSON line of the answer, separated by spaces.
field() { sed -n "s/.*\"$1\":\"\{0,1\}\([^\",}]*\).*/\1/p" body | paste -sd ' ' -; }

size() { wc -c <"$1" | tr -d ' '; }
random() { head -c "$1" /dev/urandom; }
hex() { { sha256sum "$1" 2>/dev/null || shasum -a 256 "$1"; } | cut -c 1-64; }
digest() { printf '%b' "$(hex "$1" | sed 's/../\\x&/g')" | base64; }

# slice FILE OFFSET LENGTH
slice() { head -c $(($2 + $3)) "$1" | tail -c "$3"; }

# eventually COMMAND... allows a minute for something that the store does in the background.
eventually() {
	local deadline=$((SECONDS + 60))
	until "$@"; do
		((SECONDS < deadline)) || fail "after a minute, still not: $*: $(excerpt)"
		sleep 0.2
	done
}

# holders FILE prints how many different servers hold shards of that content.
holders() {
	send "/locate/$(hex "$1")"
	{ grep -o '"[0-5]":"[^"]*"' body || true; } | cut -d '"' -f 4 | sort -u | wc -l | tr -d ' '
}
on_six_servers() { [[ $(holders "$1") == 6 ]]; }

# shard_files FILE lists the files under HEXAD_DATA_DIRS that hold shards of that content. Only large shards are files,
# and they are named after the start of the hash.
shard_files() {
	local dirs
	IFS=, read -ra dirs <<<"$HEXAD_DATA_DIRS"
	find "${dirs[@]}" -name temp -prune -o -path "*/objects/*/$(hex "$1" | cut -c 1-14).*" -print
}

# remember NAME has an object removed at the end; send does it for the names it sees.
remember() { echo "${1%%\?*}" >>.names; }

# undo COMMAND has a shell command run at the end, even after a failure.
undo() { echo "$1" >>.undo; }

remove_objects() {
	local name version
	sort -u .names | while IFS= read -r name; do
		send "/versions/$name" || exit 1
		for version in $(field Version); do want 200 "/objects/$name?version=$version" -X DELETE; done
		send "/versions/$name" || exit 1
		equal "$(field Version)" ""
	done
}

clean_up() {
	local code=$?
	bash -e .undo || code=1
	remove_objects || code=1
	cd / && rm -rf "$work"
	exit $code
}
trap clean_up EXIT
trap 'exit 130' INT TERM
