"""The Driver actor: runs the loop, and is the only writer of the run's data."""

from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from importlib import import_module
from typing import Any

from ray.exceptions import RayError, RayTaskError

from client_ray.arrays import Floats
from client_ray.cluster.actors.halt import Halt
from client_ray.cluster.actors.inheritance import Inheritance
from client_ray.cluster.actors.last_word import last_word
from client_ray.cluster.actors.pool import EvaluatorPool
from client_ray.cluster.actors.trainer import RemoteTrainer
from client_ray.cluster.machines import Growth
from client_ray.cluster.messages import Company, Ending, Order, Progress
from client_ray.cluster.private import restore_home
from client_ray.errors import InputError, RunError, Stopped
from client_ray.runs.contents import remove_run
from client_ray.runs.folder import RunFolder
from client_ray.runs.forecast import present_error, seconds_left
from client_ray.runs.lock import DRIVER_LOCK, hold_lock
from client_ray.runs.records import Summary
from client_ray.runs.table import Request
from client_ray.space.parameters import Space
from client_ray.trainer import Trainer

_LOCK_PATIENCE = 30.0
"""Seconds for the Driver of a command that was killed to go too."""


class Driver:
    """`progress`, `join` and `stop` are called from other threads while `run` runs.

    After a run that has finished it may `take` another. That keeps its Trainer, in which TensorFlow
    is loaded already.
    """

    def __init__(self, growth: Growth) -> None:
        restore_home()
        self._growth = growth
        self._trainer: RemoteTrainer | None = None

    def take(self, order: Order, company: Company) -> None:
        self._order, self._company, self._halt = order, company, Halt()
        self._inheritance = Inheritance(order.reuse, order.settings.reuse, company.repeated)
        self._pool: EvaluatorPool | None = None
        self._folder: RunFolder | None = None
        self._before = self._summary = Summary()
        self._notes: tuple[str, ...] = ()
        self._method: tuple[str, ...] = ()

    def run(self) -> Ending:
        try:
            with hold_lock(self._order.folder, DRIVER_LOCK, _LOCK_PATIENCE), ExitStack() as cleanup:
                cleanup.push(self._leave_folder_tidy)
                self._work(cleanup)
        except Exception as error:
            if isinstance(error, RayError) and not isinstance(error, RayTaskError):
                error = RunError(
                    "Ray failed. Every evaluation that had returned is stored, and `--resume` "
                    f"goes on from there. Ray's last word: {last_word(error)}"
                )
            return Ending.of(error)
        return Ending(kind="finished")

    def stop(self) -> None:
        self._halt.set(Stopped())

    def join(self, company: Company) -> None:
        self._company = company

    def progress(self) -> Progress:
        if self._pool is None:
            return Progress()
        activity, aim = self._pool.activity, self._order.settings.accuracy
        return Progress(
            doing=self._doing(self._pool),
            iterations=self._summary.iterations,
            evaluations=self._before.evaluations + self._pool.evaluations,
            theory_calls=self._before.theory_calls + self._pool.theory_calls,
            failures=self._before.failures + self._pool.failures,
            evaluators=activity.evaluators,
            busy=activity.busy,
            nodes=activity.nodes,
            error=present_error(self._summary),
            aim=aim,
            seconds_left=seconds_left(self._summary, aim),
            notes=(
                *self._notes,
                *self._inheritance.notes(self._folder),
                *self._pool.notes,
                *(self._trainer.notes if self._trainer else ()),
                *self._method,
            ),
        )

    def _doing(self, pool: EvaluatorPool) -> str:
        if self._halt.error is not None:
            return "stopping"
        if self._trainer is not None and self._trainer.doing:
            return "training and sampling"
        activity = pool.activity
        if not activity.evaluators and (self._folder is None or activity.waiting):
            if activity.loading:
                return "loading the likelihood"
            cpus = self._order.settings.evaluator_threads
            return f"waiting for a node with {'a free CPU' if cpus == 1 else f'{cpus} free CPUs'}"
        if activity.repeating:
            return "making a stored call again"
        if activity.replaying:
            return "running the likelihood on modelled outputs"
        return "evaluating" if activity.busy else "choosing points"

    def _work(self, cleanup: ExitStack) -> None:
        order = self._order
        self._pool = EvaluatorPool(
            order.recipe, order.settings, self._growth, self._halt, lambda: self._company.sharers
        )
        cleanup.enter_context(closing(self._pool))
        ready = self._pool.first_ready()
        self._notes = ready.notes
        spec = order.spec.model_copy(update={"loaded_files": ready.files})
        order = self._order = replace(order, spec=spec)
        folder = self._open_folder(ready.space, self._pool)
        if order.verify is not None and len(order.verify) == 0:
            return
        self._before = self._summary = _recounted(folder)
        self._pool.store_in(folder.evaluations)
        self._folder = folder
        if order.verify is not None:
            _verify(folder, self._pool, order.verify)
            return

        from client_ray.loop import learn

        folder.write_spec(order.spec)
        # A verdict of "converged" stays with the settings that it met, until there is a new one.
        if not self._before.converged:
            self._keep_order()
            folder.write_summary(self._before.model_copy(update={"limit": None}))
        settings = order.settings.model_copy(update={"reuse": order.reuse and str(order.reuse)})
        trainer: Any = self._employ_trainer()
        self._summary = learn(
            folder, settings, self._pool, trainer, self._on_iteration, lambda: self._company.lenders
        )
        self._keep_order()

    def _employ_trainer(self) -> RemoteTrainer:
        gpus = self._company.gpu_share * self._order.settings.trainer_gpu
        if self._trainer is None or self._trainer.gpus != gpus:
            if self._trainer is not None:
                self._trainer.close()
            self._trainer = RemoteTrainer(_build_trainer, self._halt, gpus, self._growth)
        self._trainer.halt = self._halt
        return self._trainer

    def _open_folder(self, space: Space, pool: EvaluatorPool) -> RunFolder:
        """Nothing is written, and no older run is given up, until no refusal can come."""
        order = self._order
        if order.fresh:
            self._inheritance.confirm(None, order.spec, space, pool)
            remove_run(order.folder)
            return RunFolder.create(order.folder, space, order.settings, order.spec)
        folder = RunFolder(order.folder)
        if (space.names, space.learned_names) != (folder.space.names, folder.space.learned_names):
            raise InputError(
                f"The likelihood now has the parameters {space.names + space.learned_names}, "
                f"but the run was made with {folder.space.names + folder.space.learned_names}."
            )
        self._inheritance.confirm(folder, order.spec, space, pool)
        return folder

    def _keep_order(self) -> None:
        """Store the settings, so that the run resumes with them."""
        folder, order = self._folder, self._order
        assert folder is not None
        if folder.settings != order.settings:
            folder.write_settings(order.settings)
        folder.write_input_settings(order.input_settings)

    def _on_iteration(self, summary: Summary) -> None:
        self._summary, self._method = summary, (summary.method.line,)
        self._keep_order()
        self._halt.check()

    def _leave_folder_tidy(self, kind: object, error: BaseException | None, trace: object) -> None:
        """Count the rows that came in last; or remove a run whose set-up never gave a value."""
        if (folder := self._folder) is None:
            return
        table = folder.evaluations.table()
        if isinstance(error, InputError) and not (table.ok & (table.purpose != "reused")).any():
            folder.evaluations.flush()
            remove_run(folder.path)
            return
        with suppress(RunError) if error else ExitStack():
            folder.write_summary(_recounted(folder))


def _build_trainer() -> Trainer:
    # TensorFlow loads while the first calls run.
    import_module("client_ray.network.training")
    return Trainer()


def _verify(folder: RunFolder, pool: EvaluatorPool, points: Floats) -> None:
    first = int(folder.evaluations.table().call.max(initial=-1)) + 1
    iteration = folder.read_summary().iterations
    requests = [
        Request(call, point[None], "verify", iteration) for call, point in enumerate(points, first)
    ]
    for future in pool.submit(requests):
        future.result()


def _recounted(folder: RunFolder) -> Summary:
    return folder.read_summary().recounted(folder.evaluations.table(), folder.evaluations.outputs)
