"""What narrower or fixed inputs would give, with no new run."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pce_sa.arrays import Array, share_or_zero
from pce_sa.surrogate.error.margins import index_margins
from pce_sa.surrogate.fit import Fit


def changed_fit(fit: Fit, changes: Mapping[int, Any]) -> Fit:
    new, growth = fit.surrogate.under(changes)
    error = np.minimum(share_or_zero(growth * fit.error * fit.surrogate.variance, new.variance), 1)
    margins = index_margins(new.decomposition.shares, error)
    return replace(fit, surrogate=new, error=error, margins=margins, unresolved=())


def sd_if_halved(fit: Fit) -> Array:
    """The output's sd with each input's spread halved, over its sd now; NaN if it cannot be."""
    space, ratios = fit.surrogate.space, np.full(len(fit.surrogate.space), np.nan)
    free = [i for i, v in enumerate(space.variables) if not (v.discrete or i in space.dependent)]
    ratios[free] = np.sqrt(fit.surrogate.variance_if_halved(free, fit.layout.weights))
    return ratios
