"""The real likelihood on outputs that are given as codes."""

from dataclasses import dataclass, replace

import numpy as np

from client_ray.arrays import Floats
from client_ray.hosts.problem import Evaluation, Outputs, Problem, attempt
from client_ray.runs.evaluators import Decoder


@dataclass(frozen=True)
class Stored:
    """Decodes an index into the outputs of that call."""

    outputs: list[Outputs]

    def __call__(self, code: Floats) -> Outputs:
        return self.outputs[int(code[0])]


class Replayer:
    """Consecutive equal codes are decoded once, and the Problem is handed the same object."""

    def __init__(self, problem: Problem, decode: Decoder) -> None:
        self._problem, self._decode = problem, decode
        self._last: tuple[Floats, Outputs] | None = None

    def __call__(self, point: Floats, code: Floats) -> Evaluation:
        evaluation = attempt(lambda: self._problem.replay(point, self._outputs(code)))
        return replace(evaluation, ran_theory=False)

    def _outputs(self, code: Floats) -> Outputs:
        if self._last is None or not np.array_equal(code, self._last[0]):
            self._last = code, self._decode(code)
        return self._last[1]
