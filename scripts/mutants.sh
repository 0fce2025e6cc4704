#!/usr/bin/env bash
# Shows that the fault suite, the recovery tests, the model test and the simulation can fail: takes one safeguard at a time out of the product, and expects them to notice.
#
# usage: scripts/mutants.sh [--check] [MUTANT...]
#
#   needle-sync       a volume is not synced before a write to it is acknowledged
#   file-sync         nor is the file of a large shard
#   compare-and-set   a name's head in Elasticsearch is overwritten whatever has become of it
#   second-check      the collector purges ripe marks without checking references again
#   stale-rules       retention removes a version though the rules have changed since it was judged
#   expiry-uncovers   an older version that expires leaves no marker over the object that it hid
#   no-append         a change is acknowledged without being journaled
#   tail-sync         a tail is not synced before an append to it is acknowledged
#   unjournaled       a commit whose API server died is never added to the journal
#   unpinned          the journal's segments are collected like any other content
#   counter-check     a catalog is served without a look at its counter
#   replay-removals   a replay passes over removals
#   no-proof          the collector purges without comparing the catalog with the journal
#   no-fence          a restore lets the old catalog go on taking writes
#   no-catch-up       hexad serve starts without the changes that its catalog had not synced
#   table-check       nor does it check its catalog's tables
#   blind-duplicate   a write of known content trusts shards that nobody has read
#   torn-tail         tail-sync again, for the simulation to catch, like the next three
#   two-copies        a tail has two copies in place of three
#   early-drop        a tail is dropped before its segment has six shards
#   void-append       an append that was given up is replayed
#
# The default is all. No source file is changed: the Go tool is given an overlay.
# --check runs nothing, and only makes sure that each change still fits the source.
# Exits with 0 if each is caught, and for the right reason. All but those of the model test and the simulation need
# the services' programs, and those that test/recovery catches on a cluster need the services running.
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
# The FAULT `model` stands for the model test, `simulation` for that, and one that starts with `Test` for that test of test/recovery.
try() {
	local name=$1 file=$2 old=$3 new=$4 fault=$5 symptom=$6 source
	source=$(<"$file")
	[[ $source == *"$old"* && $source != *"$old"*"$old"* ]] || die "$name: $file must have this exactly once: $old"
	if $check_only; then return; fi
	printf '%s\n' "${source/"$old"/"$new"}" >"$work/$name.go"
	printf '{"Replace": {"%s": "%s"}}\n' "$PWD/$file" "$work/$name.go" >"$work/overlay.json"

	local tests=(./test/fault -run "^TestFaults$/^$fault$")
	if [[ $fault == model ]]; then tests=(./test/model -run '^TestEmbedded$'); fi
	if [[ $fault == Test* ]]; then tests=(./test/recovery -run "^$fault$"); fi
	local run=(env GOFLAGS="${GOFLAGS:-} -overlay=$work/overlay.json" go test "${tests[@]}" -count=1 -vet=off)
	if [[ $fault == simulation ]]; then run=(scripts/simulate.sh --replace "$file" "$work/$name.go" -from 1 -faults 5000 -rounds 15 -failures 4); fi
	if TMPDIR=$work HEXAD_REQUIRE_SERVICES=1 HEXAD_TORTURE='' HEXAD_MODEL_SEED='' HEXAD_MODEL_SEEDS='' "${run[@]}" >"$work/output" 2>&1; then
		die "$name was NOT caught by $fault"
	fi
	if ! grep -qE "$symptom" "$work/output"; then
		cat "$work/output" >&2
		die "$name: the suite failed, but not with '$symptom'"
	fi
	printf '%s: caught by %s\n%s\n' "$name" "$fault" "$(grep -m1 -E "$symptom" "$work/output")"
}

(($#)) || set -- needle-sync file-sync compare-and-set second-check stale-rules expiry-uncovers no-append tail-sync unjournaled unpinned \
	counter-check replay-removals no-proof no-fence no-catch-up table-check blind-duplicate torn-tail two-copies early-drop void-append
lost='an acknowledged version is lost'
back='a removed version is back'
# A client may meet what the catalog has forgotten before the suite has listed it.
forgotten="$lost|$back|was given twice|NoSuchBucket"
differs="FAILED ($lost|a removed version is back|a version differs|a record differs|a change that had failed for good)"
unrebuilt="$differs|FAILED the store does not start"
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
	no-append) try "$mutant" internal/journal/hook.go 'err := j.writer.append(ctx, entries...)' 'err := error(nil)' lose-catalog "$forgotten" ;;
	tail-sync) try "$mutant" lib/shard/disk/tailfile.go 'err = f.handle.Sync()' 'err = nil' lose-catalog "$forgotten" ;;
	unjournaled) try "$mutant" internal/journal/compare.go 'return c.recover(ctx, key, floor)' '_ = key; return nil' \
		kill-before-append 'never reached the journal' ;;
	unpinned) try "$mutant" lib/shard/disk/segmenttable.go 'return st.pins[hash] > 0' 'return false' stale-marks 'a segment of the journal is lost' ;;
	counter-check) try "$mutant" internal/journal/guard.go 'g.catalog.Counter(ctx, ledger.Counter)' 'g.catalog.Counter(ctx, 0)' \
		rot-catalog 'a catalog that is behind was served' ;;
	replay-removals) try "$mutant" internal/journal/replay.go 'e.Revision.Epoch() < v.since' 'e.Revision.Epoch() < v.since || e.Removed' \
		lose-catalog "$back" ;;
	no-proof) try "$mutant" lib/upkeep/collect.go 'c.prove(ctx, c.leastGrace/proofsPerGrace)' 'error(nil)' \
		TestARollbackThatTheCounterMisses 'purged without proof|gone +docs/back' ;;
	no-fence) try "$mutant" lib/backup/rebuild.go 'restorer.Fence(ctx)' 'error(nil)' \
		TestARestoreIntoAnotherIndexFencesTheOldOne 'an acknowledged change is lost|a write to the old catalog was acknowledged' ;;
	no-catch-up) try "$mutant" internal/journal/catchup.go 'err := r.run(ctx, v.from(since))' '_, _, err := r, since, error(nil)' \
		TestServeNeedsNoRebuildAfterAKill 'an acknowledged change is lost' ;;
	table-check) try "$mutant" lib/catalog/embedded/directory.go 'if size > verifyLimit {' 'if true {' TestServeFindsATableDamaged 'a bad catalog was served' ;;
	blind-duplicate) try "$mutant" lib/transfer/inspect.go 'readThrough(inspecting, h, h.Server.Store.Inspect)' 'inspecting.Err()' \
		TestAWriteHealsItsDamagedTwin/serve 'acknowledged bytes are lost' ;;
	torn-tail) try "$mutant" lib/shard/disk/tailfile.go 'err = f.handle.Sync()' 'err = nil' simulation "$differs" ;;
	two-copies) try "$mutant" internal/journal/disks.go 'copies = 3' 'copies = 2' simulation "$unrebuilt" ;;
	early-drop) try "$mutant" internal/journal/seal.go 'layout().Count() < shard.Count' 'layout().Count() < shard.DataShards' simulation "$unrebuilt" ;;
	void-append) try "$mutant" internal/journal/view.go 'min(p.Last, keeps); p.Last < p.First' 'p.Last; p.Last < p.First' simulation "$differs" ;;
	*) die "unknown mutant '$mutant'; try --help" ;;
	esac
done
