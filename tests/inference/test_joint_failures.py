"""Failures that need several limits to be passed."""

import pytest
from scipy import stats
from support import any_trust

import pce_sa
from pce_sa import InputError, LimitState

pytestmark = any_trust
tail = stats.norm.sf
INPUTS = dict.fromkeys("abc", stats.norm())
BOTH = LimitState("first", above=2.5) & LimitState("second", above=3)
# Both parts carry the load a, so they have the correlation 1/2.
EXACT = stats.multivariate_normal(cov=[[2, 1], [1, 2]]).cdf([-2.5, -3])


def parts(a, b, c):
    return {"first": a + b, "second": a + c, "third": c}


def assert_right(answer, exact):
    assert answer.trusted, answer.advice
    assert answer.interval[0] < exact < answer.interval[1]
    assert answer.probability == pytest.approx(exact, rel=0.05)


@pytest.fixture(scope="module")
def redundant():
    return pce_sa.analyze(parts, INPUTS, budget=40, limit_state=BOTH)


@pytest.mark.slow
def test_redundant_parts_have_the_bivariate_normal_probability(redundant):
    answer = redundant.reliability()
    assert_right(answer, EXACT)
    assert "first > 2.5 and second > 3" in repr(answer)
    # The nearest point of a + b = 2.5 and a + c = 3.
    assert answer.design_point.tolist() == pytest.approx([11 / 6, 2 / 3, 7 / 6], abs=0.03)
    assert answer.sobol().total_order.argmax() == 0


@pytest.mark.slow
def test_runs_go_where_both_are_near_their_limits(redundant):
    aimed = redundant.table()[24:]
    assert ((aimed["first"] > 2) & (aimed["second"] > 2.5)).mean() > 0.2


@pytest.mark.slow
def test_a_list_is_any_of_its_entries(redundant):
    """c < -2.8 and a + c > 3 all but exclude each other."""
    answer = redundant.reliability([BOTH, LimitState("third", below=-2.8)])
    assert_right(answer, EXACT + tail(2.8))


@pytest.mark.slow
def test_two_limits_on_one_output_are_a_band(redundant):
    band = LimitState("third", above=1) & LimitState("third", below=1.5)
    assert_right(redundant.reliability(band), tail(1) - tail(1.5))


@pytest.mark.slow
def test_it_is_saved_with_the_result(redundant, tmp_path):
    redundant.save(tmp_path / "saved.pcesa")
    again = pce_sa.load(tmp_path / "saved.pcesa").reliability()
    assert again.probability == pytest.approx(redundant.reliability().probability, rel=0.01)


STUDY = """
version = 1
[inputs]
a = { distribution = "normal", mean = 0, sd = 1 }
b = { distribution = "normal", mean = 0, sd = 1 }
c = { distribution = "normal", mean = 0, sd = 1 }
[model]
function = "model.py:parts"
[design]
budget = 32
[[limit_state]]
all = [{ output = "first", above = 2.5 }, { output = "second", above = 3 }]
"""


@pytest.mark.slow
def test_a_study_file_says_it_with_all(tmp_path):
    (tmp_path / "model.py").write_text(
        "def parts(a, b, c):\n    return {'first': a + b, 'second': a + c}\n"
    )
    (tmp_path / "study.toml").write_text(STUDY)
    assert_right(pce_sa.load_study(tmp_path / "study.toml").run().reliability(), EXACT)
    (tmp_path / "study.toml").write_text(STUDY + "above = 1\n")
    with pytest.raises(InputError, match="above does not go with all"):
        pce_sa.load_study(tmp_path / "study.toml")


def test_only_limit_states_are_joined():
    with pytest.raises(InputError, match="& joins a LimitState to another"):
        LimitState(above=1) & 2
