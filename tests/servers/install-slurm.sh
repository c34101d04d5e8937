#!/usr/bin/env bash
# Unpack Debian's Slurm into .tools/slurm, unless there is one already.
# Installing the packages would add users and services to the machine. Unpacking adds nothing.
set -euo pipefail
prefix=$(cd "$(dirname "$0")/../.." && pwd)/.tools/slurm

if [[ -d $prefix ]] || PATH=$PATH:/usr/sbin hash slurmctld slurmd munged sbatch 2>/dev/null; then
    exit 0
fi
if ! command -v apt-get >/dev/null; then
    echo "The Slurm tests need slurmctld, slurmd, munged and Slurm's commands on the PATH," \
        "or apt-get to fetch them." >&2
    exit 1
fi

work=$(mktemp -d)
trap 'rm -rf "$work" "$prefix.partial"' EXIT
chmod 755 "$work" # apt downloads as a user of its own
mkdir -p "$work"/{lists,cache/archives}/partial "$prefix.partial"
apt=(apt-get -qq -o "Dir::State::lists=$work/lists" -o "Dir::Cache=$work/cache" -o Debug::NoLocking=1)
"${apt[@]}" update
"${apt[@]}" install --yes --download-only --reinstall --no-install-recommends \
    slurmctld slurmd slurm-client slurm-wlm-basic-plugins munge
for package in "$work"/cache/archives/*.deb; do
    dpkg --extract "$package" "$prefix.partial"
done
for daemon in slurmctld slurmd slurmstepd; do
    [[ -e $prefix.partial/usr/sbin/$daemon ]] || ln -s "$daemon-wlm" "$prefix.partial/usr/sbin/$daemon"
done
mv "$prefix.partial" "$prefix"
