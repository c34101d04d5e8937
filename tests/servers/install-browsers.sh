#!/usr/bin/env bash
# Install Debian's Chromium and Firefox for the browser tests, unless they are there already.
set -euo pipefail

missing=()
command -v chromium chromium-browser >/dev/null || missing+=(chromium)
command -v firefox firefox-esr >/dev/null || missing+=(firefox-esr)
if [[ ${#missing[@]} -eq 0 ]]; then
    exit 0
fi
if [[ $EUID -ne 0 ]] || ! command -v apt-get >/dev/null; then
    echo "Some browser tests will skip. To run them, install: ${missing[*]}" >&2
    exit 0
fi
apt-get -qq update
DEBIAN_FRONTEND=noninteractive apt-get -qq install --yes --no-install-recommends \
    "${missing[@]}" fonts-dejavu-core >/dev/null
