#!/usr/bin/env bash
# Shows that the fault suite and the model test can fail: takes one safeguard at a time out of the product, and expects them to notice.
#
# usage: scripts/mutants.sh [--check] [MUTANT...]
#
#   needle-sync       a volume is not synced before a write to it is acknowledged
#   file-sync         nor is the file of a large shard
#   compare-and-set   a name's head in Elasticsearch is overwritten whatever has become of it
#   second-check      the collector purges ripe marks without checking references again
#   stale-rules       retention removes a version though the rules have changed since it was judged
#   expiry-uncovers   an older version that expires leaves no marker over the object that it hid
#
# The default is all six. No source file is changed: the Go tool is given an overlay.
# --check runs nothing, and only makes sure that each change still fits the source.
# Exits with 0 if each is caught, and for the right reason. The first four need what test/fault needs.
set -euo pipefail
# shellcheck source=scripts/process.sh
. "$(dirname "$0")/process.sh"
check_only=false
if [[ ${1:-} == --check ]]; then check_only=true && shift; fi
if [[ ${1:-} == -* ]]; then usage && exit; fi
cd "$(dirname "$0")/.."

# The suite keeps the files of a failed run in TMPDIR, and Elasticsearch's user has to reach it.
work=$(mktemp -d)
chmod 711 "$work"
trap 'rm -rf "$work"' EXIT

# try NAME FILE OLD NEW FAULT SYMPTOM replaces OLD with NEW, runs one fault, and expects a failure that matches SYMPTOM.
# The FAULT `model` stands for the model test.
try() {
	local name=$1 file=$2 old=$3 new=$4 fault=$5 symptom=$6 source
	source=$(<"$file")
	[[ $source == *"$old"* && $source != *"$old"*"$old"* ]] || die "$name: $file must have this exactly once: $old"
	if $check_only; then return; fi
	printf '%s\n' "${source/"$old"/"$new"}" >"$work/$name.go"
	printf '{"Replace": {"%s": "%s"}}\n' "$PWD/$file" "$work/$name.go" >"$work/overlay.json"

	local tests=(./test/fault -run "^TestFaults$/^$fault$")
	if [[ $fault == model ]]; then tests=(./test/model -run '^TestEmbedded$'); fi
	if TMPDIR=$work GOFLAGS="${GOFLAGS:-} -overlay=$work/overlay.json" HEXAD_REQUIRE_SERVICES=1 HEXAD_TORTURE='' \
		HEXAD_MODEL_SEED='' HEXAD_MODEL_SEEDS='' go test "${tests[@]}" -count=1 -vet=off >"$work/output" 2>&1; then
		die "$name was NOT caught by $fault"
	fi
	if ! grep -qE "$symptom" "$work/output"; then
		cat "$work/output" >&2
		die "$name: the suite failed, but not with '$symptom'"
	fi
	printf '%s: caught by %s\n%s\n' "$name" "$fault" "$(grep -m1 -E "$symptom" "$work/output")"
}

(($#)) || set -- needle-sync file-sync compare-and-set second-check stale-rules expiry-uncovers
lost='an acknowledged version is lost'
for mutant; do
	case $mutant in
	needle-sync) try "$mutant" lib/volume/commit.go 'err := s.file.Sync()' 'err := error(nil)' power-loss-everywhere "$lost" ;;
	file-sync) try "$mutant" lib/shard/disk/tempfile.go $'sync() error {\n\tif err := t.file.Sync()' $'sync() error {\n\tif err := error(nil)' \
		power-loss-everywhere "$lost" ;;
	compare-and-set) try "$mutant" lib/catalog/elastic/head.go 'h.stamp, err = ix.put(' \
		'if now, _ := ix.get(ctx, headAddress(h.Name)); now.exists() { h.stamp = now.stamp }; h.stamp, err = ix.put(' \
		stampede "not linearizable|given twice" ;;
	second-check) try "$mutant" lib/upkeep/collect.go 'c.checkAgain(ctx, survey.Hashes(ripe), referenced)' 'error(nil)' stale-marks "$lost" ;;
	stale-rules) try "$mutant" internal/rules/removal.go 'rules.Revision != r.revision || ' '' model 'no rule in force lets the prune' ;;
	expiry-uncovers) try "$mutant" internal/rules/versions.go 'err != nil || !leavesMarker(v, below, now)' 'err != nil || below == nil || !v.Null' \
		model 'a hidden version can come back' ;;
	*) die "unknown mutant '$mutant'; try --help" ;;
	esac
done
