"""Choose the landmarks and the warping that predict left-out runs best."""

from dataclasses import dataclass, fields, replace

import numpy as np

from pce_sa.arrays import Array
from pce_sa.surrogate.alignment.clock import Warping
from pce_sa.surrogate.alignment.landmarks import RULES, Rule, landmark_table
from pce_sa.surrogate.alignment.registration import Registrar
from pce_sa.surrogate.tuning import SHORTLIST


@dataclass(frozen=True, eq=False)
class Scheme:
    rule: Rule
    warping: Warping
    landmarks: Array
    squares: float  # of the leave-one-out errors


def ranked_schemes(registrar: Registrar) -> list[Scheme]:
    """The best warping of each of the best rules."""

    def scored(rule: Rule, warping: Warping, landmarks: Array) -> Scheme:
        predicted = registrar.screened(landmarks, rule.repeats, warping)
        return Scheme(rule, warping, landmarks, registrar.runs.mse(predicted))

    schemes: list[Scheme] = []
    for rule in RULES:
        table = landmark_table(rule, registrar.curves, registrar.typical)
        if table is not None and not any(np.array_equal(table, s.landmarks, True) for s in schemes):
            schemes.append(scored(rule, Warping(stretch_after=rule.repeats), table))
    best = sorted(schemes, key=lambda scheme: scheme.squares)[:SHORTLIST]
    for k, scheme in enumerate(best):
        for option in reversed(fields(Warping)):
            flipped = {option.name: not getattr(scheme.warping, option.name)}
            other = scored(scheme.rule, replace(scheme.warping, **flipped), scheme.landmarks)
            best[k] = scheme = min(scheme, other, key=lambda each: each.squares)
    return sorted(best, key=lambda scheme: scheme.squares)
