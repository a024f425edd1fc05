"""Run cases with whichever pce_sa is on the path, and keep what it said.

python benchmarks/measure.py FOLDER NAME ...
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
os.environ["LOKY_MAX_CPU_COUNT"] = "1"

import pickle
import sys
import time
import warnings
from pathlib import Path

import numpy as np
from cases import LEVELS, case


def path_of(folder, name):
    return Path(folder, f"{name.replace('/', '_')}.pickle")


def _indices(sobol):
    """(estimate | low | high, first | total, d, columns)."""
    bounds = np.stack([sobol.first_order_interval, sobol.total_order_interval], axis=1)
    found = np.array([[sobol.first_order, sobol.total_order], *bounds])
    return np.nan_to_num(found.reshape(*found.shape[:3], -1))


def measured(study):
    truths, start = study.truths, time.process_time()
    result, found = study.run(), {}
    for output in truths:
        sobol, quality = result.sobol(output), result.quality(output)
        found[output] = {
            "instants": _indices(sobol),
            "aggregated": _indices(sobol.aggregated()),
            "outranks": getattr(sobol.aggregated(), "outranks", None),
            "weights": result._of(output).layout.weights,
            "trusted": quality.trusted,
            "aggregated_trusted": quality.aggregated_trusted,
            "stated": quality.error,
            "form": f"{quality.method}: {result._of(output).surrogate.description}",
        }
    seconds = time.process_time() - start
    for output, truth in truths.items():
        found[output] |= {"seconds": seconds / len(truths), "truth": vars(truth) | {"x": 0, "y": 0}}
        found[output] |= {"x": result._record.x, "y": result._record.values[output]}
        if truth.y is not None:
            weights = found[output]["weights"]
            residuals = result.predict(truth.x, output).reshape(truth.y.shape) - truth.y
            squares = (residuals**2).mean(axis=0) @ weights
            found[output]["missed"] = squares / (truth.y.var(axis=0) @ weights)
        if (
            truth.y is not None
            and hasattr(result, "prediction_interval")
            and not result._record.space.seeds
        ):
            low, high = result.prediction_interval(truth.x, output).reshape(2, *truth.y.shape)
            slack = 1e-6 * abs(truth.y)  # the references are in single precision
            found[output]["predicted"] = np.mean(
                (low - slack <= truth.y) & (truth.y <= high + slack)
            )
    if study.quantiles and hasattr(result, "prediction_interval"):
        levels, spread = study.quantiles(), result.distribution(samples=2**17)
        found["y"]["exceedance"] = spread.exceedance_interval(levels) / (1 - LEVELS)
        found["y"]["quantiles"] = spread.quantile_interval(LEVELS) - levels
    return found


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    folder, *wanted = sys.argv[1:]
    Path(folder).mkdir(parents=True, exist_ok=True)
    for name in wanted:
        if not path_of(folder, name).exists():
            path_of(folder, name).write_bytes(pickle.dumps(measured(case(name))))
