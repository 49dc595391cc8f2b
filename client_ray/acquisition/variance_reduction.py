"""Chooses the candidates on which an ensemble of networks disagrees most."""

import numpy as np

from client_ray.arrays import Floats, Integers


def most_disputed(differences: Floats, noise: float, count: int) -> Integers:
    """Indices of `count` candidates, from the members' `differences` (n, members) at each.

    Each choice takes out the disagreement that its evaluation would settle, so that a batch does
    not crowd one spot. An ensemble spans only so many directions, hence a large batch is chosen
    in rounds, each from candidates of its own.
    """
    candidates, members = differences.shape
    count = min(count, candidates)
    rounds = max(-(-count // max(members // 2, 1)), 1)
    chosen = []
    for round_ in range(rounds):
        rows = np.arange(round_, candidates, rounds)
        factors = differences[rows] / np.sqrt(members)
        free = np.ones(len(rows), bool)
        for _ in range(round_, count, rounds):
            variances = np.einsum("ij,ij->i", factors, factors)
            best = int(np.argmax(np.where(free, variances, -1)))
            free[best] = False
            chosen.append(rows[best])
            # The square-root form of a Kalman update.
            total = variances[best] + noise**2 + 1e-300
            gain = 1 / (total + noise * np.sqrt(total))
            factors -= np.outer(gain * factors @ factors[best], factors[best])
    return np.array(chosen, int)
