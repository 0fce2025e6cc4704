#!/bin/sh
# Starts nothing: only the operator knows which of the three units this machine is for.
set -e
[ "$1" = configure ] || exit 0
getent passwd hexad >/dev/null ||
	useradd --system --user-group --home-dir /var/lib/hexad --no-create-home --shell /usr/sbin/nologin hexad
[ -d /var/lib/hexad ] || install -d -m 750 -o hexad -g hexad /var/lib/hexad
if [ -d /run/systemd/system ]; then
	systemctl daemon-reload
	[ -z "${2:-}" ] || systemctl try-restart hexad.service hexad-api.service hexad-data.service
fi
