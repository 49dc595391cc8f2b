#!/usr/bin/env bash
# Runs clusters/slurm.sh on a real Slurm of two nodes that exist only in namespaces of this
# machine: once into its time limit, and once more to the end. Needs root, sshd, `make install`
# in a checkout outside /home and /tmp, and Debian's munge, slurmctld, slurmd and slurm-client.
#
#     clusters/rehearse-slurm.sh WORK_FOLDER
set -euo pipefail

checkout=$(cd "$(dirname "$0")/.." && pwd)
. "$checkout/clusters/test-hosts.sh"
work=$(realpath -m "${1:?the work folder is missing}")
enter_laptop "$@"

step "Two hosts with Slurm"
rm -rf "$work"/{hosts,project,munge.key}
mkdir -p "$work"/{laptop,project}
[ -e "$work/key" ] || ssh-keygen -q -t ed25519 -N '' -f "$work/key"
echo "export PATH=$BIN:\$PATH PYTHONPATH=$checkout SLURM_CONF=/mnt/slurm.conf" >"$work/profile"
# One node starts later than Ray would wait by itself.
printf '#!/bin/sh\n[ "$SLURM_STEP_ID $SLURMD_NODENAME" != "0 $LATE" ] || sleep 60\n' >"$work/prolog"
chmod +x "$work/prolog"
(umask 077 && head -c 128 /dev/urandom >"$work/munge.key")
cat >"$work/slurm.conf" <<'CONF'
ClusterName=rehearsal
SlurmctldHost=head
SlurmUser=root
StateSaveLocation=/tmp/slurmctld
SlurmdSpoolDir=/tmp/slurmd
SlurmctldLogFile=/tmp/slurmctld.log
SlurmdLogFile=/tmp/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
TaskProlog=/mnt/prolog
MpiDefault=none
SlurmdParameters=config_overrides
NodeName=head,worker1 CPUs=2 RealMemory=4000
PartitionName=all Nodes=ALL Default=YES
CONF
start_host "$work" head 10
start_host "$work" worker1 11
in_project() { on_host "$work" "$NETWORK.$1" ". /mnt/profile; cd /mnt/project; ${*:2}"; }
for host in 10 11; do
  in_project $host "mkdir -p /run/munge /tmp/slurmd /tmp/slurmctld &&
    munged --force --key-file=/mnt/munge.key --log-file=/tmp/munge.log --seed-file=/tmp/seed"
  [ $host != 10 ] || in_project $host slurmctld
  in_project $host slurmd
done
await "both nodes" 60 in_project 10 "sinfo -h -t idle -o %D | grep -x 2"

write_input "$work" "$work/project"

# Usage: job STATUS COST MINUTES LATE_NODE
job() {
  local status=0
  echo "$2" >"$work/cost"
  in_project 10 "ulimit -Sn 1024; LATE=$4 sbatch --wait --time=$3 -o job.log \
    $checkout/clusters/slurm.sh input.yaml run" ||
    status=$?
  grep -E 'Running on|iteration|Stopped|onverged|Error' "$work/project/job.log" || true
  [ "$status" = "$1" ] || fail "the job ended with status $status, not $1"
}

step "A job that meets its time limit stops cleanly"
job 130 25 6 worker1
in_project 10 "client-ray status run"
sort "$work/calls.log" | uniq -c
[ "$(sort -u "$work/calls.log" | wc -l)" = 2 ] || fail "not both nodes evaluated"
! grep -q ' 1024$' "$work/calls.log" || fail "the soft limit on open files was kept"

step "The same command goes on to the end"
job 0 0.2 30 head
step "The rehearsal passed"
