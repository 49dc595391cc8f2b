"""Where the work that needs TensorFlow is done: here, or in an actor that may have a GPU."""

from collections.abc import Callable
from typing import ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")


class Trainer:
    """It keeps no state, so a lost one is simply replaced."""

    def run(self, task: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
        """`task` is a function of a module. Its arguments and its result may be pickled."""
        return task(*args, **kwargs)
