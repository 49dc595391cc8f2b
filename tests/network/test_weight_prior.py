import numpy as np

from client_ray.network.layout import Layout
from client_ray.network.weight_prior import initial_prior


def test_a_group_that_has_shrunk_to_nothing_is_revived_and_no_other_changes():
    layout = Layout("squares", 3, 1, 4)
    prior = initial_prior(layout, floor=10.0).narrowest(layout)
    before = layout.views(prior.width)
    before["kernel0"][0], before["readout"][:, 0] = 1.0, 3.0
    after = layout.views(prior.revived(layout).width)
    assert (after["kernel0"][1:] > 10 * before["kernel0"][1:]).all()
    assert (after["readout"][:, 1:] > 10 * before["readout"][:, 1:]).all()
    assert (after["kernel0"][0] == 1).all() and (after["readout"][:, 0] == 3).all()
    assert (after["skew"] > 10 * before["skew"]).all()
    for name in set(before) - {"kernel0", "readout", "skew"}:
        np.testing.assert_array_equal(after[name], before[name])
