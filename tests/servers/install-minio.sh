#!/usr/bin/env bash
# Put the MinIO server into .tools/minio, unless there is one already.
set -euo pipefail
prefix=$(cd "$(dirname "$0")/../.." && pwd)/.tools/minio

if command -v minio >/dev/null || [[ -x $prefix/bin/minio ]]; then
    exit 0
fi
if ! command -v micromamba >/dev/null; then
    echo "The S3 tests need the MinIO server. Put minio on the PATH, or micromamba," \
        "which then installs it from conda-forge into $prefix." >&2
    exit 1
fi
cache=$(mktemp -d)
trap 'rm -rf "$cache"' EXIT
micromamba create --yes --quiet --root-prefix "$cache" --prefix "$prefix" \
    --override-channels --channel conda-forge minio-server
