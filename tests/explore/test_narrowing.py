import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from support import any_trust, uniform

import pce_sa
from pce_sa.explore.narrowing import MOST_ROWS, Narrowing, Sampled
from pce_sa.explore.raster import Raster
from pce_sa.explore.scales import Scale
from pce_sa.inputs.reading import read_law

NO_BAND = np.zeros(0, int)


def narrowed(result, ranges, rows=MOST_ROWS, column=0, band=NO_BAND):
    parts = {i: np.reshape(own, (-1, 2)) for i, own in ranges.items()}
    found = Narrowing(Sampled(result._of(None).fit), parts, column, band)
    for step in 2, rows - 2:
        found.extend(step)
    return found


@pytest.fixture(scope="module")
def product():
    return pce_sa.analyze(
        lambda a, b, c: (2 + a) * (1 + b) + c, uniform(*"abc"), pce_sa.FullGrid(3)
    )


@given(st.floats(0, 0.7), st.floats(0.05, 0.3))
def test_narrowed_indices_agree_with_the_exact_change_of_basis(product, low, size):
    estimate = narrowed(product, {1: [low, low + size]}, rows=256).estimate()
    exact = product.what_if({"b": stats.uniform(2 * low - 1, 2 * size)})
    sobol, values = exact.sobol(), estimate.sample.components[0]
    assert_allclose(estimate.indices[0], [sobol.first_order, sobol.total_order], atol=0.01)
    assert_allclose([values.mean(), values.std()], [exact.mean(), exact.std()], atol=0.01)


def test_a_first_answer_has_the_wide_intervals_of_its_few_samples(product):
    rough, fine = (narrowed(product, {0: [0, 0.5]}, rows).estimate() for rows in (4, MOST_ROWS))
    assert not rough.verdict.trusted and fine.verdict.trusted
    assert ((rough.indices[1] <= fine.indices[0]) & (fine.indices[0] <= rough.indices[2])).all()


@any_trust
def test_a_range_where_only_the_surrogates_error_is_left_is_not_trusted():
    result = pce_sa.analyze(
        lambda a, b: 9 * a + np.sin(30 * b), uniform("a", "b"), pce_sa.Sample(18)
    )
    assert (
        result.quality().error
        < 0.05
        < 0.5
        < narrowed(result, {0: [0.5, 0.51]}).estimate().verdict.error
    )


def test_labels_are_kept_with_their_own_weights():
    inputs = {"metal": pce_sa.Choice(["a", "b", "c"], [1, 2, 3])} | uniform("u")
    sizes = {"a": 0, "b": 5, "c": 4}
    result = pce_sa.analyze(lambda metal, u: sizes[metal] + u, inputs, pce_sa.FullGrid(3))
    parts = Scale.of(result._record.space.laws[0]).among([2, 0])
    estimate = narrowed(result, {0: parts}).estimate()
    assert estimate.sample.components.mean() == pytest.approx(3, abs=0.01)
    assert_allclose(estimate.indices[0, 1], [0.9, 0.1], atol=0.005)  # variances 3 and 1 / 3


def test_a_dependent_input_takes_its_partner_along_and_leaves_no_indices():
    normal = dict.fromkeys("abc", stats.norm())
    inputs = pce_sa.Inputs(normal, correlation={("a", "b"): 0.8})
    result = pce_sa.analyze(lambda a, b, c: b + c, inputs, pce_sa.SparseGrid(3))
    estimate = narrowed(result, {0: [0.5, 1]}).estimate()
    assert estimate.sample.components.mean() == pytest.approx(0.8 * (2 / np.pi) ** 0.5, abs=0.02)
    assert estimate.indices is None
    left = stats.halfnorm.var()
    expected = np.array([[0.64, 1, left], [0, 0.36, left]]) / (1 + left)
    assert_allclose(narrowed(result, {2: [0.5, 1]}).estimate().indices[0], expected, atol=0.01)
    assert narrowed(result, {0: [0.99, 1], 1: [0, 0.01]}).is_too_rare


@any_trust
def test_noise_stays_in_the_spread_and_the_band():
    def model(a, seed):
        return a * np.array([1.0, 3.0]) + np.random.default_rng(seed).normal(0, 0.5, 2)

    result = pce_sa.analyze(model, uniform("a") | {"seed": pce_sa.RandomSeed()}, pce_sa.Sample(200))
    found = narrowed(result, {0: [0.25, 0.75]}, column=1, band=np.array([0]))
    exact, estimate = result.what_if({"a": stats.uniform(-0.5, 1)}), found.estimate()
    assert estimate.sample.components.var() == pytest.approx(exact.variance()[1], rel=0.03)
    assert estimate.indices[0, 1, 0] == pytest.approx(exact.sobol().total_order[0, 1], abs=0.01)
    assert estimate.indices[1, 1, 0] < 0.75 < estimate.indices[2, 1, 0]
    assert found.band(np.array([0.84])) == pytest.approx((1 / 12 + 1 / 4) ** 0.5, rel=0.2)


@pytest.mark.parametrize(
    "law",
    [
        stats.uniform(1e-12, 1e-12),
        stats.norm(2.1e11, 1e10),
        stats.norm(1e5, 1e-2),
        stats.loguniform(1e-3, 1e3),
        stats.lognorm(2),
        stats.expon(),
        stats.poisson(4000),
        stats.randint(1, 4),
    ],
    ids=lambda law: law.dist.name,
)
def test_a_slider_covers_its_input_with_values_that_it_can_take(law):
    scale = Scale.of(read_law(law))
    assert [float(text) for text in scale.texts] == list(scale.values)
    assert (np.diff(scale.values) > 0).all() and len(scale.values) <= 203
    assert law.cdf(scale.values[0] - 1e-9 * law.std()) < 0.02 and law.sf(scale.values[-1]) < 0.02
    assert law.support()[0] <= scale.values[0] and scale.values[-1] <= law.support()[1]
    middle = scale.nearest(law.median())
    assert_allclose(scale.between(0, middle), [[0, law.cdf(scale.values[middle])]], atol=1e-6)
    assert np.ptp(scale.between(middle, middle)) > 0


def test_a_slider_reaches_a_failure_far_out_in_the_tail():
    scale = Scale.of(read_law(stats.gumbel_r(100, 10)), [202.4, 103])
    assert scale.values[scale.nearest(202.4)] == pytest.approx(202.4, abs=0.5)


def test_a_linear_field_is_drawn_as_it_is_and_a_tap_finds_its_node():
    points = np.array([(x, y) for x in np.linspace(0, 4, 9) for y in (0.0, 0.3, 1)])
    result = pce_sa.analyze(
        lambda a: pce_sa.Field(points, a + points[:, 0]), uniform("a"), pce_sa.FullGrid(3)
    )
    raster = Raster.of_mesh(result._of(None).layout.places)
    image, (left, bottom, width, height) = raster.image(points @ [1, 10]), raster.box
    rows, columns = (np.arange(n) + 0.5 for n in image.shape)
    x, y = left + width * columns / len(columns), bottom + height * rows / len(rows)
    misses, a_pixel = abs(image - x - 10 * y[:, None]), 10 * height / len(rows)
    assert np.median(misses) < 1e-6 and misses.max() < 2 * a_pixel  # only at a cell's edge
    assert raster.place_at(2.02, 0.32) == 13 and raster.place_at(9, 0) is None
    assert_allclose(raster.position(13), [2, 0.3], atol=0.02)
