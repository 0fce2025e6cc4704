#!/bin/sh
# Prints the checkout's version in a form that Debian accepts and that rises with each commit:
# 1.2.0 at the tag v1.2.0, 1.2.0+3.gabc1234 three commits later, 0.0.0+57.gabc1234 before any tag.
cd "$(dirname "$0")/.." || exit
if [ ! -e .git ] || ! commit=$(git rev-parse --short HEAD 2>/dev/null); then
	echo 0.0.0+unknown
	exit
fi
if tag=$(git describe --tags --abbrev=0 --match 'v[0-9]*' 2>/dev/null); then
	version=$(echo "${tag#v}" | tr - '~') count=$(git rev-list --count "$tag..HEAD")
else
	version=0.0.0 count=$(git rev-list --count HEAD)
fi
[ "$count" = 0 ] || version=$version+$count.g$commit
git diff --quiet HEAD || version=$version+dirty
echo "$version"
