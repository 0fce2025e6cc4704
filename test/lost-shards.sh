#!/usr/bin/env bash
# An object survives the loss of any two of its six shards, and with three lost no wrong byte is served.
# shellcheck source=test/shell/lib.sh
. "$(dirname "$0")/shell/lib.sh"

# fresh NAME stores new content, so that a repair of one case cannot help the next.
fresh() {
	random 6000000 >file
	put "$p/$1" file
	eventually on_six_servers file
}

# shard NUMBER finds a shard's file by the number in its footer (docs/formats.md).
shard() {
	shard_files file | while IFS= read -r path; do
		if (($(tail -c 10 "$path" | od -An -N1 -tu1) == $1)); then echo "$path"; fi
	done | grep . || fail "no file holds shard $1"
}

rot() { [[ -f $1 ]] && random 20000 | dd of="$1" bs=1000 seek=700 conv=notrunc 2>/dev/null; }

fresh spread
reads "$p/spread" file

if [[ -n ${HEXAD_DATA_DIRS:-} ]]; then
	fresh deleted
	rm "$(shard 0)" "$(shard 3)"
	reads "$p/deleted" file

	fresh rotten
	rot "$(shard 1)"
	rot "$(shard 2)"
	reads "$p/rotten" file

	fresh three-deleted
	rm "$(shard 0)" "$(shard 1)" "$(shard 5)"
	want 503 "/objects/$p/three-deleted"

	# Damage that is found after the answer has begun breaks the connection.
	fresh three-rotten
	for number in 0 2 4; do rot "$(shard $number)"; done
	if send "/objects/$p/three-rotten" 2>/dev/null; then
		equal "$status" 503
	else
		head -c "$(size body)" file >start || : >start
		body_is start
	fi
else
	note "set HEXAD_DATA_DIRS to delete and damage shards"
fi

if [[ -n ${HEXAD_STOP_TWO:-} ]]; then
	fresh stopped
	undo "${HEXAD_START_TWO:?must undo HEXAD_STOP_TWO}"
	bash -ec "$HEXAD_STOP_TWO"
	reads "$p/stopped" file
	equal "$(holders file)" 4
	want 206 "/objects/$p/stopped" -r 3000000-3000099
	slice file 3000000 100 >part
	body_is part

	# Four servers are too few to promise that a new object is safe.
	random 1000 >new
	want 503 "/objects/$p/new" -T new -H "Digest: SHA-256=$(digest new)"
	[[ -n $(header Retry-After) ]] || fail "no Retry-After"

	bash -ec "$HEXAD_START_TWO"
	eventually on_six_servers file
	put "$p/new" new
else
	note "set HEXAD_STOP_TWO and HEXAD_START_TWO to stop two data servers"
fi
