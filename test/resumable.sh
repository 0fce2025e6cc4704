#!/usr/bin/env bash
# An interrupted upload goes on from what was stored, through any API server.
# shellcheck source=test/shell/lib.sh
. "$(dirname "$0")/shell/lib.sh"

random 100000 >file
want 201 "/objects/$p/big" -X POST -H "Digest: SHA-256=$(digest file)" -H 'Size: 100000'
upload=$(header Location)
want 200 "$upload" -I
equal "$(header Content-Length)" 0

# Whole stripes of 32,000 bytes are kept.
slice file 0 50000 >start
want 200 "$upload" -T start
want 200 "$upload" -I
equal "$(header Content-Length)" 32000
want 404 "/objects/$p/big"

server=${HEXAD_OTHER_SERVER:-$server}
slice file 32000 68000 >rest
want 416 "$upload" -T rest -H 'Range: bytes=50000-'
want 200 "$upload" -T rest -H 'Range: bytes=32000-'
reads "$p/big" file
want 206 "/objects/$p/big" -H 'Range: bytes=32000-'
body_is rest
want 404 "$upload" -I

# Other bytes than were announced end the upload.
random 100000 >promised
want 201 "/objects/$p/wrong" -X POST -H "Digest: SHA-256=$(digest promised)" -H 'Size: 100000'
upload=$(header Location)
want 403 "$upload" -T file
want 404 "$upload" -I
want 404 "/objects/$p/wrong"

want 201 "/objects/$p/abandoned" -X POST -H "Digest: SHA-256=$(digest promised)" -H 'Size: 100000'
upload=$(header Location)
want 200 "$upload" -X DELETE
want 404 "$upload" -I

want 403 /temp/not-a-token -I
