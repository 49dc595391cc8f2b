#!/usr/bin/env bash
# Runs the real `ray up cluster.yaml`, `client-ray run` and `ray down` against three hosts that
# exist only in namespaces of this machine. Needs root, sshd, rsync and `make install`.
#
#     clusters/rehearse-ssh.sh WORK_FOLDER [INPUT [flags of `client-ray run`]]
#
# The hosts have no network, so they install from WORK_FOLDER/wheels, which is filled first.
# They cannot see the checkout or the input's folder; other paths must be absolute, outside
# /home and /tmp. Their installations stay in WORK_FOLDER, so a second rehearsal is quicker.
set -euo pipefail

checkout=$(cd "$(dirname "$0")/.." && pwd)
. "$checkout/clusters/test-hosts.sh"
work=$(realpath -m "${1:?the work folder is missing}")
input=$(realpath -m "${2:-$work/laptop/input/input.yaml}")
flags=("${@:3}")
[ $# -gt 1 ] || flags=(--set initial_points=30)
export PATH=$BIN:$PATH PYTHONPATH=$checkout

[ -n "${ON_LAPTOP:-}" ] ||
  python -m pip wheel -qq -w "$work/wheels" -f "$work/wheels" \
    "$checkout[class]" ray==2.61.0 uv hatchling editables
enter_laptop "$@"

step "Three hosts, and a laptop with a copy of the checkout"
rm -rf "$work/laptop" "$work"/hosts/*/tmp "$work"/hosts/*/home/user/client-ray{,-runs}
mkdir -p "$work"/laptop/{client-ray,home,tmp}
write_input "$work" "$work/laptop/input"
[ -e "$work/key" ] || ssh-keygen -q -t ed25519 -N '' -f "$work/key"
python=$(dirname "$(realpath "$BIN/python")")
# The call that shows which files must travel is made on the laptop.
mount --bind "$work" /mnt
hidden=("$checkout" "$work/laptop")
[ $# = 1 ] || hidden+=("$(dirname "$input")")
# Usage: start_with NAME NUMBER PROFILE_LINE
start_with() {
  cat >"$work/profile" <<PROFILE
export PIP_NO_INDEX=1 PIP_FIND_LINKS=/mnt/wheels UV_OFFLINE=1 UV_FIND_LINKS=/mnt/wheels
export UV_CACHE_DIR=/mnt/uv-cache UV_LINK_MODE=copy RAY_worker_niceness=0
$3
PROFILE
  start_host "$work" "$1" "$2" "${hidden[@]}"
}
start_with head 10 "export PATH=$python:\$PATH"
# This one prefers the system's Python, which tends to be another patch version.
start_with worker1 11 "export PATH=\$PATH:$python"
start_with worker2 12 "export PATH=$python:\$PATH RAY_OVERRIDE_RESOURCES='{\"GPU\": 1}'"

git -C "$checkout" ls-files -z --cached --others --exclude-standard |
  rsync -a --from0 --files-from=- --ignore-missing-args "$checkout" "$work/laptop/client-ray"
cd "$work/laptop/client-ray"
export HOME=$work/laptop/home TMPDIR=$work/laptop/tmp
export RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=http://127.0.0.1:9/
unset RAY_ADDRESS RAY_TMPDIR
sed -i -e "s/HEAD_ADDRESS/$NETWORK.10/; s/USER_NAME/root/" \
  -e "s/WORKER_ADDRESS_1/$NETWORK.11/; s/WORKER_ADDRESS_2/$NETWORK.12/" \
  -e "s/^idle_timeout_minutes: .*/idle_timeout_minutes: 0.5/" \
  -e "s/install-node.sh .*/install-node.sh $(python -V | grep -oE '3\.[0-9]+' | head -1)/" \
  -e "s|# ssh_private_key: .*|ssh_private_key: $work/key|" cluster.yaml

has_ray() { on_host "$work" "$NETWORK.$1" "pgrep -x --runstates D,R,S raylet" >/dev/null; }
workers_are_up() { has_ray 11 && has_ray 12; }
workers_are_down() { ! has_ray 11 && ! has_ray 12; }
progress_says() { grep -E "$1" runs/rehearsal/.progress; }
says_or_has_ended() { progress_says "$1" || ! kill -0 "$2"; }
expect_status() {
  local status=0
  "${@:2}" || status=$?
  [ "$status" = "$1" ] || fail "'${*:2}' ended with status $status, not $1"
}

step "ray up"
ray up --yes cluster.yaml </dev/null >"$work/up.log" 2>&1 || fail "ray up; see $work/up.log"
sleep 15
workers_are_down || fail "a worker started before any run"

step "The job server is closed to the network, and to anyone without the token"
! (: <>"/dev/tcp/$NETWORK.10/8265") 2>/dev/null || fail "the dashboard can be reached directly"
on_host "$work" "$NETWORK.10" \
  "exec 3<>/dev/tcp/127.0.0.1/8265; printf 'GET /api/jobs/ HTTP/1.0\r\n\r\n' >&3; head -1 <&3" |
  grep 401 || fail "the job server answers without a token"

step "A run makes the autoscaler start both workers"
echo 30 >"$work/cost"
client-ray run "$input" -o runs/rehearsal --set trainer_gpu=false "${flags[@]}" &
laptop=$!
await "Evaluators on all three hosts" 1200 says_or_has_ended '"nodes":3' "$laptop"
kill -0 "$laptop" || fail "the run ended early"

step "Its laptop goes away"
kill -KILL "$laptop"
wait "$laptop" || true
client-ray status runs/rehearsal | grep '^Running' || fail "the run did not survive its command"
expect_status 2 client-ray run "$input" -o runs/rehearsal --force "${flags[@]}"

step "Someone else who gets the folder must name the cluster"
HOME=$work/laptop/other expect_status 2 client-ray status runs/rehearsal

step "It is stopped from another terminal"
client-ray stop runs/rehearsal

step "The laptop restarts, which empties its temporary folder, and the run resumes on the cluster"
mv "$TMPDIR/ray" "$TMPDIR/before-restart"
echo 0.2 >"$work/cost"
client-ray run "$input" -o runs/rehearsal --resume "${flags[@]}" | tee resumed.log
grep -q 'Running on the cluster' resumed.log || fail "the run did not go to the cluster"
rm -rf "$TMPDIR/ray" && mv "$TMPDIR/before-restart" "$TMPDIR/ray"
ls runs/rehearsal/{summary.json,chains/posterior.txt,evaluations/*.parquet,surrogate/*}
[ $# -gt 1 ] || ! grep -q '/login.txt"' runs/rehearsal/input.json || fail "an unopened file travelled"
[ $# -gt 1 ] || sort "$work/calls.log" | uniq -c
on_host "$work" "$NETWORK.10" \
  "! ls client-ray-runs/*.zip 2>/dev/null && ! grep -E '.{20000}' /tmp/ray/session_latest/logs/job-driver-*" ||
  fail "fetched results were left on the head"

step "A head with other code is refused"
on_host "$work" "$NETWORK.10" "echo '#' >client-ray/client_ray/added.py"
expect_status 2 client-ray run banana
on_host "$work" "$NETWORK.10" "rm client-ray/client_ray/added.py"

step "The idle workers are released"
await "the workers to go" 600 workers_are_down

step "A sweep finds the worker that has a logical GPU"
printf '%s\n' 'problem: {name: gaussian, dimension: 2}' 'space: {kappa: [3]}' 'search: grid' \
  'confirm: {leaders: 1, seeds: 0}' 'resources: {gpus: 1}' >sweep.yaml
timeout 1200 client-ray tune sweep.yaml -o runs/sweep || fail "the sweep"
await "the workers to go" 600 workers_are_down

step "So does the Trainer of a run whose Evaluators fit on the head"
echo 5 >"$work/cost"
# It never settles, so it goes on training, and starts no long check before the worker is up.
client-ray refine runs/rehearsal --accuracy 0.001 --set trainer_gpu=true --set max_evaluators=1 \
  --set r_minus_1=1e-9 --set max_iterations=1000 &
refining=$!
await "the Trainer to move" 900 says_or_has_ended 'GPU of worker2' "$refining"
kill -0 "$refining" || fail "the refinement ended early"
client-ray stop runs/rehearsal
expect_status 130 wait "$refining"
on_host "$work" "$NETWORK.10" "grep -hE ':event_summary:(Adding|Removing)' /tmp/ray/session_latest/logs/monitor.log"

step "ray down"
ray down --yes cluster.yaml </dev/null >"$work/down.log" 2>&1 || fail "ray down; see $work/down.log"
! has_ray 10 || fail "Ray is still running on the head"
expect_status 2 client-ray run banana --address cluster.yaml
rm -r "$TMPDIR/ray"
python -c 'from client_ray.cluster.submit.finding import find_cluster as find
assert find(None).kind == "private"' || fail "a cluster that is down was taken after a restart"
step "The rehearsal passed"
