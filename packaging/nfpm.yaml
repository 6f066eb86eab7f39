# Read by packaging/build-deb, which fills dist/stage and sets the variables.
name: downpour
arch: ${ARCH}
version: ${VERSION}
version_schema: none
section: net
priority: optional
maintainer: ${MAINTAINER}
description: |-
  send files to one host or ten thousand over UDP
  Downpour sends files, trees, disk images and pipes by multicast or unicast,
  with or without a way back. It repairs loss with RaptorQ, verifies every
  byte, and resumes after a crash.
contents:
  - src: dist/stage/downpour
    dst: /usr/bin/downpour
  - src: dist/stage/man/*.1.gz
    dst: /usr/share/man/man1/
  - src: dist/stage/completion.bash
    dst: /usr/share/bash-completion/completions/downpour
  - src: dist/stage/completion.zsh
    dst: /usr/share/zsh/vendor-completions/_downpour
  - src: dist/stage/completion.fish
    dst: /usr/share/fish/vendor_completions.d/downpour.fish
  - src: docs/*.md
    dst: /usr/share/doc/downpour/
  - src: docs/*.svg
    dst: /usr/share/doc/downpour/
  - src: config.toml.example
    dst: /usr/share/doc/downpour/config.toml.example
  - src: packaging/downpour-subscribe.service
    dst: /usr/lib/systemd/system/downpour-subscribe.service
  - src: packaging/subscribe.toml
    dst: /etc/downpour/subscribe.toml
    type: config|noreplace
depends:
  - passwd
umask: 0o022
scripts:
  postinstall: packaging/postinstall
  preremove: packaging/preremove
