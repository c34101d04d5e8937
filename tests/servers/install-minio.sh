#!/usr/bin/env bash
# Put the MinIO server into .tools/minio, unless there is one already.
exec "$(dirname "$0")/from-conda-forge.sh" minio minio-server
