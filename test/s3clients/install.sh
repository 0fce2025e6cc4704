#!/usr/bin/env bash
# Installs the pinned S3 clients into the user's cache directory, where the tests look for them. It needs no root.
# `.ci/install.sh --clients` first installs the Debian packages that this script needs, and then runs it.
#
# usage: test/s3clients/install.sh    (with HEXAD_ALL_CLIENTS=1 also OpenTofu's AWS provider, which takes 1 GB)
set -euo pipefail
cd "$(dirname "$0")"
here=$PWD
cache=${XDG_CACHE_HOME:-$HOME/.cache}/hexad/clients

# Each of these fills the working directory, which is empty.

install_python() {
	python3 -m venv .
	bin/pip install --quiet --disable-pip-version-check --requirement "$here/python/requirements.txt"
}

install_javascript() {
	cp "$here"/javascript/package{,-lock}.json .
	npm ci --loglevel=error --ignore-scripts --no-audit --no-fund --no-update-notifier
}

install_java() {
	mvn -B -q -f "$here/java/pom.xml" dependency:copy-dependencies -DoutputDirectory="$PWD"
}

from_conda_forge() { micromamba create --quiet --yes --prefix "$PWD/env" --override-channels --channel conda-forge "$1"; }

pinned() { grep "^$1=" "$here/opentofu/versions.txt"; }

# Debian has no OpenTofu. Its go.mod replaces modules, so `go install` refuses it, but it builds in its own directory.
install_opentofu() {
	local pin module
	pin=$(pinned opentofu)
	if command -v micromamba >/dev/null; then
		from_conda_forge "$pin"
		return
	fi
	echo "building OpenTofu from source, which takes minutes; with micromamba it would be downloaded"
	module=github.com/opentofu/opentofu@v${pin#*=}
	go mod download "$module"
	CGO_ENABLED=0 go build -C "$(go env GOMODCACHE)/$module" -o "$PWD/env/bin/tofu" \
		-ldflags='-s -w -X github.com/opentofu/opentofu/version.dev=no' ./cmd/tofu
}

install_provider() {
	if command -v micromamba >/dev/null; then
		from_conda_forge "$(pinned terraform-provider-aws)"
	else
		echo "leaving out OpenTofu's AWS provider, which needs micromamba"
		exit 0
	fi
}

# ensure NAME PINS installs NAME, unless that was done with the same file of pinned versions. The tests make the same check.
ensure() (
	local dir=$cache/$1
	if cmp -s "$2" "$dir/pins"; then exit; fi
	echo "installing the S3 clients: $1"
	rm -rf "$dir"
	mkdir -p "$dir"
	cd "$dir"
	"install_$1"
	cp "$here/$2" pins
)

jobs=()
ensure python python/requirements.txt &
jobs+=($!)
ensure javascript javascript/package-lock.json &
jobs+=($!)
ensure java java/pom.xml &
jobs+=($!)
(
	ensure opentofu opentofu/versions.txt
	if [[ ${HEXAD_ALL_CLIENTS:-} == 1 ]]; then ensure provider opentofu/versions.txt; fi
) &
jobs+=($!)

code=0
for job in "${jobs[@]}"; do wait "$job" || code=1; done
((code == 0))
