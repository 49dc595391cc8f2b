"""The real `client-ray` command, in a folder with an input whose likelihood counts its calls."""

import json
import os
import subprocess
import sys
import uuid
from contextlib import suppress

import numpy as np
import psutil
import pyarrow.parquet as pq

from client_ray.runs.chains import read_columns
from tests.cluster.support import wait_until

INPUT = """
likelihood:
  ellipse: {external: "import_module('ellipse').log_likelihood"}
params:
  a: {prior: {min: -10, max: 10}, ref: {dist: norm, loc: 0.5, scale: 1}}
  b: {prior: {min: -20, max: 20}, ref: {dist: norm, loc: 0, scale: 2}}
"""

# Once it has made as many calls as its folder's file `allowance` says, it waits for a larger one.
# A point that it has answered before is noted among the repeats, and answered at once.
MODULE = """
import os, pathlib, time
folder = pathlib.Path(os.environ["TEST_RECORDS"])

def note(name, line):
    with (folder / name).open("a") as file:
        file.write(line + "\\n")

def log_likelihood(a, b):
    point, value = f"{float(a)!r} {float(b)!r}", -0.5 * ((a - 1) ** 2 + (b - a) ** 2 / 4)
    if point in (folder / "answered").read_text().splitlines():
        note("repeats", point)
        return value
    note("calls", f"{point} {os.environ.get('NODE_NAME', 'head')}")
    made = len((folder / "calls").read_text().splitlines())
    while made > float((folder / "allowance").read_text() or 0):
        time.sleep(0.05)
    FAULT
    note("answered", point)
    return value
"""
MEANS, WIDTHS = {"a": 1, "b": 1}, {"a": 1, "b": 5**0.5}


class Project:
    def __init__(self, path, fault="pass"):
        self.path, self.run_folder = path / "project", path / "project" / "runs" / "input"
        self._records = path
        self._mark = uuid.uuid4().hex
        self._started = []
        self.path.mkdir()
        (self.path / "input.yaml").write_text(INPUT)
        for name in ("answered", "repeats"):
            (path / name).touch()
        self.write_module(fault)
        self.allow(np.inf)

    def write_module(self, fault):
        module = MODULE.replace('os.environ["TEST_RECORDS"]', repr(str(self._records)))
        (self.path / "ellipse.py").write_text(module.replace("FAULT", fault))

    def allow(self, calls):
        (self._records / "allowance").write_text(str(calls))

    def start(self, *arguments, program=("-m", "client_ray.cli")):
        process = subprocess.Popen(
            [sys.executable, *program, *map(str, arguments)],
            cwd=self.path,
            env={**os.environ, "TEST_MARK": self._mark},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            start_new_session=True,
        )
        self._started.append(process)
        return process

    def start_until(self, calls, *arguments):
        """Start a command, and return once `calls` calls have returned and one more is stuck."""
        self.allow(calls)
        # On a slow machine the stuck call would otherwise count as a hang.
        process = self.start(*arguments, "--timeout=3600")
        wait_until(lambda: len(self.calls()) > calls or process.poll() is not None, 300)
        assert process.poll() is None, process.stdout.read()
        return process

    def run(self, *arguments, status=0, **options):
        return self.finish(self.start(*arguments, **options), status)

    def finish(self, process, status):
        output = process.communicate(timeout=600)[0]
        assert process.returncode == status, output
        assert "Traceback" not in output, output
        return output

    def calls(self):
        """The likelihood's own record: (a, b, node) for each call."""
        path = self._records / "calls"
        lines = path.read_text().splitlines() if path.exists() else []
        return [(float(a), float(b), node) for a, b, node in map(str.split, lines)]

    def stored(self):
        table = pq.read_table(self.run_folder / "evaluations").to_pydict()
        return list(zip(table["a"], table["b"], strict=True))

    def summary(self):
        return json.loads((self.run_folder / "summary.json").read_text())

    def processes(self, title=""):
        """The live processes that descend from this project's commands."""
        found = []
        for process in psutil.process_iter():
            with suppress(psutil.Error):
                ours = process.environ().get("TEST_MARK") == self._mark
                if ours or any(parent in found for parent in process.parents()):
                    found.append(process)
        return [process for process in found if _title(process).startswith(title)]

    def assert_accounted_for(self, lost_in_flight=0, repeats=0):
        """Every call is stored once, but for those that were in flight at a fault.

        A resume, and a node that joins, each make one stored call again.
        """
        assert len((self._records / "repeats").read_text().splitlines()) in np.ravel(repeats)
        called, stored = [call[:2] for call in self.calls()], self.stored()
        assert len(set(stored)) == len(stored) == self.summary()["evaluations"]
        assert set(stored) <= set(called)
        assert 0 <= len(called) - len(stored) <= lost_in_flight

    def assert_posterior_is_right(self):
        columns = read_columns(self.run_folder / "chains" / "posterior")
        for name, mean in MEANS.items():
            ends = np.quantile(columns[name], [0.1587, 0.8413])
            np.testing.assert_allclose((ends - mean) / WIDTHS[name], [-1, 1], atol=0.1)

    def close(self):
        for process in self._started:
            with process:
                process.kill()


def _title(process):
    try:
        return " ".join(process.cmdline())
    except psutil.Error:
        return "gone"
