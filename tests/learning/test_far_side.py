"""An edge that cuts both tails of a unit normal, beyond ±2, where calls have failed only in one."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from client_ray.hosts.problem import Evaluation, outcome
from client_ray.methods.far_side import FarSide
from client_ray.network.edge import Edge
from client_ray.network.frame import Frame
from client_ray.runs.budget import Batch, Truth
from client_ray.runs.folder import RunFolder
from client_ray.runs.serial import SerialEvaluators
from client_ray.sampling.tasks import survey
from client_ray.settings import resolve_settings
from client_ray.verdict import elsewhere
from client_ray.verdict.error import _edge
from client_ray.verdict.evidence import Evidence
from client_ray.verdict.intervals import Quoted
from tests.finished import exact_gaussian
from tests.learning.runs import Gaussian, PickledTrainer


def probed(fails, path):
    """The first parameter's part in the stated error, the verdict on the edge, and the mass."""

    class Failing(Gaussian):
        def evaluate(self, point):
            if fails(point[0]):
                return Evaluation(np.nan, "error", "no solution")
            return outcome(-point @ point / 2, {})

    def call(points):
        yield Batch.of("edge", points)

    problem, settings, rng = Failing(), resolve_settings(), np.random.default_rng(0)
    folder = RunFolder.create(path, problem.space, settings)
    truth = Truth(folder, SerialEvaluators(problem, folder.evaluations), settings)
    truth.spend(call(np.column_stack([np.tile([0, 2.3], 8), np.linspace(-3, 3, 16)])), 0)

    frame, squared = Frame(np.zeros(2), np.eye(2), np.zeros(2)), np.array([-4.0, 0, 0, 1, 0, 0])
    edge = Edge(frame, True, squared, np.zeros((3, 0)), np.zeros(0), 0.0)
    surrogate = exact_gaussian(problem.space, np.zeros(2), np.eye(2), edge=edge)
    draws = survey(surrogate, None, [4.0], settings, rng)
    evidence = Evidence(surrogate, draws, None, np.empty(0), 0.0, np.zeros(len(draws.points), bool))

    beyond = FarSide.of(evidence, truth.table(), PickledTrainer(), rng)
    truth.spend(call(beyond.probes), 1)
    evidence = replace(evidence, wrongly_cut=beyond.wrongly_cut(truth.table()))
    passed = {one.id: one.passed for one in elsewhere.ask(evidence, truth, settings)}
    stated = _edge(evidence, Quoted(surrogate, draws.points))[:, 0].max()
    return stated, passed["edge_motion"], evidence.wrongly_cut.shares.sum()


def test_a_tail_that_is_cut_without_cause_is_weighed_and_stops_the_run(tmp_path):
    stated, passed, mass = probed(lambda x: x > 2, tmp_path)
    assert not passed
    assert mass == pytest.approx(stats.norm.sf(2) / (1 - 2 * stats.norm.sf(2)), rel=0.3)
    cut, true = (stats.truncnorm(lower, 2).interval(0.95) for lower in (-2, -np.inf))
    assert stated == pytest.approx(np.abs(np.subtract(cut, true)).sum() / np.ptp(true), rel=0.4)


def test_a_tail_that_does_fail_adds_nothing(tmp_path):
    assert probed(lambda x: abs(x) > 2, tmp_path) == (0, True, 0)
