"""What is asked for when the model of the outputs is sure of itself, on a unit Gaussian."""

from functools import partial
from types import SimpleNamespace

import numpy as np

from client_ray.acquisition.output_variance import acquire_by_output_variance
from client_ray.hosts.shapes import Shape
from client_ray.outputs.process import fit_process
from client_ray.settings import resolve_settings
from client_ray.surrogates.region import near_walls

SPACE = Shape(lambda x: (x**2).sum(axis=1), None, [(-20, 20)] * 2, 0.0).space
DRAWS = np.random.default_rng(0).normal(size=(8000, 2))


def asked_for(highest_call=3.0, highest_wall=9.0):
    grid = np.meshgrid(np.linspace(-3, highest_call, 4), np.linspace(-3, 3, 4))
    calls, box = np.reshape(grid, (2, -1)).T, np.array([[-9, -9], [highest_wall, 9]])
    process, batch = fit_process(calls, box, np.sin(calls / 2), 0.003), []
    model = SimpleNamespace(calls=calls, slow=~SPACE.fast, process=process)
    this = SimpleNamespace(
        space=SPACE,
        settings=resolve_settings(),
        samples=SimpleNamespace(draws=DRAWS, edge_share=0.0),
        surrogate=SimpleNamespace(near_walls=partial(near_walls, SPACE, box)),
        truth=SimpleNamespace(evaluators=SimpleNamespace(size=1), wait=lambda: None),
        previous=None,
        calls=[],
        submit=batch.extend,
    )
    acquire_by_output_variance(SimpleNamespace(model=model, doubt=lambda draws: 0.01), this)
    return [rows[0] for _, rows in batch]


def test_a_posterior_within_the_calls_costs_none():
    assert asked_for() == []


def test_a_tail_beyond_the_calls_gets_one():
    (point,) = asked_for(highest_call=1.5)
    assert point[0] > 1.5


def test_a_wall_that_is_pressed_on_gets_one():
    (point,) = asked_for(highest_wall=3.0)
    assert point[0] > 2.5
