"""The references that Cobaya's components carry."""

import json
import os
import subprocess
import sys
from functools import cache

_PATIENCE_SECONDS = 120
_LOOK_UP = """
import contextlib, json, sys
from cobaya.component import get_component_class

found = {}
for name, kind in json.loads(sys.argv[1]):
    with contextlib.suppress(Exception), contextlib.redirect_stdout(sys.stderr):
        found[name] = get_component_class(name, kind).get_bibtex() or ""
print("\\n" + json.dumps(found))
"""


@cache
def components_bibtex(components: tuple[tuple[str, str], ...]) -> dict[str, str]:
    """By name, for those of the (name, kind) pairs that are installed here.

    Another process imports them, since a likelihood may bring JAX or compile for many seconds.
    It does not look in the working folder, so a user's loose module is not run.
    """
    if not components:
        return {}
    try:
        printed = subprocess.run(
            [sys.executable, "-P", "-c", _LOOK_UP, json.dumps(components)],
            env=os.environ | {"NUMBA_DISABLE_JIT": "1", "COBAYA_NOMPI": "1"},
            capture_output=True,
            check=True,
            timeout=_PATIENCE_SECONDS,
        ).stdout
        return json.loads(printed.splitlines()[-1])
    except (subprocess.SubprocessError, ValueError):
        return {}  # The report names what it has no reference for.
