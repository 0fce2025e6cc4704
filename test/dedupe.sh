#!/usr/bin/env bash
# Equal content is stored once, whatever its names.
# shellcheck source=test/shell/lib.sh
. "$(dirname "$0")/shell/lib.sh"

random 6000000 >file
want 404 "/locate/$(hex file)"
put "$p/first" file
eventually on_six_servers file
mv body placement

put "$p/second" file
want 200 "/locate/$(hex file)"
body_is placement

# Known content needs no body: POST answers 200 instead of starting an upload.
want 200 "/objects/$p/third" -X POST -H "Digest: SHA-256=$(digest file)" -H "Size: $(size file)"
reads "$p/third" file

# A PUT's body is still checked.
random 6000000 >impostor
want 400 "/objects/$p/impostor" -T impostor -H "Digest: SHA-256=$(digest file)"
want 404 "/objects/$p/impostor"

# Removing one name leaves the content to the others.
want 200 "/objects/$p/first?version=1" -X DELETE
reads "$p/second" file

if [[ -n ${HEXAD_DATA_DIRS:-} ]]; then
	equal "$(shard_files file | grep -c .)" 6
else
	note "set HEXAD_DATA_DIRS to count the shards on disk too"
fi
