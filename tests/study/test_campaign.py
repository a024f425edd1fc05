import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import any_findings, any_trust, indices

import pce_sa
from pce_sa import Campaign, FullGrid, InputError, SparseGrid, models

INPUTS = models.ishigami_inputs()


def ran(points):
    return points.assign(y=models.ishigami(points.x1, points.x2, points.x3))


@pytest.mark.slow
@pytest.mark.parametrize("dropped", [[], ["run_id"], ["x1", "x2", "x3"]])
def test_a_grid_comes_back_shuffled_in_parts_and_rounded(tmp_path, dropped):
    done = ran(Campaign(INPUTS, FullGrid(11), store=tmp_path).points()).sample(
        frac=1, random_state=0
    )
    for part in done[:700], done[600:]:
        campaign = Campaign(INPUTS, FullGrid(11), store=tmp_path)
        with pytest.raises(InputError, match="not back yet"):
            campaign.result()
        part.drop(columns=dropped).to_csv(
            tmp_path / "part.csv", index=False, sep=";", decimal=",", float_format="%.6g"
        )
        campaign.add(tmp_path / "part.csv")
    result = campaign.result()
    assert campaign.points().empty
    assert result.quality().method == "projection"
    assert_allclose(indices(result), models.ishigami_indices(), atol=1e-4)
    assert np.array_equal(
        indices(pce_sa.analyze(lambda **x: 1 / 0, INPUTS, FullGrid(11), store=tmp_path)),
        indices(result),
    )


@pytest.mark.slow
def test_a_budget_proposes_its_next_batch(tmp_path):
    campaign, sizes = Campaign(INPUTS, budget=60, store=tmp_path), []
    while len(points := campaign.points()):
        sizes.append(campaign.add(points, ran(points).y.to_numpy()))
    assert sizes == [32, 16, 12]
    assert_allclose(indices(campaign.result()), models.ishigami_indices(), atol=1e-3)


@any_trust
@any_findings
def test_faulty_rows_store_nothing_and_failed_runs_can_be_made_again(tmp_path):
    campaign = Campaign(INPUTS, SparseGrid(2), store=tmp_path)
    done = ran(campaign.points())
    for bad, message in [
        (done.assign(run_id=done.run_id.to_numpy()[::-1]), "sorted alone"),
        (done.assign(run_id="r123"), "no run of this study"),
        (done.drop(columns="run_id").assign(x1=0.123), "matches no point"),
        (pd.concat([done, done.assign(y=1)]), "already has other outputs"),
    ]:
        with pytest.raises(InputError, match=message):
            campaign.add(bad)
    assert campaign.status() == {"planned": 25, "done": 0, "failed": 0, "waiting": 25}
    campaign.add(done.assign(y=done.y.where(done.index != 4)))
    assert len(campaign.result().failed) == 1
    campaign.add(ran(campaign.points(failed=True)))
    assert not campaign.result().failed


def test_results_filled_into_the_points_file_are_not_overwritten(tmp_path):
    campaign = Campaign(INPUTS, FullGrid(1), store=tmp_path)
    campaign.points(tmp_path / "points.csv")
    ran(campaign.points(tmp_path / "points.csv")).to_csv(tmp_path / "points.csv", index=False)
    with pytest.raises(InputError, match="may hold results"):
        campaign.points(tmp_path / "points.csv")
