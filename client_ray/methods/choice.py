"""Which method a run uses: the outputs for as long as they play back, and else the direct one."""

from collections.abc import Callable

from client_ray.errors import InputError
from client_ray.methods.base import Method
from client_ray.methods.direct.method import DirectMethod
from client_ray.methods.outputs.borrowing import Lenders
from client_ray.methods.outputs.calls import RecordedCalls
from client_ray.methods.outputs.method import OutputMethod
from client_ray.runs import records
from client_ray.runs.budget import Plan, Truth
from client_ray.settings import Settings
from client_ray.trainer import Trainer

IGNORED_BY_OUTPUTS = {
    *("fast_evaluations", "neighbours", "rebuild_every"),
    *("layers", "learning_rate", "epochs", "batch_size", "validation_fraction", "patience"),
}
"""Settings that only the direct method reads, unless a network stalls."""


def outputs_obstacle(settings: Settings, prove: Callable[..., str | None]) -> str | None:
    """Why the theory code's outputs are not learned, if they are not. `prove` tries playback."""
    if settings.learn == "likelihood":
        return "the setting `learn` says so"
    usual = (settings.network, settings.acquisition) == ("squares", "disagreement")
    if settings.learn == "auto" and not usual:
        return "the settings ask for another network or acquisition rule"
    obstacle = prove(weigh_cost=settings.learn == "auto")
    if obstacle and settings.learn == "outputs":
        raise InputError(f"`learn: outputs` cannot be used, because {obstacle}.")
    return obstacle


class Choice:
    def __init__(
        self, truth: Truth, trainer: Trainer, settings: Settings, lenders: Lenders
    ) -> None:
        self._parts, self._settings = (truth, trainer, settings), settings
        self._calls = RecordedCalls(truth, settings, lenders)
        self._method: Method | None = None
        summary = truth.folder.read_summary()
        self.record, self._is_under_way = summary.method, summary.iterations > 0

    def method(self) -> Plan[Method]:
        """For the next iteration. One that is new to the run first has its design evaluated."""
        while not isinstance(self._method, DirectMethod):
            obstacle = outputs_obstacle(self._settings, self._prove)
            if not obstacle:
                yield from self._calls.borrowing.take()
                if self._method:
                    break
            self._method = (
                DirectMethod(*self._parts) if obstacle else OutputMethod(self._calls, *self._parts)
            )
            learned = self._is_under_way and self.record.learns
            learns = "likelihood" if obstacle else "outputs"
            self.record, self._is_under_way = (
                records.Method(learns=learns, reason=obstacle or ""),
                True,
            )
            if learns != learned:
                yield from self._method.design()
        return self._method

    def _prove(self, weigh_cost: bool) -> str | None:
        # Times vary with the machine's load, so what they once decided stands.
        decided = self._is_under_way and self.record.learns == "outputs"
        return self._calls.obstacle(weigh_cost and not decided)
