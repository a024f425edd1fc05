"""The report is for someone who did not run the study, and does not program."""

import html
import re

import numpy as np
import pytest
from support import any_findings, any_trust, uniform

import pce_sa
from pce_sa import AdaptiveGrid, FullGrid, InputError, LimitState, Sample, SparseGrid
from pce_sa.report.plain import plain
from pce_sa.report.text import stretches
from pce_sa.surrogate.layout import Layout

TIME = np.linspace(0, 10, 41)
CODE = re.compile(r"`|\w\(\)|\w=|result\.|\bstore\b|coefficients|NaN|Grid\(|Sample\(|\d more\b")


def page_of(result, tmp_path):
    result.report(tmp_path / "page.html")
    return (tmp_path / "page.html").read_text()


def words_of(page):
    return html.unescape(re.sub(r"<style>.*</style>|<[^>]+>", " ", page, flags=re.DOTALL))


def bump(a, b, along=TIME):
    return a * along + b + 3 * np.sin(9 * a * b) * np.exp(-3 * (along - 7) ** 2)


@pytest.fixture(scope="module")
def partly():
    with pytest.warns(pce_sa.AccuracyWarning):
        result = pce_sa.analyze(bump, uniform("a", "b"), Sample(24), time=TIME, align=False)
    return result.annotated(units={"time": "s"})


@pytest.mark.slow
def test_only_the_doubtful_instants_are_marked(partly):
    sobol = partly.sobol()
    widths = np.ptp([*sobol.total_order_interval], axis=0).max(axis=0) / 2
    for ax in sobol.plot(), sobol.plot(kind="stacked"), partly.distribution().plot():
        (marks,) = [own for own in ax.collections if own.get_label() == "not trusted here"]
        spans = [path.vertices[:, 0] for path in marks.get_paths()]
        covered = np.any([(own.min() <= TIME) & (own.max() >= TIME) for own in spans], axis=0)
        assert covered[widths > 0.04].all() and not covered[TIME < 5].any()
        assert not ax.get_title("right")
    assert not partly.main_effect("a").plot().get_title("right")  # it is shown at t = 10
    assert re.search(r"at t = [\d.]+ to [\d.]+ s\.", partly.quality().advice)


@pytest.mark.slow
@any_trust
def test_only_the_doubtful_part_of_a_map_is_pale():
    points = np.array([(x, y) for x in TIME for y in (0, 1, 2)])
    result = pce_sa.analyze(
        lambda a, b: pce_sa.Field(points, bump(a, b, points[:, 0])),
        uniform("a", "b"),
        Sample(24),
        align=False,
    )
    ax = result.plot()
    assert ax.get_title("right").startswith("pale parts")
    colours = ax.collections[0].get_facecolor().reshape(-1, 3, 4)[:, 0, :3]
    x = np.array([path.vertices[:, 0].mean() for path in ax.collections[0].get_paths()])
    pale = colours.min(axis=1) > 0.6
    assert pale[abs(x - 7) < 0.3].all() and not pale[x < 5].any()


def test_a_fault_of_the_whole_is_still_stamped(partly):
    with pytest.warns(pce_sa.AccuracyWarning):
        wider = partly.what_if({"a": 3.0})
    assert wider.sobol().plot().get_title("right") == "not trusted\n"


def test_scattered_instants_are_counted_and_bounded():
    layout = Layout((100,), np.arange(100.0), time_unit="h")
    assert stretches(layout, np.array([3, 4, 50])) == "t = 3 to 4 h and t = 50 h"
    assert stretches(layout, np.arange(6, 90, 8)) == "11 of the 100 instants, within t = 6 to 86 h"


@any_trust
@any_findings
@pytest.mark.slow
def test_the_report_holds_no_code(partly, tmp_path):
    def spiked(a, b):
        return {"spiked": a + b + 50 * (a > 0.93), "rough": np.sin(25 * a * b), "flat": 1.0}

    inputs = uniform("a", "b")
    for result in (
        partly,
        pce_sa.analyze(spiked, inputs, FullGrid([4, 3])),
        pce_sa.analyze(lambda a, b: a + b, inputs, Sample(12), limit_state=LimitState(above=1.9)),
    ):
        assert CODE.findall(words_of(page := page_of(result, tmp_path))) == []
    assert 'alt="Regression importance' in page and 'alt="Morris screening' in page


@pytest.mark.slow
@any_trust
def test_advice_names_one_number_of_runs():
    result = pce_sa.analyze(lambda a, b, c: np.sin(99 * a * b) + c, uniform(*"abc"), budget=40)
    assert result.quality().runs_needed(0.04) > 160
    assert re.findall(r"budget=(\d+)|(\d+) runs", result.quality().advice) == [("160", "")]


@pytest.mark.parametrize(
    "design",
    [
        FullGrid(3),
        FullGrid([3, 4]),
        FullGrid({"a": 2, "b": 3}),
        SparseGrid(3, "leja", weights={"a": 2}),
        SparseGrid(3, weights=(1, 2)),
        AdaptiveGrid(50, tolerance=0.1),
        Sample(9),
    ],
    ids=repr,
)
def test_every_design_has_its_words(design):
    assert re.fullmatch(r"Try an? [^()=]+ \(9 runs\)\.", plain(f"Try {design} (9 runs)."))


@any_trust
@pytest.mark.slow
def test_several_outputs_open_on_a_finding_a_picture_and_reasons(tmp_path):
    def model(a, b):
        return {"one": a + b / 3, "two": b + a / 3, "three": 2 * a, "rough": abs(b - 0.2)}

    page = page_of(pce_sa.analyze(model, uniform("a", "b"), FullGrid(3)), tmp_path)
    opening = page[page.index("<main>") : page.index("<nav")]
    assert "a matters most for one and three; b for two." in opening and "<img" in opening
    tied = pce_sa.analyze(lambda a, b: {"sum": a + b, "gap": a - b}, uniform("a", "b"), FullGrid(3))
    assert "a and b matter most for both outputs." in page_of(tied, tmp_path)
    assert re.search(r"rough is not\. .*may be off by", opening)


@pytest.mark.slow
def test_units_and_descriptions_reach_the_report_and_the_saved_file(tmp_path):
    bare = pce_sa.analyze(lambda a, b: {"sag": a + 2 * b}, uniform("a", "b"), FullGrid(3))
    first = bare.annotated(title="Shelf", units={"sag": "mm"}, descriptions={"a": "<the load>"})
    first.annotated(units={"a": "kg"}, thresholds={"sag": 0}).save(tmp_path / "saved")
    words = words_of(page_of(result := pce_sa.load(tmp_path / "saved"), tmp_path))
    assert "Shelf" in words and "<the load>" in words and "exceeds 0 mm is 50%" in words
    assert result.main_effect("a").plot().get_xlabel() == "a (kg)" and "mm" not in str(bare).split()
    for given, message in (
        ({"units": {"sog": "mm"}}, "Did you mean 'sag'"),
        ({"units": "mm"}, "a dict by name"),
        ({"descriptions": {"a": 3}}, "must be text"),
        ({"thresholds": {"a": 1}}, "cannot be given for 'a'"),
        ({"thresholds": {"sag": np.nan}}, "finite"),
    ):
        with pytest.raises(InputError, match=message):
            bare.annotated(**given)
