#!/usr/bin/env bash
# One Slurm job that goes back into the queue until the matrix is finished.
#
#     sbatch [options of sbatch] requeue.sbatch INPUT -o STORE [options of `otdist run`]
#
#SBATCH --job-name=otdist
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=8
#SBATCH --time=04:00:00
#SBATCH --signal=B:USR1@60
#SBATCH --requeue
#SBATCH --output=otdist-%j.log
#SBATCH --open-mode=append
set -uo pipefail

most_requeues=${OTDIST_MOST_REQUEUES:-100}
stopped_early=75
terminated=143 # before otdist had got as far as handling the signal

for argument in "$@"; do
    if [[ $argument == --overwrite ]]; then
        echo "With --overwrite every requeue would start afresh. Give it to \`otdist init\` first." >&2
        exit 2
    fi
done

# Slurm's warning is USR1, because TERM is how it cancels a job, and that must not come back.
otdist run "$@" &
driver=$!
cancelled=no
trap 'kill -TERM "$driver"' USR1
trap 'cancelled=yes; kill -TERM "$driver"' TERM

# A signal ends `wait` early.
while kill -0 "$driver" 2>/dev/null; do
    wait "$driver"
done
wait "$driver"
status=$?

if [[ $cancelled == no ]] && ((status == stopped_early || status == terminated)); then
    if ((${SLURM_RESTART_COUNT:-0} < most_requeues)); then
        # On the job's own cluster, whichever others it was offered to.
        env -u SLURM_CLUSTERS scontrol requeue "$SLURM_JOB_ID"
    else
        echo "Not finished after $most_requeues requeues. Submit it again to go on." >&2
    fi
fi
exit "$status"
