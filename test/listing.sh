#!/usr/bin/env bash
# Current objects are listed in byte order, by prefix, by folder and in pages, and can be searched.
# shellcheck source=test/shell/lib.sh
. "$(dirname "$0")/shell/lib.sh"

echo small >small
random 5000 >large
for name in b a/2 a/1 B a/deep/3 gone; do put "$p/$name" small; done
put "$p/c" large -H 'Content-Type: image/png' -H 'X-Meta-Colour: deep red'
want 200 "/objects/$p/gone" -X DELETE

# lists PATH NAMES
lists() {
	want 200 "$1"
	equal "$(field Name | sed "s|$p/||g")" "$2"
}
lists "/objects/?prefix=$p/" 'B a/1 a/2 a/deep/3 b c'
lists "/objects/?prefix=$p/&delimiter=/" 'B a/ b c'
lists "/objects/?prefix=$p/a/&delimiter=/" 'a/1 a/2 a/deep/'
lists "/objects/?prefix=$p/nothing" ''

lists "/objects/?prefix=$p/&limit=4" 'B a/1 a/2 a/deep/3'
lists "/objects/?prefix=$p/&limit=4&after=$p/a/deep/3" 'b c'
lists "/objects/?prefix=$p/&delimiter=/&after=$p/a/" 'b c'

lists "/search?prefix=$p/&meta.colour=deep%20red" c
lists "/search?prefix=$p/&meta.colour=deep*" ''
lists "/search?prefix=$p/&type=image/png" c
lists "/search?prefix=$p/&min_size=1000" c
lists "/search?prefix=$p/a/&hash=$(hex small)" 'a/1 a/2 a/deep/3'

want 400 "/objects/?prefix=$p/&limit=many"
body_has limit
want 400 "/objects/?prefx=$p/"
body_has prefx
