# Sourced on a node before Ray starts there.
. ~/client-ray-env/bin/activate

# The address at which SSH reached this node: the one that the autoscaler knows it by.
NODE_ADDRESS=$(echo "$SSH_CONNECTION" | cut -d' ' -f3)

# With statistics off, Ray would still send one report that says so.
export RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=http://127.0.0.1:9/

# Bytecode is the same throughout a minor version of Python, but Ray would ask for the same patch.
export RAY_DEFAULT_PYTHON_VERSION_MATCH_LEVEL=minor

# Ray's monitor cannot see a likelihood's process, and would kill the Driver in its place.
export RAY_memory_monitor_refresh_ms=0

ulimit -n "$(ulimit -Hn)" 2>/dev/null || true

# A busy machine needs longer than Ray's 30 to 60 s to start a process.
export RAY_agent_register_timeout_ms=300000 RAY_worker_register_timeout_seconds=300
export RAY_DASHBOARD_STARTUP_TIMEOUT_S=300 RAY_DASHBOARD_SUBPROCESS_MODULE_WAIT_READY_TIMEOUT=300

# Usage: reliably ray start FLAGS...
# The raylet aborts if its agents take 15 s to report their ports, so it is told them. Other limits
# have no setting either, and the autoscaler never returns to a node that has failed.
reliably() {
  for _ in 1 2 3; do
    ray stop
    "$@" --dashboard-agent-grpc-port=6381 --metrics-export-port=6382 \
      --runtime-env-agent-port=6383 && return
  done
  return 1
}
