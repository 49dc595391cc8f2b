from pathlib import Path

import pytest

from client_ray.errors import InputError
from client_ray.tuning.sweep_file import read_sweep

SHIPPED = sorted((Path(__file__).parents[2] / "tune").glob("*.yaml"))
GOOD = {"problem": "banana", "space": "{kappa: [1, 3]}", "budget": "{trials: 2}"}


def read(folder, **changes):
    path = folder / "sweep.yaml"
    path.write_text("".join(f"{key}: {value}\n" for key, value in (GOOD | changes).items()))
    return read_sweep(path)


@pytest.mark.parametrize("path", SHIPPED, ids=lambda path: path.name)
def test_a_shipped_sweep_has_at_least_four_trials(path):
    assert read_sweep(path).trials >= 4


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"serach": "grid"}, "search"),
        ({"space": "{kapa: [1, 3]}"}, "kappa"),
        ({"space": "{kappa: [0, 3]}"}, "greater than 0"),
        ({"space": "{kappa: {min: 3, max: 1}}"}, "min must be below max"),
        ({"space": "{seed: {min: 0, max: 9, log: true}}"}, "above zero"),
        ({"space": "{network: {min: 0, max: 1}}"}, "no number"),
        ({"space": "{kappa: {min: 1, max: 3}}", "search": "grid"}, "needs a list"),
        ({"settings": "{kappa: 2}"}, "also fixed"),
        ({"budget": "{evaluations: 100}"}, "number of `trials`"),
        ({"asha": "{first: 9000}"}, "below budget.evaluations"),
        ({"resources": "{gpus: 1.5}"}, "whole"),
        ({"problem": "planck.yaml"}, "exact posterior"),
        ({"problem": "outputs16", "space": "{epochs: [9, 99]}"}, "no effect where outputs"),
    ],
)
def test_a_fault_is_refused_with_the_file_and_its_cause(tmp_path, changes, cause):
    with pytest.raises(InputError, match=f"sweep.yaml.*{cause}"):
        read(tmp_path, **changes)
