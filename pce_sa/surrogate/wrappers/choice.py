"""The selector: which composition of wrappers and a regressor predicts held-out runs best."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pce_sa.arrays import Array
from pce_sa.surrogate.alignment.fit import aligned
from pce_sa.surrogate.regression.bayesian import Bayesian, Screening
from pce_sa.surrogate.regression.stationary import Stationary
from pce_sa.surrogate.training import Fitted, Learner, Training, tried
from pce_sa.surrogate.tuning import ADVANTAGE, RESOLVED, SAMPLED_COLUMNS, SHORTLIST
from pce_sa.surrogate.validation import JUMP_WEIGHT, CrossValidation, Validated
from pce_sa.surrogate.wrappers.clip import clipped
from pce_sa.surrogate.wrappers.envelope import envelope
from pce_sa.surrogate.wrappers.leading import on_leading_modes
from pce_sa.surrogate.wrappers.regimes import regimes
from pce_sa.surrogate.wrappers.series import ROOTS, rooted, scaled
from pce_sa.surrogate.wrappers.transform import transformed

# Those that are quick to rule out come first. Leave-one-out errors flatter a fit with free
# directions, so they count this many times; those of a rescaled series count twice.
SHAPES: dict[Learner, float] = {
    clipped(Bayesian()): 1,
    transformed(Bayesian()): 1,
    on_leading_modes(regimes(Bayesian())): 1,
    on_leading_modes(envelope(Bayesian())): 1,
    on_leading_modes(Stationary()): 1,
    on_leading_modes(Stationary(1)): 2,
    on_leading_modes(Stationary(2)): 3,
    on_leading_modes(transformed(Stationary())): 1.5,
}


def _rescalings(inner: Learner) -> list[Learner]:
    return [clipped(inner), scaled(inner), *(rooted(inner, degree) for degree in ROOTS)]


def _learners(runs: Training, rescale: bool, bar: float) -> Iterator[tuple[Learner, float]]:
    if runs.y.shape[1] == 1:
        yield from SHAPES.items()
        return
    yield aligned(Bayesian(), bar), 1
    if rescale and runs.y.shape[1] <= SAMPLED_COLUMNS:
        quick: Learner = Screening(runs)
        fits = (tried(learner, runs) for learner in [quick, *_rescalings(quick)])
        plain, *errors = (runs.mse(fit.left_out) if fit else np.inf for fit in fits)
        if min(errors) < ADVANTAGE * plain:
            yield _rescalings(Bayesian())[int(np.argmin(errors))], 2


def best_composition(
    runs: Training, validate: CrossValidation, plain: Array, bar: float, rescale: bool
) -> Validated | None:
    """The best whose mean square error is below `bar`. `plain` are the plain fit's held-out values.

    Leave-one-out errors rank the compositions, and the first few face the folds.
    """
    screened: list[tuple[float, Fitted]] = []
    for learner, handicap in _learners(runs, rescale, bar):
        if fitted := tried(learner, runs):
            mse = handicap * runs.mse(fitted.left_out)
            mse += JUMP_WEIGHT * fitted.jump_error(validate.probes)
            screened.append((mse, replace(fitted, again=fitted.again or learner)))
            if mse < RESOLVED * runs.variance:
                break
    best = None
    for hoped, fitted in sorted(screened, key=lambda each: each[0])[:SHORTLIST]:
        if hoped < bar / (2 if best else 1):
            for best in validate(runs, [fitted], otherwise=plain, bar=bar):
                bar = best.mse
    return best
