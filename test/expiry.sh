#!/usr/bin/env bash
# A version with a TTL disappears by itself, and does not uncover an older one.
# shellcheck source=test/shell/lib.sh
. "$(dirname "$0")/shell/lib.sh"

echo old >old
echo new >new
put "$p/lasting?ttl=1h" old
put "$p/brief" old
put "$p/brief?ttl=1s" new

gone() { send "/objects/$p/brief" && [[ $status == 404 ]]; }
eventually gone
reads "$p/brief?version=1" old
reads "$p/lasting" old
want 200 "/objects/?prefix=$p/"
equal "$(field Name)" "$p/lasting"

want 400 "/objects/$p/never?ttl=soon" -T new -H "Digest: SHA-256=$(digest new)"
body_has ttl
want 404 "/objects/$p/never"
