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
    assert all((after[name] > 10 * before[name]).all() for name in ("skew", "power"))
    for name in set(before) - {"kernel0", "readout", "skew", "power"}:
        np.testing.assert_array_equal(after[name], before[name])


def test_a_node_that_the_data_need_gets_wide_weights_along_every_input():
    layout = Layout("squares", 6, 1, 4)
    prior, weights = initial_prior(layout, floor=10.0), layout.neutral_weights()
    layout.views(weights)["kernel0"][:] = [1.5, 0.01, 0.01, 0.01]
    layout.views(weights)["lowest"][:] = -400
    for _ in range(30):
        prior = prior.updated(weights, np.ones(layout.size))
    widths = layout.views(prior.width)
    # Where the data fix every weight, the evidence peaks at their rms.
    np.testing.assert_allclose(widths["kernel0"], layout.views(weights)["kernel0"], rtol=0.01)
    assert widths["lowest"] >= 200
