#!/usr/bin/env bash
#SBATCH --job-name=client-ray
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --exclusive
#SBATCH --mem=0
#SBATCH --time=04:00:00
#SBATCH --signal=B:USR1@120
#
# One run on whole nodes. With the environment that holds client-ray active:
#
#     sbatch clusters/slurm.sh INPUT DIR [further flags of `client-ray run`]
#
# The run stops cleanly two minutes before the time limit, and the same command goes on with it.
set -euo pipefail

input=${1:?the input is missing} folder=${2:?the run folder is missing}
shift 2

# Slurm hands these to every node. Without a token, Ray's launcher does nothing and exits with 0.
RAY_AUTH_TOKEN=$(python -c 'import secrets; print(secrets.token_hex(32))')
export RAY_AUTH_TOKEN RAY_AUTH_MODE=token
export RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=http://127.0.0.1:9/
# A site's TMPDIR tends to be too long for the paths of Ray's sockets.
export RAY_TMPDIR=/tmp/ray-$SLURM_JOB_ID
# Nodes that import Ray from a shared file system may start minutes apart. Ray would wait 30 s.
export RAY_SYMMETRIC_RUN_CLUSTER_WAIT_TIMEOUT=${RAY_SYMMETRIC_RUN_CLUSTER_WAIT_TIMEOUT:-600}
export RAY_agent_register_timeout_ms=300000 RAY_worker_register_timeout_seconds=300
# Ray's monitor cannot see a likelihood's process, and would kill the Driver in its place.
export RAY_memory_monitor_refresh_ms=0

# Only this file keeps Ray's head from asking cloud metadata services where it runs.
[ -e ~/ray_bootstrap_config.yaml ] || echo '{}' >~/ray_bootstrap_config.yaml

head=$(scontrol show hostnames "$SLURM_JOB_NODELIST" | sed -n 1p)
ended=$(mktemp "$PWD/.client-ray-$SLURM_JOB_ID.XXXX")
trap 'rm -f "$ended"' EXIT
trap 'client-ray stop "$folder" || true' USR1

# Usage: start_node HEAD STATUS_FILE COMMAND...
start_node() {
  # Ray needs more open files than the usual soft limit, and each node has its own hard one.
  ulimit -n "$(ulimit -Hn)"
  # A busy node can miss Ray's fixed time limits. The file is empty until the run has begun.
  for _ in 1 2 3; do
    # Whatever the wait above, a worker gives up on a head that does not listen within 40 s.
    until [ "$SLURM_NODEID" = 0 ] || (: <>"/dev/tcp/$1/6379") 2>/dev/null; do
      [ "$SECONDS" -lt "$RAY_SYMMETRIC_RUN_CLUSTER_WAIT_TIMEOUT" ] || break
      sleep 2
    done
    "${@:3}"
    [ -z "$(cat "$2")" ] || break
  done
}

# srun's own status mixes in those of the workers, which end with an error when the head goes.
# The raylet aborts if its agents take 15 s to report their ports, so it is told them.
srun --cpu-bind=none --kill-on-bad-exit=0 --wait=0 \
  bash -c "$(declare -f start_node); start_node \"\$@\"" bash "$head" "$ended" \
  ray symmetric-run --address "$head:6379" --min-nodes "$SLURM_JOB_NUM_NODES" \
  --dashboard-agent-grpc-port=6381 --metrics-export-port=6382 --runtime-env-agent-port=6383 \
  --num-cpus="$SLURM_CPUS_ON_NODE" -- \
  bash -c 'echo 1 >"$0"; client-ray run "$@"; echo $? >"$0"' "$ended" \
  "$input" -o "$folder" --resume --address auto "$@" &
step=$!
while kill -0 "$step" 2>/dev/null; do
  wait "$step" || true
done
status=$(cat "$ended")
exit "${status:-1}"
