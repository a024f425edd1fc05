import os
import subprocess

# Tests run side by side on few cores; threaded BLAS would only fight over them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("LOKY_MAX_CPU_COUNT", "1")
os.environ["MPLBACKEND"] = "Agg"

import no_skips
import numpy as np
import psutil
import pytest
from hypothesis import HealthCheck, settings

import pce_sa
from pce_sa import models

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_configure(config):
    config.pluginmanager.register(no_skips)


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """One more than the cores, since many tests only wait for other processes."""
    return min(psutil.cpu_count(logical=True), 8) + 1


def pytest_collection_modifyitems(items):
    """The longest first, so that no core is idle at the end."""
    longest = "test_examples", "test_docs", "test_shapley"
    items.sort(key=lambda item: (item.path.stem not in longest, "slow" not in item.keywords))


@pytest.fixture
def mounted(tmp_path):
    points = []

    def mount(*command):
        points.append(tmp_path / f"mount{len(points)}")
        points[-1].mkdir()
        if subprocess.run([*command, points[-1]], capture_output=True).returncode:
            pytest.skip(f"this user cannot run {command[0]}")
        return points[-1]

    yield mount
    for point in points:
        subprocess.run(["umount", "--lazy", point], capture_output=True)


@pytest.fixture(scope="session")
def ishigami():
    return pce_sa.analyze(
        models.ishigami, models.ishigami_inputs(), pce_sa.FullGrid(14), vectorized=True
    )


@pytest.fixture(scope="session")
def oscillator():
    time = np.linspace(0, 20, 201)
    return pce_sa.analyze(
        models.oscillator,
        models.oscillator_inputs(),
        pce_sa.SparseGrid(5),
        time=time,
        vectorized=True,
    )
