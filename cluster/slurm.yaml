# otdist run INPUT -o STORE --cluster slurm.yaml
# docs/reference/commands.md lists every key, and what differs for PBS, SGE and LSF.
type: slurm

# A number, or a range that follows the work that is left: {min: 0, max: 8}.
jobs: 8

# Of one job. Each core gets a worker process. A job that ends is replaced.
cores: 4
memory: 4GB
walltime: 1h

# queue: batch
# account: my-project
# interface: ib0
# log_directory: otdist-logs    # every node must see it: the run's key is kept there too
# job_script_prologue:
#   - module load python
