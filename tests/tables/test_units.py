"""Units in the cells that `fit` is given from Python."""

import chaospy as cp
import numpy as np
import pytest

import pce_sa
from pce_sa.errors import InputError

LOADS = np.linspace(1, 2, 30)


def in_kilonewtons(values):
    return np.array([f"{value} kN" for value in values], object)


@pytest.mark.parametrize("bare", ["1500", 1500.0])
@pytest.mark.parametrize("column", ["load", "force"])
def test_a_bare_number_among_quantities_is_refused(column, bare):
    cells = {"load": in_kilonewtons(LOADS), "force": in_kilonewtons(2 * LOADS)}
    cells[column][3] = bare
    with pytest.raises(InputError, match=f"'{column}'.*kN"):
        pce_sa.fit({"load": cp.Uniform(1, 2)}, {"load": cells["load"]}, {"force": cells["force"]})


@pytest.mark.filterwarnings("ignore:.*failed")
@pytest.mark.parametrize("missing", [None, np.nan, "nan"])
def test_a_failed_run_needs_no_unit(missing):
    force = in_kilonewtons(2 * LOADS)
    force[3] = missing
    result = pce_sa.fit({"load": cp.Uniform(1, 2)}, {"load": LOADS}, {"force": force})
    assert result.mean() == pytest.approx(3)
