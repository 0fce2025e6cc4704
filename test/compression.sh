#!/usr/bin/env bash
# What compresses is smaller on disk and on the wire, and reads back unchanged.
# shellcheck source=test/shell/lib.sh
. "$(dirname "$0")/shell/lib.sh"

awk -v p="$p" 'BEGIN { print p; for (i = 0; i < 500000; i++) printf "{\"id\":%d,\"level\":\"info\",\"path\":\"/a/%d\"}\n", i, i }' >log
put "$p/log" log
reads "$p/log" log
equal "$(header Content-Encoding)" ""

want 200 "/objects/$p/log" -H 'Accept-Encoding: gzip'
equal "$(header Content-Encoding)" gzip
(($(size body) < $(size log) / 4)) || fail "$(size log) bytes took $(size body) on the wire"
gzip -dc <body | cmp - log

# A range counts the original bytes, and is never compressed.
want 206 "/objects/$p/log" -r 10000000-10099999 -H 'Accept-Encoding: gzip'
equal "$(header Content-Encoding)" ""
slice log 10000000 100000 >part
body_is part

random 6000000 >noise
put "$p/noise" noise
reads "$p/noise" noise -H 'Accept-Encoding: gzip'
equal "$(header Content-Encoding)" ""

# Content that arrives compressed is returned as it came.
gzip -c part >part.gz
put "$p/part.gz" part.gz -H 'Content-Encoding: gzip'
reads "$p/part.gz" part.gz -H 'Accept-Encoding: gzip'
equal "$(header Content-Encoding)" gzip

# takes_at_most PERCENT FILE counts all six shards.
takes_at_most() {
	local shard total=0
	eventually on_six_servers "$2"
	shard_files "$2" >shards
	equal "$(grep -c . shards)" 6
	while IFS= read -r shard; do total=$((total + $(size "$shard"))); done <shards
	((total * 100 <= $(size "$2") * $1)) || fail "the $(size "$2") bytes of $2 take $total on disk"
}
if [[ -n ${HEXAD_DATA_DIRS:-} ]]; then
	takes_at_most 25 log
	takes_at_most 152 noise
else
	note "set HEXAD_DATA_DIRS to measure the shards on disk too"
fi
