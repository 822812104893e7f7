#!/bin/bash
# One study in one Slurm job:  sbatch study.sbatch [STUDY.toml [DATA_FOLDER]]
# Each task is a worker, so ask here for what one simulation needs. Submitted again, it resumes.
#SBATCH --job-name=cga
#SBATCH --ntasks=32
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=2G
#SBATCH --time=24:00:00
#SBATCH --signal=TERM@300
#SBATCH --requeue
#SBATCH --no-kill
#SBATCH --open-mode=append
set -euo pipefail

study=${1:-study.toml}
data=${2:-cga-data}

# For this job alone, as other users can reach its port.
CGA_TOKEN=$(od -An -N32 -tx1 /dev/urandom | tr -d ' \n')
export CGA_TOKEN

exec 3< <(exec cga serve --listen 0.0.0.0:0 --data "$data")
server=$!
trap 'kill "$server" 2>/dev/null && wait "$server" || true' EXIT
read -r listening <&3 # "listening on HOST:PORT"

# The signal before the time limit reaches only this step: the workers drain, and the server stays.
status=0
srun --cpus-per-task="${SLURM_CPUS_PER_TASK:-1}" --no-kill --kill-on-bad-exit=0 --wait=0 \
    cga worker "$study" --server "$(hostname):${listening##*:}" --grace 200 || status=$?

kill "$server"
wait "$server"
cga status "$data"
exit "$status"
