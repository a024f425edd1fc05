"""How far a fit can be trusted, in words."""

import numpy as np

from pce_sa.arrays import Array
from pce_sa.errors import listing
from pce_sa.record import Record
from pce_sa.report.text import percent, stretches
from pce_sa.surrogate.fit import Fit
from pce_sa.surrogate.verdict import MAX_ERROR, Verdict, judge

# Code for programmers stands as (`this`), which `plain` leaves out of a report.
AFTER = (
    "If the series ends for a reason, say what it is from then on "
    '(`Series(..., after="hold"), or after in a study file`), or study a shorter time.'
)
UNAIMED = (
    "Runs that are placed for a failure or for measurements do little for the indices. For those, "
    "run the study again without that aim; the runs that were kept are reused."
)
SPREAD_OUT = "Add runs that vary all inputs at once (`the points of Sample(n)`)."
_DERIVE = "its peak, its time or its integral can be studied with no new run (`result.derive`)"


def remedy(fit: Fit, next_design: str, align: bool, needed: int | None, forecast: bool) -> str:
    """What to try. With a `forecast`, `needed` are the runs that would do, if any would."""
    verdict, series = judge(fit), fit.layout.time is not None
    if forecast and needed is None:
        next_design = (
            "More runs will hardly help: the error has stopped falling. If the model is "
            "stochastic, declare its seed as an input (`RandomSeed`); else look for solver noise."
        )
    elif not forecast and (not series or verdict.caveats):
        return f"{next_design} If that does not help, the output may be noisy or have a jump."
    if not series or verdict.error <= MAX_ERROR:
        use = "Rely on the aggregated ones (`aggregated()`); read each instant with its interval. "
        return use * (series and verdict.aggregated_trusted) + next_design
    if not align:
        allow = "allow the runs to be aligned in time (`align=True`)"
        return f"If features of the series move from run to run, {allow}. {next_design}"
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
            f"{good_to(verdict.half_width)}."
        ]
    else:
        sentences = []
    if len(constant):
        where = "" if len(constant) == len(fit.error) else f" at {stretches(layout, constant)}"
        sentences.append(
            f"The output is constant{where}, so its indices are undefined "
            f"(`NaN`){' there' * bool(where)}."
        )
    if verdict.trusted and len(verdict.wide_minor):
        sentences.append(
            f"Where the output hardly varies, at {stretches(layout, verdict.wide_minor)}, "
            "the intervals are wide."
        )
    return " ".join(filter(None, sentences))


def notes_of(record: Record) -> list[str]:
    """Whether its tolerance was met is read from the same verdicts as its trust."""
    if (tolerance := record.tolerance) is None:
        return list(record.notes)
    unmet = [name for name, fit in record.fits.items() if not judge(fit).meets(tolerance)]
    which = f" for {listing(unmet, 4)}" * (len(unmet) < len(record.fits))
    if not unmet:
        note = f"The tolerance of {tolerance:g} was met after {record.runs} runs."
    elif record.stopped_early:
        note = (
            f"The study stopped after {record.runs} runs, short of the tolerance of {tolerance:g}"
            f"{which}; give a smaller one to go on."
        )
    else:
        note = f"The budget was spent before the tolerance of {tolerance:g} was reached{which}."
    return [*record.notes, note]


def exceedance_advice(
    event: Fit, verdict: Verdict, threshold: float, values: Array
) -> tuple[bool, str]:
    """Whether it is trusted, and why. `values` are the output's own in the runs."""
    low, high = np.nanmin(values), np.nanmax(values)
    if not event.surrogate.variance.any():
        return (
            False,
            f"The surrogate never crosses {threshold:g}, so the indices are undefined (`NaN`).",
        )
    if not low <= threshold < high:
        return False, (
            f"Not trusted. The threshold lies beyond the runs, which gave {low:.4g} to {high:.4g}; "
            "check it with runs in that tail."
        )
    if verdict.trusted:
        return True, f"Trusted: the indices are good to about {good_to(verdict.half_width)}."
    return False, " ".join([*_distrust(event, verdict), "Read them with their intervals."])


def reason(fit: Fit) -> str:
    """For the verdict, to stand beside it."""
    verdict = judge(fit)
    if not fit.surrogate.variance.any() and verdict.trusted:
        return "It is constant."
    if verdict.trusted:
        return f"Its indices are good to {max(verdict.half_width, 1e-3):.1g} or so."
    whole = f"As a whole its indices are good to about {good_to(verdict.aggregated_half_width)}."
    return " ".join([whole] * verdict.aggregated_trusted + _faults(fit, verdict))


def good_to(half_width: float) -> str:
    return f"{max(half_width, 1e-12):.1g}"


def _distrust(fit: Fit, verdict: Verdict) -> list[str]:
    if not verdict.aggregated_trusted:
        return ["Not trusted.", *_faults(fit, verdict)]
    return [
        f"Not trusted at every {'place' if fit.layout.places else 'instant'}, but the "
        f"aggregated indices are: they are good to about {good_to(verdict.aggregated_half_width)}.",
        *_faults(fit, verdict),
    ]


def _faults(fit: Fit, verdict: Verdict) -> list[str]:
    sentences = list(verdict.caveats)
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
