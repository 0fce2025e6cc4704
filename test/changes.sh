#!/usr/bin/env bash
# The changes to names can be listed, resumed from a cursor, and followed.
# shellcheck source=test/shell/lib.sh
. "$(dirname "$0")/shell/lib.sh"

# A new cluster's journal begins a moment after it starts.
has_journal() { send "/changes?prefix=$p/" && [[ $status == 200 ]]; }
eventually has_journal
equal "$(field Name)" ""

echo one >one
echo two >two
put "$p/a" one
put "$p/a" two
want 200 "/objects/$p/a" -X DELETE
want 200 "/objects/$p/a?version=1" -X DELETE

want 200 "/changes?prefix=$p/"
equal "$(field Action)" "put put delete remove"
equal "$(field Version)" "1 2 3 1"
body_has "$(digest two)"

want 200 "/changes?prefix=$p/&limit=1"
want 200 "/changes?prefix=$p/&after=$(field Cursor)"
equal "$(field Action)" "put delete remove"
last=$(field Cursor | awk '{ print $NF }')
want 200 "/changes?prefix=$p/&since=2999-01-01"
equal "$(field Name)" ""

# A follower gets a change that is made while it waits.
mkdir follower
(cd follower && want 200 "/changes?prefix=$p/&after=$last&follow=true&limit=1" && equal "$(field Name)" "$p/b") &
follower=$!
eventually test -s follower/headers
put "$p/b" one
wait "$follower" || fail "the follower did not get the change"

want 400 "/changes?after=${last%?}"
body_has bad-cursor
