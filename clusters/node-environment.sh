# Sourced on a node before Ray starts there.
. ~/client-ray-env/bin/activate

# The address at which SSH reached this node: the one that the autoscaler knows it by.
NODE_ADDRESS=$(echo "$SSH_CONNECTION" | cut -d' ' -f3)

# With statistics off, Ray would still send one report that says so.
export RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=http://127.0.0.1:9/

# Bytecode is the same throughout a minor version of Python, but Ray would ask for the same patch.
export RAY_DEFAULT_PYTHON_VERSION_MATCH_LEVEL=minor

ulimit -n "$(ulimit -Hn)" 2>/dev/null || true
