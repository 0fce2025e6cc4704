#!/usr/bin/env bash
# Every PUT and DELETE adds a version, and older versions stay readable.
# shellcheck source=test/shell/lib.sh
. "$(dirname "$0")/shell/lib.sh"

printf 'this is object test3' >one
printf 'this is object test3 version 2' >two

want 404 "/objects/$p/test3"
want 200 "/objects/$p/test3" -T one -H 'Digest: SHA-256=GYqqAdFPt+CScnUDc0/Gcu3kwcWmOADKNYpiZtdbgsM='
put "$p/test3" two
reads "$p/test3" two
equal "$(header Object-Version)" 2

# A body that does not match its digest adds nothing.
want 400 "/objects/$p/test3" -T two -H "Digest: SHA-256=$(digest one)"
body_has "$(digest one)"
body_has "$(digest two)"

want 200 "/objects/$p/test3" -X DELETE
want 404 "/objects/$p/test3"
reads "$p/test3?version=1" one
reads "$p/test3?version=2" two
want 404 "/objects/$p/test3?version=4"

cat >expected <<END
{"Name":"$p/test3","Version":1,"Size":20,"Hash":"GYqqAdFPt+CScnUDc0/Gcu3kwcWmOADKNYpiZtdbgsM="}
{"Name":"$p/test3","Version":2,"Size":30,"Hash":"$(digest two)"}
{"Name":"$p/test3","Version":3,"Size":0,"Hash":""}
END
want 200 "/versions/$p/test3"
body_is expected

# Removing the delete marker brings the object back.
want 200 "/objects/$p/test3?version=3" -X DELETE
reads "$p/test3" two
