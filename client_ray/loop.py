"""The active-learning loop: fit, sample, judge, acquire, and again."""

from collections.abc import Callable

from client_ray.acquisition.start import probe
from client_ray.base import AnyTrainer, Iteration
from client_ray.convergence.stages import judge
from client_ray.logbook import Logbook
from client_ray.methods import choose_methods
from client_ray.runs.folder import RunFolder
from client_ray.runs.records import Summary
from client_ray.runs.resuming import nothing_to_do
from client_ray.settings import Settings
from client_ray.truth.budget import Truth
from client_ray.truth.evaluators import Evaluators


def learn(
    folder: RunFolder,
    settings: Settings,
    evaluators: Evaluators,
    trainer: AnyTrainer,
    on_iteration: Callable[[Summary], None] = lambda summary: None,
) -> Summary:
    """Go on from what `folder` holds until the run converges or meets a limit."""
    summary = folder.read_summary()
    if nothing_to_do(summary, folder.settings, settings):
        return summary
    truth = Truth(folder, evaluators, settings)
    logbook = Logbook(folder, truth)
    if summary.iterations == 0:
        probe(truth, settings)
    design, learner, sampler, stages, acquire, method = choose_methods(settings, truth, trainer)
    logbook.note(method)
    if summary.iterations == 0:
        design()

    surrogate, this, clock = logbook.stored_surrogate, None, logbook.clock
    while True:
        number = summary.iterations + 1
        seed = [settings.seed, number, truth.next_call]
        with clock.timing("train"):
            surrogate = learner.fit(surrogate, number, [*seed, 2])
        with clock.timing("sample"):
            samples = trainer.run(sampler, surrogate, settings, [*seed, 3])
        this = Iteration(number, surrogate, samples, this, settings, truth, trainer, learner, clock)
        verdict = judge(stages, this)
        if not verdict.final:
            acquire(this)
        if truth.limit:
            truth.wait()
        summary = logbook.record(this, verdict)
        on_iteration(summary)
        if verdict.final:
            return summary
