#!/usr/bin/env bash
# Submit a matrix to Slurm as three jobs: init, an array of shards, and aggregate.
#
#     submit-array.sh SHARDS STORE INPUT [options of `otdist init`]
#
# Slurm's own variables choose the resources: SBATCH_PARTITION, SBATCH_ACCOUNT, SBATCH_TIMELIMIT
# and SBATCH_MEM_PER_NODE. The same command submits whatever an earlier one left undone.
set -euo pipefail

# The jobs are this script again, so that the arguments reach otdist without being quoted.
case ${1-} in
--job=init) shift && exec otdist init "$@" ;;
--job=work) exec otdist work --shard "$SLURM_ARRAY_TASK_ID/$2" -- "$3" ;;
--job=aggregate) exec otdist aggregate -- "$2" ;;
esac

refuse() {
    echo "$1" >&2
    exit 2
}

[[ $# -ge 3 && $1 =~ ^[1-9][0-9]*$ ]] ||
    refuse "usage: ${0##*/} SHARDS STORE INPUT [options of \`otdist init\`]"
for program in otdist sbatch; do
    command -v "$program" >/dev/null || refuse "$program is not on the PATH."
done
shards=$1 store=$2
shift 2

submitted=()
withdraw() {
    if [[ ${#submitted[@]} -gt 0 ]]; then
        scancel "${submitted[@]}"
        echo "Cancelled what was already submitted: ${submitted[*]}" >&2
    fi
}
trap withdraw EXIT

# Without --kill-on-invalid-dep, a job whose dependency has failed stays pending for ever.
submit() {
    local answer
    answer=$(sbatch --parsable --export=ALL --ntasks=1 --kill-on-invalid-dep=yes "$@")
    submitted+=("${answer%%;*}")
}

submit --job-name=otdist-init --output=otdist-init-%j.log "$0" --job=init -o "$store" "$@"
init=${submitted[0]}
submit --job-name=otdist-work --output=otdist-work-%A-%a.log --array="0-$((shards - 1))" \
    --dependency="afterok:$init" "$0" --job=work "$shards" "$store"
work=${submitted[1]}
# However the shards end: aggregate then says which tiles are missing.
submit --job-name=otdist-aggregate --output=otdist-aggregate-%j.log \
    --dependency="afterok:$init,afterany:$work" "$0" --job=aggregate "$store"
aggregate=${submitted[2]}
trap - EXIT

echo "Submitted init as job $init, $shards shards as job $work, and aggregate as job $aggregate."
echo "The summary will be in otdist-aggregate-$aggregate.log."
