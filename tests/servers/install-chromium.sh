#!/usr/bin/env bash
# Install Debian's Chromium for the browser tests, unless there is one already.
set -euo pipefail

if command -v chromium >/dev/null || command -v chromium-browser >/dev/null; then
    exit 0
fi
if [[ $EUID -ne 0 ]] || ! command -v apt-get >/dev/null; then
    echo "No Chromium on the PATH, so the browser tests will skip. Install it to run them." >&2
    exit 0
fi
apt-get -qq update
DEBIAN_FRONTEND=noninteractive apt-get -qq install --yes --no-install-recommends \
    chromium fonts-dejavu-core >/dev/null
