import numpy as np
import pytest
from scipy import integrate, special, stats
from support import any_findings, any_trust

import pce_sa
from pce_sa import InputError, LimitState
from pce_sa.inference.failure import CAUTION, Failure, Sample
from pce_sa.inference.modes import Margins, fit_modes
from pce_sa.inference.probability import _doubtful
from pce_sa.surrogate.posterior.blend import Rival

pytestmark = any_trust
tail = stats.norm.sf


def normal(*names):
    return {name: stats.norm() for name in names}


def aimed(model, inputs, limit_state, budget=40, **options):
    options |= {"budget": budget, "limit_state": limit_state}
    return pce_sa.analyze(model, inputs, **options).reliability()


def assert_right(found, exact, within=0.05):
    assert found.trusted, found.advice
    assert found.interval[0] < exact < found.interval[1]
    assert found.probability == pytest.approx(exact, rel=within)


@pytest.fixture(scope="module")
def ratio():
    """log(load / strength) is normal with sd 0.25, so this fails with a probability of 1e-6."""
    inputs = {"load": stats.lognorm(0.2), "strength": stats.lognorm(0.15), "idle": stats.norm()}
    limit = LimitState(above=np.exp(0.25 * stats.norm.isf(1e-6)))
    return pce_sa.analyze(
        lambda load, strength, idle: load / strength, inputs, budget=40, limit_state=limit
    )


@pytest.mark.slow
def test_a_rare_failure_has_its_closed_form(ratio):
    found, index = ratio.reliability(), stats.norm.isf(1e-6)
    assert_right(found, 1e-6)
    assert found.index == pytest.approx(index, abs=0.02)
    point = np.exp([0.2 * 0.8 * index, -0.15 * 0.6 * index])
    assert found.design_point.tolist() == pytest.approx([*point, 0], abs=0.02)


@pytest.mark.slow
def test_the_indices_of_the_event_have_their_closed_form(ratio):
    sobol, index = ratio.reliability().sobol(), stats.norm.isf(1e-6)

    def closed(share):
        def squared(z):
            return stats.norm.pdf(z) * tail((index - share**0.5 * z) / (1 - share) ** 0.5) ** 2

        return integrate.quad(squared, 0, 10, epsabs=0)[0] / 1e-6

    assert sobol.first_order == pytest.approx([closed(0.64), closed(0.36), 0], abs=0.02)
    assert sobol.total_order == pytest.approx([1 - closed(0.36), 1 - closed(0.64), 0], abs=0.02)


@pytest.mark.slow
def test_a_saved_result_and_other_inputs_keep_the_question(ratio, tmp_path):
    ratio.save(tmp_path / "ratio.pce")
    assert pce_sa.load(tmp_path / "ratio.pce").reliability().probability == pytest.approx(
        ratio.reliability().probability, rel=1e-3
    )
    weaker = ratio.what_if({"strength": stats.lognorm(0.15, scale=np.exp(-0.1))})
    assert_right(weaker.reliability(), tail(stats.norm.isf(1e-6) - 0.4))


@pytest.mark.slow
def test_a_steep_mode_is_found_behind_a_gentle_one():
    def worst(a, b, c, d):
        return max(0.5 * ((a + b) / 2**0.5 - 4), 2 * ((c - d) / 2**0.5 - 3.9))

    assert_right(aimed(worst, normal(*"abcd"), LimitState(above=0), 64), tail(4) + tail(3.9))


@pytest.mark.slow
@pytest.mark.parametrize(("law", "sign"), [(stats.gumbel_r(), 1), (stats.gumbel_l(), -1)])
def test_an_input_that_matters_only_far_out_in_a_long_tail_is_tried_there(law, sign):
    def worst(rare, **others):
        return max(sum(others.values()) / 20**0.5 - 4.5, 6 * (sign * rare - 10.5))

    inputs = normal(*"abcdefghijklmnopqrst") | {"rare": law}
    found = aimed(worst, inputs, LimitState(above=0), 38, rng=0)
    assert found.interval[0] < tail(4.5) + stats.gumbel_r.sf(10.5) < found.interval[1]
    assert not found.trusted and "another way" in found.advice


@pytest.mark.slow
def test_any_of_several_outputs_fails_on_either_side():
    limits = [LimitState("sum", above=5, below=-5.5), LimitState("gap", above=4.8)]
    limits.append(LimitState("steady", below=0))
    found = aimed(lambda a, b: {"sum": a + b, "gap": a - b, "steady": 1.0}, normal(*"ab"), limits)
    assert_right(found, tail(np.array([5, 5.5, 4.8]) / 2**0.5).sum())


@pytest.mark.slow
def test_a_series_fails_if_it_crosses_at_any_time():
    time = np.linspace(0, 2 * np.pi, 101)  # its peak is Rayleigh's
    found = aimed(
        lambda a, b: a * np.cos(time) + b * np.sin(time),
        normal(*"ab"),
        LimitState(above=4),
        56,
        time=time,
    )
    assert_right(found, np.exp(-8), 0.1)


@pytest.mark.slow
def test_dependent_and_discrete_inputs():
    marginals = normal(*"ab") | {"extra": stats.bernoulli(0.1)}
    inputs = pce_sa.Inputs(marginals, correlation={("a", "b"): 0.6})
    found = aimed(lambda a, b, extra: a + b + extra, inputs, LimitState(above=7))
    assert_right(found, [0.9, 0.1] @ tail(np.array([7, 6]) / 3.2**0.5))
    assert found.design_point["a"] == pytest.approx(found.design_point["b"], abs=0.05)


@pytest.mark.slow
def test_any_spill_over_a_floor():
    found = aimed(lambda a, b: max(a + b - 4.5, 0.0), normal(*"ab"), LimitState(above=0), 64)
    assert_right(found, tail(4.5 / 2**0.5))


@pytest.mark.slow
@any_findings
def test_runs_that_give_no_output_widen_the_interval():
    def diverges(a, b):
        return np.nan if a > 1.3 else a + b

    found = aimed(diverges, normal(*"ab"), LimitState(above=4))
    assert not found.trusted and "count as failures" in found.advice
    assert found.interval[0] < tail(4 / 2**0.5) and found.interval[1] > 0.5 * tail(1.3)


@pytest.mark.slow
@any_findings
def test_a_solver_that_breaks_down_only_beyond_the_limit_is_no_harm():
    x = 2.5 * special.ndtri(stats.qmc.LatinHypercube(2, rng=0).random(60))
    y = np.where(x.sum(axis=1) > 4.5, np.nan, x.sum(axis=1))
    result = pce_sa.fit({name: stats.norm(0, 2.5) for name in "ab"}, x, y)
    assert not result.quality().trusted
    assert_right(result.reliability(LimitState(above=2)), tail(2 / 12.5**0.5))
    assert result.calibrate(pce_sa.Measurements(0, 0.1)).trusted
    assert not result.calibrate(pce_sa.Measurements(5, 0.1)).trusted


@pytest.mark.slow
def test_noise_counts_towards_the_probability():
    def noisy(a, b, seed):
        return a + b + 0.4 * np.random.default_rng(seed).normal()

    found = aimed(noisy, normal(*"ab") | {"seed": pce_sa.RandomSeed()}, LimitState(above=4), 80)
    assert found.interval[0] < tail(4 / 2.16**0.5) < found.interval[1] < 3 * found.interval[0]


@pytest.mark.slow
def test_a_random_field_is_one_input():
    points = np.linspace(0, 1, 20)
    field = pce_sa.RandomField(points, mean=0, sd=1, length=0.7, kernel="gaussian")
    sd = np.sqrt(np.exp(-((np.subtract.outer(points, points) / 0.7) ** 2) / 2).mean() + 1)
    found = aimed(
        lambda load, a: load.mean() + a, {"load": field} | normal("a"), LimitState(above=5)
    )
    assert_right(found, tail(5 / sd), 0.1)
    assert found.design_point["load"].mean() + found.design_point["a"] == pytest.approx(5, abs=0.02)
    assert found.sobol().total_order.shape == (2,)


@pytest.mark.slow
def test_a_limit_beyond_a_bounded_output_is_never_reached():
    inputs = {"a": stats.uniform(), "b": stats.uniform()}
    found = aimed(lambda a, b: a + b**2, inputs, LimitState(above=2.5), 32)
    assert found.trusted and found.probability < 1e-9 and "below 1e-09" in str(found)
    assert found.design_point.isna().all() and np.isnan(found.sobol().total_order).all()


def test_a_limit_is_out_of_reach_only_if_it_is_far_beyond_the_errors_of_the_fit():
    inputs = {"a": stats.uniform(), "b": stats.uniform()}
    x = np.vstack([pce_sa.Sample(48).points(inputs), [1 - 1e-6, 0.5]])
    result = pce_sa.fit(inputs, x, np.tanh(4 * x[:, 0] - 2) + 0.03 * np.sin(400 * x[:, 1]))
    near, far = (result.reliability(LimitState(above=limit)) for limit in (1.3, 4))
    assert not near.trusted and near.interval[1] > 0.01 and "No run has reached" in near.advice
    assert far.trusted and far.interval[1] <= 1e-9


def test_an_output_that_seems_to_level_off_is_not_taken_to_stay_safe():
    x = pce_sa.Sample(48).points(inputs := normal(*"abc"))
    load = x.sum(axis=1) / np.sqrt(3)
    result = pce_sa.fit(inputs, x, np.tanh(load) + 0.003 * load)
    found = result.reliability(LimitState(above=np.tanh(4) + 0.003 * 4))
    assert found.probability > tail(4) and "No run has reached" in found.advice


def test_a_surrogate_that_runs_off_beyond_the_runs_is_not_sure_of_a_failure_there():
    def margin(x):
        return x.sum(axis=1) + 0.3 * np.sin(2 * x[:, 1]) - 6

    def running_off(x):
        return margin(x) + (x[:, 1] / 3.5).clip(max=0) ** 40

    x = pce_sa.Sample(32).points(inputs := normal(*"ab"))
    space = pce_sa.fit(inputs, x, margin(x))._record.space
    (mode,) = fit_modes(
        space, Margins(x, margin(x), np.zeros(32, int), 0, Rival(running_off, running_off(x)))
    )
    values, variance = mode.posterior(np.array([[0.0, -5.0]]))
    assert values[0, 0] < CAUTION * np.sqrt(variance[0])


@pytest.mark.slow
def test_a_limit_that_only_absurd_inputs_reach_is_trusted_to_be_negligible():
    x = pce_sa.Sample(40).points(inputs := normal(*"ab"))
    x[20:] *= 2.5
    x[-3:] = [[5, 5], [4.5, 5.5], [5.5, 4.5]]
    result = pce_sa.fit(inputs, x, x.sum(axis=1) + 0.3 * np.sin(x[:, 1]))
    found = result.reliability(LimitState(above=9.5))
    assert found.trusted and found.interval[1] <= 1e-9 and "very unlikely inputs" in found.advice


def test_a_failure_that_is_all_but_certain():
    assert_right(aimed(lambda a, b: a + b, normal(*"ab"), LimitState(above=-6), 32), 1 - 1.1e-5)


@pytest.mark.slow
def test_a_coarse_grid_does_not_vouch_for_a_tail():
    model, inputs = pce_sa.models.ishigami, pce_sa.models.ishigami_inputs()
    result = pce_sa.analyze(model, inputs, pce_sa.FullGrid(4), vectorized=True)
    assert not result.reliability(LimitState(above=10)).trusted


@pytest.mark.slow
def test_a_table_of_runs_answers_as_far_as_it_reaches():
    x = special.ndtri(stats.qmc.LatinHypercube(2, rng=0).random(30))
    result = pce_sa.fit(normal(*"ab"), x, x[:, 0] - x[:, 1])
    assert_right(result.reliability(LimitState(below=1)), 1 - tail(0.5**0.5), 0.01)
    with pytest.warns(pce_sa.AccuracyWarning, match="extrapolation.*larger budget"):
        rare = result.reliability(LimitState(above=6))
    assert not rare.trusted and "Not trusted" in str(rare.sobol())
    with pytest.raises(InputError, match="Say what fails"):
        result.reliability()


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: LimitState(), "needs above= or below="),
        (lambda: LimitState(0.1, above=1), "by keyword"),
        (lambda: LimitState(above=np.nan), "one finite number"),
        (lambda: LimitState(above=1, below=2), "above must be the larger"),
        (lambda: aimed(None, normal("a"), 0.1), "must be a LimitState"),
    ],
)
def test_a_wrong_limit_state_names_its_remedy(make, words):
    with pytest.raises(InputError, match=words):
        make()


@pytest.mark.parametrize("index", [4.3, -4.3])
@pytest.mark.parametrize("sd", [0.3, 1.0])
def test_a_few_doubtful_points_give_the_probability_wherever_the_limit_may_lie(index, sd):
    """The limit is at w = `index`, and the surrogate's error `sd` moves it."""
    w = np.sign(index) * np.linspace(-7, 8, 30000)
    state = np.stack([w - index, np.full_like(w, sd**2)], axis=1)[..., None]
    masses = stats.norm.pdf(w) * abs(w[1] - w[0])
    sample = Sample(Failure(None, (), ((0,),)), w[:, None], state, masses)
    rows, weights = _doubtful(sample, 2 * CAUTION, np.random.default_rng(0))
    for limit in abs(index) - sd * np.array([-0.5, 0.25, 0.5, 1, 2]):
        assert weights @ (np.sign(index) * w[rows] > limit) == pytest.approx(tail(limit), rel=0.05)
