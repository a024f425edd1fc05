import json

import numpy as np
import pytest
from scipy import stats
from support import Recorder, any_findings, any_trust, command_line

import pce_sa
from pce_sa import InputError, LimitState, Measurements

pytestmark = any_trust
INPUTS = {"a": stats.norm(), "b": stats.norm()}
LIMIT, EXACT = LimitState(above=5), stats.norm.sf(5 / 2**0.5)


def total(a, b):
    return a + b


@pytest.mark.slow
def test_a_finished_study_is_extended_and_no_run_is_repeated(tmp_path):
    model, store = Recorder(total), {"store": tmp_path / "runs", "version": 1}
    plain = pce_sa.analyze(model, INPUTS, budget=24, **store)
    assert not plain.reliability(LIMIT).trusted
    for _ in range(2):
        result = pce_sa.analyze(model, INPUTS, budget=40, limit_state=LIMIT, **store)
        assert len(model.points) == len(set(model.points)) == 40
    assert result.reliability().trusted and "24 of the runs were kept from before" in str(result)
    assert pce_sa.analyze(model, INPUTS, budget=24, **store).table().equals(plain.table())
    assert len(model.points) == 40


@pytest.mark.slow
def test_a_campaign_and_workers_take_the_same_points(tmp_path):
    options = {"budget": 32, "limit_state": LIMIT}
    campaign = pce_sa.Campaign(INPUTS, store=tmp_path / "runs", **options)
    while len(points := campaign.points()):
        campaign.add(points.assign(output=points["a"] + points["b"]))
    result = pce_sa.analyze(total, INPUTS, workers=2, **options)
    assert np.allclose(campaign.result().table()[["a", "b"]], result.table()[["a", "b"]])
    assert campaign.result().reliability().probability == pytest.approx(EXACT, rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    "question", [{"limit_state": LIMIT}, {"measurements": Measurements(1, 0.1)}]
)
def test_a_tolerance_ends_the_budget(question):
    result = pce_sa.analyze(total, INPUTS, budget=200, tolerance=0.2, **question)
    assert result.runs <= 48 and "tolerance of 0.2 was met" in " ".join(str(result).split())


@any_findings
def test_a_misnamed_output_is_told_at_once_and_loses_no_run(tmp_path):
    model = Recorder(lambda a, b: {"stress": a + b})
    options = {"budget": 8, "store": tmp_path / "runs", "version": 1}
    with pytest.raises(InputError, match=r"no output 'strss'.*stress"):
        pce_sa.analyze(model, INPUTS, limit_state=LimitState("strss", above=1), **options)
    assert len(model.points) <= 2
    pce_sa.analyze(model, INPUTS, limit_state=LimitState("stress", above=1), **options)
    assert len(model.points) == 8


STUDY = """
version = 1
[inputs]
a = { distribution = "normal", mean = 0, sd = 1 }
b = { distribution = "normal", mean = 0, sd = 1 }
[model]
function = "model.py:model"
[time]
stop = 1
count = 11
[outputs.peak]
of = "level"
take = "max"
[design]
budget = 40
[limit_state]
output = "peak"
above = 5
[measurements]
file = "seen.csv"
sd = 0.1
"""


@pytest.mark.slow
def test_a_study_file_asks_both_and_the_report_answers(tmp_path):
    (tmp_path / "study.toml").write_text(STUDY)
    (tmp_path / "seen.csv").write_text("time,level\n0.5,0.6\n1,1.2\n")
    (tmp_path / "model.py").write_text(
        "import numpy as np\n"
        "def model(a, b):\n"
        "    return {'level': (a + b) * np.linspace(0, 1, 11)}\n"
    )
    found = json.loads(command_line("run", "study.toml", "--json", cwd=tmp_path).stdout)
    assert found["reliability"]["probability"] == pytest.approx(EXACT, rel=0.1)
    assert found["calibration"]["trade_offs"][0]["correlation"] < -0.9
    page = (tmp_path / "study.html").read_text()
    assert "The probability of peak &gt; 5 is" in page and "What the data tell" in page
