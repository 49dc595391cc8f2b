#!/usr/bin/env bash
# Installs the checkout that `ray up` has copied to this node, with CLASS, into ~/client-ray-env.
#
#     install-node.sh [PYTHON_VERSION] [FURTHER_PACKAGE...]
set -euo pipefail

checkout=$(cd "$(dirname "$0")/.." && pwd)
environment=~/client-ray-env
installer=~/client-ray-uv
version=3.11
if [[ ${1:-} =~ ^3\.[0-9.]+$ ]]; then version=$1 && shift; fi
extras=class
if nvidia-smi --list-gpus >/dev/null 2>&1; then extras+=,gpu; fi
# Nodes that are set up months apart must still agree on Ray.
packages=(--editable "$checkout[$extras]" "ray==2.61.0" "$@")

# Machines that share a home folder take turns.
exec 9>~/.client-ray-install.lock
flock 9 || true

if [ ! -x "$installer/bin/uv" ]; then
  python3 -m venv "$installer"
  "$installer/bin/pip" install --quiet uv
fi
uv() { "$installer/bin/uv" --no-progress "$@"; }

if [ ! -x "$environment/bin/pip" ] || [[ $("$environment/bin/python" -V). != "Python $version."* ]]; then
  # uv fetches this Python only if the machine lacks it.
  uv python find --system --no-project "$version" >/dev/null 2>&1 || uv python install "$version"
  "$(uv python find --system --no-project "$version")" -m venv --clear "$environment"
fi
# uv is quicker, but only pip reads a site's pip.conf.
uv pip install --quiet --python "$environment/bin/python" "${packages[@]}" ||
  "$environment/bin/pip" install --quiet "${packages[@]}"

# `ray down` and `ray exec` look for `ray` on the PATH. At its end, this hides nothing else.
line='export PATH="$PATH:$HOME/client-ray-env/bin"'
grep -qsxF "$line" ~/.bashrc || printf '\n%s\n' "$line" >>~/.bashrc
