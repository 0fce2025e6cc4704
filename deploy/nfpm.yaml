# The Debian package. scripts/dist.sh runs nfpm on this in a directory that holds an unpacked archive.
name: hexad
arch: ${GOARCH}
version: ${VERSION}
version_schema: none
section: net
priority: optional
maintainer: The Hexad authors <hexad@localhost>
description: |-
  erasure-coded, versioned object store
  Hexad runs as one process, or as a cluster of API servers and data servers.
  This package has all three programs and a systemd unit for each.
depends: [passwd]
recommends: [ca-certificates]
umask: 0o022
contents:
  - {src: bin/*, dst: /usr/bin/}
  - {src: systemd/*.service, dst: /lib/systemd/system/}
  # These may hold secrets, and systemd reads them as root.
  - {src: systemd/*.env, dst: /etc/hexad/, type: config|noreplace, file_info: {mode: 0o600}}
  - {src: README.md, dst: /usr/share/doc/hexad/README.md}
  - {src: docs, dst: /usr/share/doc/hexad/docs, type: tree}
scripts:
  postinstall: debian/postinst.sh
  preremove: debian/prerm.sh
