"""Looks for probability far from the known posterior, by true calls."""

import numpy as np

from client_ray.methods import scouts
from client_ray.methods.climbing import Climb
from client_ray.methods.modes import coverage
from client_ray.methods.search_plan import as_plan
from client_ray.network.emulator import Emulator
from client_ray.runs import records
from client_ray.runs.budget import Batch, Plan, Truth
from client_ray.settings import Settings
from client_ray.verdict.criteria import capped_rms
from client_ray.verdict.evidence import Evidence

# The expected error, in units of `accuracy`, at which it is time to look around a mode.
_KNOWN_MODE = 4.0


class ModeSearch:
    def __init__(self, truth: Truth, settings: Settings) -> None:
        self._truth, self._settings = truth, settings
        self._count = scouts.scout_count(truth.space, settings)
        self._is_wanted = settings.scouts != 0
        self._before_scouts: Emulator | None = None

    def scout(self, evidence: Evidence, rng: np.random.Generator) -> Plan[None]:
        """Once, as soon as this mode is known, so that the scouts also teach its far tails."""
        accuracy, expected = self._settings.accuracy, evidence.expected
        rough = expected is not None and capped_rms(expected, accuracy) > _KNOWN_MODE * accuracy
        if self._before_scouts or rough:
            return
        self._before_scouts, table = evidence.surrogate, self._truth.table()
        calls, posterior = table[table.first], scouts.Ellipsoid(evidence.draws.points)
        space, points = self._truth.space, calls.points[:0]
        if self._is_wanted:
            # New starts, as the surrogate has been bent to fit those of the design.
            lacking = 0 if "scout" in calls.purpose else scouts.STARTS
            # The same directions each time, so that a resumed run finds them tried.
            shell = scouts.scout_points(
                space,
                posterior,
                calls.points,
                self._count,
                np.random.default_rng(self._settings.seed),
            )
            points = np.vstack([scouts.start_points(evidence.surrogate, lacking, rng), shell])
        yield Batch.of("scout", points, unfinished=len(table) + len(points))

    def climb(self, evidence: Evidence, rng: np.random.Generator) -> Plan[records.ModeSearch]:
        """From the stored points that hint at a mode."""
        space, posterior = self._truth.space, scouts.Ellipsoid(evidence.draws.points)
        yield from self.scout(evidence, rng)
        yield Batch([])  # Waits for the calls that are running.
        table = self._truth.table()
        table = table[table.ok & table.first & self._is_wanted]
        values = table.log_likelihood + space.log_prior(table.points)
        # The far points that the surrogate chose lie on arms of the mode that it knows.
        blind = np.isin(table.purpose, ("start", "scout", "reused"))
        expected = (self._before_scouts or evidence.surrogate).log_posterior
        if blind.any():
            yield from as_plan(
                lambda true: Climb(space, posterior, values.max(), true, expected).follow_hints(
                    table.points[blind], values[blind]
                ),
                self._truth,
                "scout",
                space.log_prior,
            )
        return coverage(
            evidence.surrogate, posterior, table.points, self._truth.table(), self._is_wanted, rng
        )
