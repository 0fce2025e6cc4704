#!/usr/bin/env bash
# Writes to dist/ an archive of static programs for each platform, a Debian package for each Linux one, and SHA256SUMS.
#
# usage: scripts/dist.sh VERSION    (or: make dist)
#
# PLATFORMS narrows the list, as in PLATFORMS=linux/amd64. NFPM names an nfpm to use instead of building one.
set -euo pipefail
cd "$(dirname "$0")/.."
# shellcheck source=scripts/process.sh
. scripts/process.sh

version=${1:-}
[[ $version =~ ^[0-9][0-9A-Za-z.+~]*$ ]] || die "the version must look like 1.2.0 or 1.2.0~rc1, not '$version'"
root=$PWD
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
umask 022
mkdir "$work/dist"

package() {
	if [[ -z ${NFPM:-} ]]; then
		GOBIN=$work CGO_ENABLED=0 go install github.com/goreleaser/nfpm/v2/cmd/nfpm@v2.48.0
		NFPM=$work/nfpm
	fi
	cp -R deploy/debian "$1"
	(cd "$1" && GOARCH=$2 VERSION=$version "$NFPM" package -f "$root/deploy/nfpm.yaml" -p deb -t "$work/dist" >/dev/null)
}

for platform in ${PLATFORMS:-linux/amd64 linux/arm64 darwin/amd64 darwin/arm64}; do
	os=${platform%/*} arch=${platform#*/}
	name=hexad-$version-$os-$arch
	echo "building $name"
	CGO_ENABLED=0 GOOS=$os GOARCH=$arch go build -trimpath -ldflags "-s -w -X hexad/lib/daemon.version=$version" \
		-o "$work/$name/bin/" ./apiServer ./dataServer ./cmd/hexad
	cp -R README.md docs "$work/$name"
	if [[ $os == linux ]]; then cp -R deploy/systemd "$work/$name"; fi
	tar -C "$work" -czf "$work/dist/$name.tar.gz" "$name"
	if [[ $os == linux ]]; then package "$work/$name" "$arch"; fi
done

(cd "$work/dist" && { sha256sum hexad* 2>/dev/null || shasum -a 256 hexad*; } >SHA256SUMS)
rm -rf dist
mv "$work/dist" dist
ls -l dist
