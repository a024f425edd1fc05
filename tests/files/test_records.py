"""Which columns of a random field's records are its points."""

import calendar

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pce_sa import InputError, RandomField
from pce_sa.files.records import read_records

RAIN = np.random.default_rng(0).uniform(20, 90, (30, 12)).round(1)
MONTHS, HEIGHTS = list(calendar.month_abbr[1:]), [f"h{k}" for k in range(12)]
POINTS = np.arange(12.0)


@pytest.fixture
def read(tmp_path):
    def records(frame, points=POINTS, units=("", "")):
        frame.to_csv(tmp_path / "rain.csv", index=False)
        return read_records(tmp_path / "rain.csv", points, *units)

    return records


@pytest.mark.parametrize("names", [MONTHS, HEIGHTS])
@pytest.mark.parametrize("label", ["year", "Year", "YR", "date", None])
@pytest.mark.parametrize("total", ["Total", "annual mean (mm)", "Annual", None])
def test_a_year_or_a_total_is_no_point(read, names, label, total):
    frame = pd.DataFrame(RAIN, columns=names)
    if total:
        frame[total] = RAIN.sum(axis=1)
    if label:
        frame.insert(0, label, np.arange(1990, 2020))
    assert_allclose(read(frame)[0], RAIN)
    field = RandomField.from_samples(frame)
    assert_allclose(field.modes, RandomField.from_samples(RAIN).modes)


def test_beside_a_time_each_column_is_a_record_but_for_their_mean(read):
    frame = pd.DataFrame({"time [min]": POINTS} | {f"r{k} [cm]": RAIN[k] for k in range(30)})
    values, points = read(frame.assign(Mean=RAIN.mean(axis=0)), None, ("mm", "s"))
    assert_allclose(values, 10 * RAIN)
    assert_allclose(points, 60 * POINTS)


def test_what_could_be_read_either_way_is_refused(read):
    with pytest.raises(InputError, match="either could be the records"):
        read(pd.DataFrame(RAIN[:12], columns=HEIGHTS).assign(year=np.arange(2000, 2012)))
    with pytest.raises(InputError, match="give mesh, points or stop"):
        read(pd.DataFrame(RAIN, columns=MONTHS).assign(year=np.arange(1990, 2020)), None)
