"""From the jobs of a grid and what its folder holds to an Order for each."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from client_ray.cluster.messages import GridOrder, Order
from client_ray.cluster.submit.launch import Watcher, launch
from client_ray.cluster.submit.planning import plan_fresh, plan_resume, refuse_both, refuse_occupied
from client_ray.errors import InputError
from client_ray.hosts.jobs import Jobs
from client_ray.hosts.spec import Input, ProblemSpec
from client_ray.runs.contents import remove_run
from client_ray.runs.folder import RunFolder, holds_run
from client_ray.runs.grid import Grid, holds_grid
from client_ray.settings import resolve_settings


def start_grid(
    jobs: Jobs,
    grid: Grid,
    path: Path,
    chosen: Mapping[str, Any],
    watcher: Watcher,
    *,
    resume: bool = False,
    force: bool = False,
    address: str | None = None,
) -> None:
    """Run until every job has ended. `grid` is stored with the `jobs` that fail."""
    refuse_both(resume, force)
    resolve_settings(chosen)
    path = path.absolute()

    def plan() -> GridOrder:
        if holds_run(path):
            raise InputError(f"{path} holds a single run. Choose another folder with -o.")
        if not (force or resume and holds_grid(path)):
            refuse_occupied(path)
        orders: dict[str, Order] = {}
        for name, job in jobs.items():
            try:
                if isinstance(job, InputError):
                    raise job
                if resume and holds_run(path / name):
                    orders[name] = plan_resume(
                        RunFolder(path / name), job, chosen, _Named(name, watcher)
                    )
                else:
                    orders[name] = plan_fresh(path / name, job, chosen, force, _twin(job, orders))
            except InputError as error:
                grid.jobs[name] = str(error)
                watcher.say(f"Warning: {name} cannot be run. {error}")
        if not orders:
            raise InputError("No job of the grid can be run.")
        for order in orders.values() if force else ():
            remove_run(order.folder)
        grid.write(path)
        return GridOrder(path, dict(sorted(orders.items(), key=lambda item: _rank(item[1]))))

    launch(path, plan, address, watcher, rejoin=resume)


class _Named(Watcher):
    def __init__(self, name: str, watcher: Watcher) -> None:
        self._name, self._watcher = name, watcher

    def say(self, text: str) -> None:
        self._watcher.say(f"{self._name}: {text}")


def _twin(job: Input, orders: Mapping[str, Order]) -> ProblemSpec | None:
    """A job with the same code and data, which spares this one the calls that try it out."""

    def parts(spec: ProblemSpec) -> object:
        facts = spec.likelihood_facts.items()
        others = {name: fact for name, fact in facts if not name.startswith("params.")}
        return spec.source, others, spec.file_digests

    return next((one.spec for one in orders.values() if parts(one.spec) == parts(job.spec)), None)


def _rank(order: Order) -> tuple[bool, bool, int, int]:
    """Those that have calls to lend go first; then large models, and then wide posteriors."""
    facts = list(order.spec.likelihood_facts.values())
    sampled = sum(fact.startswith("sampled") for fact in facts)
    return order.verify is None, order.fresh, -sampled, facts.count("used")
