"""How far a fit can be trusted, in words."""

import numpy as np

from pce_sa.report.text import percent, stretches
from pce_sa.surrogate.fit import Fit
from pce_sa.surrogate.quality import MAX_ERROR, Verdict, judge

AFTER = (
    'If the series ends for a reason, say what it is from then on, with Series(..., after="hold") '
    "or a number (after in a study file); or shorten time."
)
_DERIVE = "result.derive gives indices of its peak, its time or its integral with no new run"


def remedy(fit: Fit, next_design: str, align: bool) -> str:
    """What to try. `next_design` names more runs, which do not always help."""
    verdict = judge(fit)
    if fit.layout.time is None or verdict.caveats:
        return f"{next_design} If that does not help, the output may be noisy or have a jump."
    if verdict.aggregated_trusted:
        return f"Use aggregated(), and read those instants with their intervals. {next_design}"
    if verdict.error <= MAX_ERROR:
        return next_design
    if not align:
        return f"If features of the series move from run to run, allow align=True. {next_design}"
    return (
        "If the series has noise, or features that move apart from each other, more runs help "
        f"little; {_DERIVE}. Otherwise: {next_design}"
    )


def advice(fit: Fit, verdict: Verdict) -> str:
    layout, constant = fit.layout, np.flatnonzero(fit.surrogate.variance == 0)
    if not verdict.trusted:
        sentences = [*_distrust(fit, verdict), fit.remedy]
    elif len(constant) < len(fit.error):
        sentences = [
            f"Trusted: the surrogate misses {'about ' * (verdict.error >= 1e-6)}"
            f"{percent(verdict.error)} of the variance, and the indices are good to about "
            f"{max(verdict.half_width, 1e-12):.1g}."
        ]
    else:
        sentences = []
    if len(constant):
        where = "" if len(constant) == len(fit.error) else f" at {stretches(layout, constant)}"
        sentences.append(
            f"The output is constant{where}, so its indices are undefined "
            f"(NaN){' there' * bool(where)}."
        )
    if verdict.trusted and len(verdict.wide_minor):
        sentences.append(
            f"Where the output hardly varies, at {stretches(layout, verdict.wide_minor)}, "
            "the intervals are wide."
        )
    return " ".join(filter(None, sentences))


def _distrust(fit: Fit, verdict: Verdict) -> list[str]:
    sentences = ["Not trusted.", *verdict.caveats]
    if verdict.aggregated_trusted:
        sentences = [
            "Not trusted at every instant, but the aggregated indices are: they are good to about "
            f"{max(verdict.aggregated_half_width, 1e-12):.1g}."
        ]
    if not verdict.error <= MAX_ERROR:
        sentences.append(f"The surrogate misses about {verdict.error:.0%} of the variance.")
    if len(verdict.wide):
        where = f" at {stretches(fit.layout, verdict.wide)}" if fit.layout.shape else ""
        width = f"{'up to ' * bool(where)}{verdict.half_width:.2f}"
        width = width if verdict.half_width < 0.5 else "0.50 or more"
        sentences.append(f"An index may be off by {width}{where}.")
    elif not verdict.caveats and verdict.error <= MAX_ERROR:
        sentences.append(f"An aggregated index may be off by {verdict.aggregated_half_width:.2f}.")
    return sentences
