import numpy as np
from numpy.testing import assert_allclose

from pce_sa.inputs.roots import score_at


def test_each_root_is_found_with_its_own_arguments():
    rate, target = np.random.default_rng(0).uniform(0.5, 3, (2, 5, 40))
    z = score_at(lambda z, rate: np.exp(rate * z), target, -8, 8, rate)
    assert_allclose(z, np.log(target) / rate, rtol=0, atol=1e-13)


def test_a_flat_stretch_gives_its_start_and_a_value_out_of_reach_the_nearer_end():
    targets = np.array([-np.inf, -20, -8, 2, 2.5, 20, np.inf])
    assert_allclose(score_at(np.floor, targets, -8, 8), [-8, -8, -8, 2, 3, 8, 8], atol=1e-13)
    assert score_at(np.floor, np.zeros(0), -8, 8).shape == (0,)
