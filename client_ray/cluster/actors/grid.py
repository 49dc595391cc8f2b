"""Runs the jobs of a grid side by side. A Driver whose job has finished takes the next."""

from collections.abc import Hashable

import ray

from client_ray.cluster.actors.handle import DriverHandle
from client_ray.cluster.actors.memory import node_memory
from client_ray.cluster.machines import Growth
from client_ray.cluster.messages import Company, Ending, GridOrder, Order, Progress
from client_ray.runs.folder import RunFolder
from client_ray.runs.grid import Grid

# Fewer would save no time, and jobs that follow each other share more calls.
_EVALUATORS_A_JOB = 4
# Of the head's memory, for a Driver, a Trainer, and as much again for all else.
_BYTES_A_JOB = 3 << 30


class GridRunner:
    """It has the `progress` and `poll` of a DriverHandle."""

    def __init__(self, order: GridOrder, growth: Growth) -> None:
        self.progress = Progress()
        self._order, self._growth, self._grid = order, growth, Grid.read(order.folder)
        self._waiting, self._lenders = list(order.jobs), list[str]()
        self._running: dict[str, DriverHandle] = {}
        self._latest: dict[str, Progress] = {}
        self._notes: dict[str, str] = {}
        self._resumed = {
            name
            for name, job in order.jobs.items()
            if not job.fresh and RunFolder(job.folder).read_summary().iterations
        }

    def poll(self, stop: bool) -> Ending | None:
        free: list[DriverHandle] = []
        for name, driver in list(self._running.items()):
            ending, self._latest[name] = driver.poll(stop), driver.progress
            for note in driver.progress.notes:
                self._notes.setdefault(note, f"{name}: {note}")
            if name not in self._lenders and (driver.progress.iterations or ending == _FINISHED):
                self._lenders.append(name)
            if ending:
                del self._running[name]
                if ending == _FINISHED:
                    free.append(driver)
                else:
                    driver.close()
                self._note_ending(name, ending)
        starting = [] if stop else self._startable()
        company = self._company(len(self._running) + len(starting))
        for driver in self._running.values():
            driver.join(company)
        for name in starting:
            self._waiting.remove(name)
            driver = free.pop() if free else DriverHandle(self._growth)
            self._running[name] = driver.start(self._order.jobs[name], company)
        for driver in free:
            driver.close()
        self.progress = self._summed()
        if self._running:
            return None
        return Ending(kind="stopped") if stop else _FINISHED

    def _startable(self) -> list[str]:
        """Jobs of one theory code wait for the first of them to have calls that they can share."""
        jobs, starting = self._order.jobs, list[str]()
        led = {_theory(jobs[name]) for name in self._lenders}
        room = self._lanes() - len(self._running) if self._waiting else 0
        for name in self._waiting:
            leading = {_theory(jobs[other]) for other in (*self._running, *starting)} - led
            if len(starting) < room and _theory(jobs[name]) not in leading:
                starting.append(name)
        return starting

    def _lanes(self) -> int:
        settings = next(iter(self._order.jobs.values())).settings
        slots = ray.cluster_resources().get("CPU", 0) // settings.evaluator_threads
        pool = settings.evaluators or min(slots, settings.max_evaluators or slots)
        return int(max(1, min(pool // _EVALUATORS_A_JOB, node_memory().total // _BYTES_A_JOB)))

    def _company(self, jobs: int) -> Company:
        folders = {name: self._order.jobs[name].folder for name in self._lenders}
        repeated = tuple(folder for name, folder in folders.items() if name in self._resumed)
        return Company(max(jobs, 1), tuple(folders.values()), repeated, 1 / len(self._order.jobs))

    def _note_ending(self, name: str, ending: Ending) -> None:
        if ending == _FINISHED:
            summary = RunFolder(self._order.jobs[name].folder).read_summary()
            verdict = "converged" if summary.converged else f"not converged ({summary.limit})"
            self._notes[name] = (
                f"{name}: {verdict}. Theory calls: {summary.theory_calls:,} new, "
                f"{summary.reused:,} reused."
            )
        elif ending.kind != "stopped":
            self._notes[name] = f"Warning: {name} failed. {ending.message}"
            self._grid.jobs[name] = ending.message
            self._grid.write(self._order.folder)

    def _summed(self) -> Progress:
        live = {name: driver.progress for name, driver in self._running.items()}
        ended = len(self._order.jobs) - len(self._waiting) - len(live)
        doing = [f"{name} is {one.doing}" for name, one in live.items()]
        doing = doing if len(live) == 1 else [f"{len(live)} are running"]
        return Progress(
            doing=", ".join([f"{ended} of {len(self._order.jobs)} jobs have ended", *doing]),
            evaluations=sum(one.evaluations for one in self._latest.values()),
            theory_calls=sum(one.theory_calls for one in self._latest.values()),
            failures=sum(one.failures for one in self._latest.values()),
            evaluators=sum(one.evaluators for one in live.values()),
            busy=sum(one.busy for one in live.values()),
            nodes=max((one.nodes for one in live.values()), default=0),
            notes=tuple(self._notes.values()),
        )


_FINISHED = Ending(kind="finished")


def _theory(order: Order) -> Hashable:
    """The same for jobs that may share calls, as far as their inputs tell."""
    facts = order.spec.likelihood_facts.items()
    theories = frozenset(item for item in facts if item[0].startswith("theory."))
    is_shared = theories or order.spec.kind in ("montepython", "cosmosis")
    return (order.spec.kind, theories) if is_shared else order.folder
