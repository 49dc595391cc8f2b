"""Time a pipeline once for a whole run, in a process of its own, since a module may crash."""

import contextlib
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from client_ray.errors import InputError
from client_ray.hosts.cosmosis.pipeline import Pipeline
from client_ray.hosts.cosmosis.split import Split, find_split
from client_ray.hosts.problem import describe
from client_ray.hosts.spec import ProblemSpec
from client_ray.hosts.text import naming

_REMINDER_SECONDS = 60
# As on an Evaluator. With many threads the theory code would look quicker than it is.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def with_split(spec: ProblemSpec, earlier: ProblemSpec | None) -> ProblemSpec:
    split = earlier.options.get("split") if earlier else None
    if not (earlier and split) or (
        earlier.likelihood_differences(spec) or earlier.prior_differences(spec)
    ):
        with naming(spec.source), tempfile.TemporaryDirectory(prefix="client-ray-") as scratch:
            split = _timed(spec, split["slow"] if split else [], Path(scratch)).model_dump(
                mode="json"
            )
    return spec.model_copy(update={"options": spec.options | {"split": split}})


def _timed(spec: ProblemSpec, earlier_slow: list[str], scratch: Path) -> Split:
    (scratch / "spec.json").write_text(spec.model_dump_json(), "utf-8")
    command = [sys.executable, "-Pm", __name__, str(scratch), *earlier_slow]
    environment = (
        os.environ | _ONE_THREAD | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    )
    with (scratch / "log").open("wb") as log:
        process = subprocess.Popen(
            command, env=environment, stdin=subprocess.DEVNULL, stdout=log, stderr=log
        )
    try:
        while process.returncode is None:
            print("Timing the pipeline's modules at two points.", file=sys.stderr, flush=True)
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(_REMINDER_SECONDS)
    finally:
        process.kill()
        process.wait()
    if (scratch / "split.json").exists():
        return Split.model_validate_json((scratch / "split.json").read_bytes())
    if (scratch / "refusal").exists():
        raise InputError((scratch / "refusal").read_text("utf-8"))
    last = " ".join((scratch / "log").read_text(errors="replace").split())[-1000:]
    raise InputError(f"the pipeline ended its process with the status {process.returncode}: {last}")


def _main(scratch: Path, earlier_slow: list[str]) -> None:
    spec = ProblemSpec.model_validate_json((scratch / "spec.json").read_bytes())
    try:
        split = find_split(Pipeline(spec, scratch), earlier_slow)
        (scratch / "split.json").write_text(split.model_dump_json(), "utf-8")
    except (Exception, SystemExit) as error:
        cause = str(error) if isinstance(error, InputError) else describe(error)
        (scratch / "refusal").write_text(cause, "utf-8")


if __name__ == "__main__":
    _main(Path(sys.argv[1]), sys.argv[2:])
