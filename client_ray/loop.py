"""The active-learning loop: fit, sample, judge, acquire, and again. Only it spends true calls."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from client_ray.logbook import Logbook
from client_ray.methods.choice import Choice
from client_ray.methods.outputs.borrowing import Lenders
from client_ray.methods.start import probe
from client_ray.runs.budget import Truth
from client_ray.runs.evaluators import Evaluators
from client_ray.runs.folder import RunFolder
from client_ray.runs.records import Summary
from client_ray.runs.resuming import nothing_to_do
from client_ray.sampling.tasks import final_chain, survey
from client_ray.settings import Settings
from client_ray.trainer import Trainer
from client_ray.verdict.judge import judge


def learn(
    folder: RunFolder,
    settings: Settings,
    evaluators: Evaluators,
    trainer: Trainer,
    on_iteration: Callable[[Summary], None] = lambda summary: None,
    lenders: Lenders = tuple,
) -> Summary:
    """Go on from what `folder` holds until the run converges or meets a limit."""
    summary = folder.read_summary()
    if nothing_to_do(summary, folder.settings, settings):
        return summary
    truth = Truth(folder, evaluators, settings)
    logbook, choice = Logbook(folder, truth), Choice(truth, trainer, settings, lenders)
    if summary.iterations == 0:
        truth.spend(probe(truth, settings), iteration=0)

    surrogate, draws = logbook.stored_surrogate, None
    while True:
        number, history = summary.iterations + 1, summary.history
        method = truth.spend(choice.method(), number - 1)
        # With the call number, a resumed iteration does not choose the same points again.
        rng = np.random.default_rng([settings.seed, number, truth.next_call])
        with logbook.timing("train"):
            surrogate = method.fit(surrogate, draws, number, rng)
        with logbook.timing("sample"):
            earlier = draws
            draws = trainer.run(
                survey, surrogate, earlier, method.temperatures, settings, *rng.spawn(1)
            )
        evidence = method.test(surrogate, draws, earlier, rng)
        verdict = judge(evidence, truth, history, settings)

        if not verdict.questions and not truth.limit:
            evidence = truth.spend(method.check(evidence, rng), number)
            verdict = judge(evidence, truth, history, settings)
        if verdict.final:
            truth.wait()
            with logbook.timing("sample"):
                wanted = verdict.samples_needed
                chain = trainer.run(final_chain, surrogate, draws, wanted, *rng.spawn(1))
            evidence = replace(evidence, chain=chain)
            verdict = judge(evidence, truth, history, settings)
        if not verdict.final:
            truth.spend(method.acquire(evidence, verdict, rng), number)

        summary = logbook.record(choice.record, evidence, verdict)
        on_iteration(summary)
        if verdict.final:
            return summary
