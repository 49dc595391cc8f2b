# Sourced by the rehearsals: hosts with sshd, each in network, PID, mount and UTS namespaces of its
# own. They reach one another and nothing else, and share neither /home nor /tmp.

NETWORK=10.213.0
# The active environment, or else that of `make install`, runs the code of this checkout.
BIN=${VIRTUAL_ENV:-$checkout/.venv}/bin

# Runs the calling script again inside namespaces that end, with all in them, when it does.
enter_laptop() {
  if [ -z "${ON_LAPTOP:-}" ]; then
    ON_LAPTOP=1 exec unshare --net --pid --mount --fork --kill-child --mount-proc \
      bash -c '"$@"; exit' bash bash "$0" "$@"
  fi
  ip link set lo up
  ip link add switch type bridge
  ip address add "$NETWORK.1/24" dev switch
  ip link set switch up
}

# Usage: start_host WORK NAME NUMBER [FOLDER_TO_HIDE...]
# WORK appears as /mnt; WORK/key.pub may log in as root; WORK/profile is the login profile.
start_host() {
  local work=$1 name=$2 address=$NETWORK.$3 root=$1/hosts/$2
  shift 3
  mkdir -p "$root/home/user" "$root/tmp"
  chmod 1777 "$root/tmp"
  cp "$work/profile" "$root/home/user/.bash_profile"
  sed 's|^root:.*|root:*:0:0::/home/user:/bin/bash|' /etc/passwd >"$root/passwd"
  printf '127.0.0.1 localhost\n%s head\n%s worker1\n%s worker2\n' "$NETWORK".{10,11,12} >"$root/hosts"
  [ -e "$root/key" ] || ssh-keygen -q -t ed25519 -N '' -f "$root/key"
  unshare --net --pid --mount --uts --fork --kill-child --mount-proc \
    bash -c "$(declare -f boot_host); boot_host \"\$@\"" bash "$work" "$name" "$address" "$@" &
  local host=$!
  until [ "$(readlink "/proc/$host/ns/net")" != "$(readlink /proc/self/ns/net)" ]; do sleep 0.1; done
  ip link add "$name" type veth peer name eth0 netns "$host"
  ip link set "$name" master switch up
  await "sshd on $name" 30 on_host "$work" "$address" true
}

boot_host() {
  set -e
  local work=$1 name=$2 address=$3 root=/mnt/hosts/$2
  shift 3
  hostname "$name"
  until ip link show eth0 >/dev/null 2>&1; do sleep 0.1; done
  ip link set lo up
  ip address add "$address/24" dev eth0
  ip link set eth0 up
  mount --bind "$work" /mnt
  for folder in "$@" /run /dev/shm; do mount -t tmpfs none "$folder"; done
  mount --bind "$root/home" /home
  mount --bind "$root/tmp" /tmp
  mount --bind "$root/passwd" /etc/passwd
  mount --bind "$root/hosts" /etc/hosts
  mount -t tmpfs none /mnt/laptop
  mkdir /run/sshd
  cd /
  /usr/sbin/sshd -D -f /dev/null -h "$root/key" -E "$root/sshd.log" -o StrictModes=no \
    -o AuthorizedKeysFile=/mnt/key.pub -o PasswordAuthentication=no -o PrintLastLog=no &
  wait
}

# Usage: write_input WORK FOLDER
# A theory code that sleeps for as many seconds as WORK/cost says, and signs WORK/calls.log.
write_input() {
  mkdir -p "$2"
  rm -f "$1/calls.log"
  cat >"$2/input.yaml" <<'INPUT'
theory:
  slow.Line: {python_path: ., speed: 0.1}
likelihood:
  slow.Points: {python_path: ., speed: 1000}
params:
  a: {prior: {min: -10, max: 10}, ref: {dist: norm, loc: 0, scale: 1}}
  b: {prior: {min: -10, max: 10}, ref: {dist: norm, loc: 0, scale: 1}}
INPUT
  echo 0 1 2 >"$2/grid_3.txt"
  echo secret >"$2/login.txt"
  cat >"$2/slow.py" <<'MODULE'
import platform, resource, socket, time
from pathlib import Path
import numpy as np
from cobaya.likelihood import Likelihood
from cobaya.theory import Theory

class Line(Theory):
    params = {"a": None, "b": None}

    def download(self):
        return open("login.txt")

    def calculate(self, state, want_derived=True, **values):
        with open("/mnt/calls.log", "a") as log:
            files = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
            print(socket.gethostname(), platform.python_version(), files, file=log)
        with open("/mnt/cost") as cost:
            time.sleep(float(cost.read() or 0))
        state["line"] = values["a"] + values["b"] * np.loadtxt(Path(__file__).parent / f"grid_{3}.txt")

    def get_line(self):
        return self.current_state["line"]

class Points(Likelihood):
    def get_requirements(self):
        return {"line": None}

    def logp(self, **values):
        return -0.5 * np.sum(self.provider.get_line() ** 2)
MODULE
}

# Usage: on_host WORK ADDRESS COMMAND
on_host() {
  ssh -n -i "$1/key" -o IdentitiesOnly=yes -o StrictHostKeyChecking=no -o LogLevel=ERROR \
    -o UserKnownHostsFile=/dev/null -o BatchMode=yes "root@$2" "${@:3}"
}

# Usage: await WHAT SECONDS COMMAND...
await() {
  local what=$1 deadline=$((SECONDS + $2))
  shift 2
  until "$@" >/dev/null 2>&1; do
    [ "$SECONDS" -lt "$deadline" ] || fail "waited in vain for $what"
    sleep 2
  done
}

step() { printf '\n== %s (after %d s)\n' "$1" "$SECONDS"; }

fail() {
  echo "FAILED: $1" >&2
  exit 1
}
