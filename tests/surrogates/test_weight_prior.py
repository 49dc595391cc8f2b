import numpy as np

from client_ray.surrogates.layout import Layout
from client_ray.surrogates.weight_prior import initial_prior


def test_a_group_that_has_shrunk_to_nothing_is_revived_and_no_other_changes():
    layout = Layout("squares", 3, 1, 4)
    prior = initial_prior(layout, floor=10.0).narrowest()
    before = layout.views(prior.width)
    before["kernel0"][0], before["readout"][:, 0] = 1.0, 3.0
    after = layout.views(prior.revived(layout).width)
    assert (after["kernel0"][1:] > 10 * before["kernel0"][1:]).all()
    assert (after["readout"][:, 1:] > 10 * before["readout"][:, 1:]).all()
    assert (after["kernel0"][0] == 1).all() and (after["readout"][:, 0] == 3).all()
    for name in set(before) - {"kernel0", "readout"}:
        np.testing.assert_array_equal(after[name], before[name])


def test_slow_units_start_on_the_slow_inputs_and_share_no_width_with_other_units():
    layout, slow = Layout("squares", 5, 1, 8), np.array([True, False, True, False, False])
    prior = initial_prior(layout, floor=10.0, slow=slow)
    widths, groups = layout.views(prior.width), layout.views(prior.group)
    kept = np.zeros(8, bool)
    kept[layout.slow_units] = True
    assert kept.sum() == 2
    assert widths["kernel0"][slow][:, kept].min() > 100 * widths["kernel0"][~slow][:, kept].max()
    parts = [groups["kernel0"][:, kept], groups["kernel0"][:, ~kept]]
    parts += [groups["readout"][kept], groups["readout"][~kept]]
    labels = [set(part.ravel()) for part in parts]
    assert len(set().union(*labels)) == sum(map(len, labels))
