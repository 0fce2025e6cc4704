#!/usr/bin/env bash
# Any part of an object can be read alone.
# shellcheck source=test/shell/lib.sh
. "$(dirname "$0")/shell/lib.sh"

random 100000 >file
put "$p/file" file

# part RANGE OFFSET LENGTH
part() {
	want 206 "/objects/$p/file" -H "Range: bytes=$1"
	equal "$(header Content-Range)" "bytes $2-$(($2 + $3 - 1))/100000"
	slice file "$2" "$3" >expected
	body_is expected
}
part 0- 0 100000
part 32000- 32000 68000
part 0-0 0 1
part 7999-8000 7999 2     # across two blocks
part 31990-64010 31990 32021 # across three stripes
part -10 99990 10
part -200000 0 100000
part 99999-200000 99999 1

want 416 "/objects/$p/file" -H 'Range: bytes=100000-'
equal "$(header Content-Range)" 'bytes */100000'

# A range of an object that has changed since would be useless, so If-Range gets the whole.
want 200 "/objects/$p/file" -I
etag=$(header ETag)
want 206 "/objects/$p/file" -r 10-19 -H "If-Range: $etag"
random 50000 >changed
put "$p/file" changed
reads "$p/file" changed -r 10-19 -H "If-Range: $etag"
