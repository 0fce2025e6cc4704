#!/usr/bin/env bash
# The ways people type curl commands each give the clean result, or a message with the cause.
# shellcheck source=test/shell/lib.sh
. "$(dirname "$0")/shell/lib.sh"

printf 'line one\nline two\n' >text
sum="Digest: SHA-256=$(digest text)"

# named AS-TYPED AS-LISTED
named() {
	put "$p/$1" text
	body_has "\"Name\":\"$p/$2\""
	reads "$p/$1" text
}
named 'my%20notes.txt' 'my notes.txt'
named 'c++' 'c++'
named '100%25' '100%'
named '%2541' '%41'
named 'বাংলা' 'বাংলা'
named '%F0%9F%8E%89' '🎉'
named 'a//b/../c' 'a//b/../c'
reads "$p/c%2B%2B" text
reads "$p/🎉" text
want 404 "/objects/$p/c%20%20"
want 400 "/objects/$p/100%" -T text -H "$sum"
[[ $server == https:* ]] || body_has %25

# Ways to send a body.
want 200 "/objects/$p/folder/" -T text -H "$sum" # curl adds the file's name
reads "$p/folder/text" text
want 200 "/objects/$p/piped" -T - -H "$sum" <text
reads "$p/piped" text
want 200 "/objects/$p/binary" -X PUT --data-binary @text -H "$sum"
reads "$p/binary" text
[[ $(header Content-Type) != *form* ]] || fail "curl's default type was kept"
: >empty
put "$p/empty" empty
reads "$p/empty" empty
printf 'no line ends' >flat
want 200 "/objects/$p/flat" -X PUT -d @flat -H "Digest: SHA-256=$(digest flat)"
reads "$p/flat" flat

# -d drops line ends, and without -X PUT it is a POST.
want 400 "/objects/$p/refused" -X PUT -d @text -H "$sum"
body_has "$(digest text)"
want 403 "/objects/$p/refused" --data-binary @text -H "$sum"
body_has Size
want 400 "/objects/$p/refused" -T text
body_has Digest
want 400 "/objects/$p/refused?tll=1h" -T text -H "$sum"
body_has tll
want 400 "/objects/$p/refused" -T text -H "$sum" -H "X-Meta-Long: $(printf '%09000d' 0)"
body_has meta
want 404 "/objects/$p/refused"

# Ways to write a digest.
for digest in "$sum " "digest: sha-256=$(digest text)" "Digest: SHA-256=$(digest text | tr -d = | tr +/ -_)" \
	"Digest: SHA-256=$(hex text)" "Digest: MD5=1B2M2Y8AsgTpgAmY7PhCfg==, SHA-256=$(digest text)" \
	"Content-Digest: sha-256=:$(digest text):" "Repr-Digest: sha-256=:$(digest text):"; do
	want 200 "/objects/$p/digest" -T text -H "$digest"
done
# Some versions of curl pass a trailing newline on, which ends the headers before Content-Length.
send "/objects/$p/newline" -X PUT --data-binary @text -H "$sum"$'\n'
if [[ $status == 200 ]]; then
	reads "$p/newline" text
else
	equal "$status" 400
	body_has digest
	want 404 "/objects/$p/newline"
fi

put "$p/tagged" text -H 'X-Meta-City: ঢাকা Zürich'
want 200 "/objects/$p/tagged" -I
equal "$(header X-Meta-City)" 'ঢাকা Zürich'
want 200 /search -G -d "prefix=$p/" --data-urlencode 'meta.city=ঢাকা Zürich'
equal "$(field Name)" "$p/tagged"

# Ways to write a date. An unescaped + reaches the server as a space.
for date in 2020-01-02 2020-01-02T03:04 2020-01-02T03:04:05 2020-01-02%2003:04:05 2020-01-02T03:04:05Z \
	2020-01-02T03:04:05-05:00 2020-01-02T03:04:05%2B06:00 2020-01-02T03:04:05+06:00; do
	want 200 "/search?prefix=$p/tagged&since=$date"
	equal "$(field Name)" "$p/tagged"
	want 200 "/search?prefix=$p/tagged&until=$date"
	equal "$(field Name)" ""
done
want 400 "/search?since=last-tuesday"
body_has since

# A broken download goes on with -C -.
random 100000 >file
put "$p/file" file
slice file 0 40000 >download
curl -fsS -m 120 --noproxy 127.0.0.1,localhost ${HEXAD_KEY:+-u "$HEXAD_KEY"} -C - -o download "$server/objects/$p/file"
cmp download file

# A form needs no digest.
want 200 /submit -F 'file=@file;filename=report 1.bin'
fid=$(field fid)
remember "$fid"
equal "$(field fileName)" 'report 1.bin'
reads "$fid" file
