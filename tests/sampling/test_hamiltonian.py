import numpy as np
import pytest
from scipy import stats

from client_ray.sampling.hamiltonian import HamiltonianMove, tune
from client_ray.sampling.walkers import advance, walk
from tests.finished import worst_cm68


def test_the_move_alone_samples_a_correlated_gaussian_between_walls():
    rng, box = np.random.default_rng(0), np.array([[0.0, -1e-3], [5.0, 0.5e-3]])
    covariance = np.array([[1, 0.9e-3], [0.9e-3, 1e-6]])
    normal, precision = stats.multivariate_normal([0, 0], covariance), np.linalg.inv(covariance)

    def log_density(points):
        inside = ((points >= box[0]) & (points <= box[1])).all(axis=1)
        return np.where(inside, normal.logpdf(points), -np.inf)

    move = HamiltonianMove(log_density, rng, lambda x: -x @ precision, covariance, box)
    states = walk(tune(move, rng.uniform(*box, (1000, 2)), rng), [move], rng)
    samples = np.concatenate([advance(states, 1)[0] for _ in range(40)])
    exact = normal.rvs(400_000, random_state=rng)
    assert worst_cm68(samples, exact[np.isfinite(log_density(exact))]) < 0.025
    assert move.acceptance == pytest.approx(0.75, abs=0.1)
