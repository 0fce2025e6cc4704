#!/bin/sh
# /var/lib/hexad and its owner stay, even on a purge: it may be someone's only copy.
set -e
if [ "$1" = remove ] && [ -d /run/systemd/system ]; then
	systemctl disable --now hexad.service hexad-api.service hexad-data.service
fi
