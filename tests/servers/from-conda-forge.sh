#!/usr/bin/env bash
# Usage: from-conda-forge.sh PROGRAM PACKAGE
# Install the package into .tools/PROGRAM, unless the program is there or on the PATH already.
set -euo pipefail
program=$1 package=$2
prefix=$(cd "$(dirname "$0")/../.." && pwd)/.tools/$program

if "$program" --version &>/dev/null || [[ -x $prefix/bin/$program ]]; then
    exit 0
fi
if ! command -v micromamba >/dev/null; then
    echo "These tests need $program. Put it on the PATH, or micromamba," \
        "which then installs it from conda-forge into $prefix." >&2
    exit 1
fi
cache=$(mktemp -d)
trap 'rm -rf "$cache"' EXIT
micromamba create --yes --quiet --root-prefix "$cache" --prefix "$prefix" \
    --override-channels --channel conda-forge "$package"
