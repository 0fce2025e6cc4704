#!/usr/bin/env bash
# Checks, outside the checkout, that each way of installing Hexad gives a store that keeps and returns files:
# the archive and the Debian package that `make dist` made for this machine, and `make install` in a clone of HEAD.
# Nothing is installed on the machine: the package is unpacked into a temporary directory.
#
# usage: make dist test-dist
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
# shellcheck source=scripts/process.sh
. "$root/scripts/process.sh"

os=$(go env GOOS) arch=$(go env GOARCH)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

# check WHAT BIN
check() {
	local program
	echo "== $1"
	for program in hexad apiServer dataServer; do
		"$2/$program" --version | grep '[0-9]\.[0-9]' || die "$program of $1 does not know its version"
	done
	HEXAD_BIN=$2 "$root/scripts/shell-tests.sh" serve "$root/test/versions.sh" "$root/test/range.sh"
}

[[ -f $root/dist/SHA256SUMS ]] || die "run make dist first"
tar -xzf "$root"/dist/hexad-*-"$os-$arch.tar.gz"
check "the archive" "$work"/hexad-*/bin

if [[ $os == linux ]]; then
	dpkg-deb -x "$root"/dist/hexad_*_"$arch.deb" package
	for unit in package/lib/systemd/system/hexad{,-api,-data}.service; do
		for file in "$(sed -n 's/^ExecStart=\([^ ]*\).*/\1/p' "$unit")" "$(sed -n 's/^EnvironmentFile=//p' "$unit")"; do
			[[ -f package$file ]] || die "the package lacks $file, which ${unit##*/} needs"
		done
	done
	check "the package" "$work/package/usr/bin"
fi

git clone -q "file://$root" clone
make -s -C clone install DESTDIR="$work/staged" PREFIX=/opt/hexad
rm -rf clone
check "a clone" "$work/staged/opt/hexad/bin"
