"""How far an answer can be trusted, in words."""

import numpy as np

from pce_sa.errors import listing
from pce_sa.record import Record
from pce_sa.report.statements import good_to, sentence, words
from pce_sa.report.text import stretches
from pce_sa.surrogate.fit import Fit
from pce_sa.surrogate.layout import Layout
from pce_sa.surrogate.verdict import IndexVerdict, judge
from pce_sa.trust.verdict import Verdict


def advice(verdict: Verdict, layout: Layout | None = None, *, is_final: bool = True) -> str:
    """The verdict on any answer, why, and what to try."""
    if verdict.trusted:
        return f"Trusted: {sentence(verdict.assurance)}."
    lead = "Not trusted." if is_final else "Not trusted yet."
    if isinstance(verdict, IndexVerdict) and verdict.aggregated_trusted:
        lead = (
            f"Not trusted at every {'place' if layout and layout.places else 'instant'}, but the "
            "aggregated indices are: they are good to about "
            f"{good_to(verdict.aggregated_half_width)}."
        )
    return f"{lead} {words([*verdict.caveats, *verdict.remedies], layout)}"


def advice_on_fit(fit: Fit, verdict: IndexVerdict) -> str:
    """With where the output is constant, or nearly."""
    layout, constant = fit.layout, np.flatnonzero(fit.surrogate.variance == 0)
    sentences = [advice(verdict, layout)]
    if len(constant) == len(fit.error):
        sentences = [] if verdict.trusted else sentences
        sentences.append("The output is constant, so its indices are undefined (`NaN`).")
    elif len(constant):
        sentences.append(
            f"The output is constant at {stretches(layout, constant)}, so its indices are "
            "undefined (`NaN`) there."
        )
    if fit.beats_projection:
        sentences.append(
            "The indices come from a regression on the runs, which does clearly better than "
            "the grid's projection (`result.projection`)."
        )
    if verdict.trusted and len(verdict.wide_minor):
        sentences.append(
            f"Where the output hardly varies, at {stretches(layout, verdict.wide_minor)}, "
            "the intervals are wide."
        )
    return " ".join(sentences)


def notes_of(record: Record) -> list[str]:
    """Whether its tolerance was met is read from the same verdicts as its trust."""
    if (tolerance := record.tolerance) is None:
        return list(record.notes)
    unmet = [name for name, fit in record.fits.items() if not judge(fit).meets(tolerance)]
    which = f" for {listing(unmet, 4)}" if len(unmet) < len(record.fits) else ""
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


def reason(fit: Fit) -> str:
    """For the verdict, to stand beside it."""
    verdict = judge(fit)
    if not fit.surrogate.variance.any() and verdict.trusted:
        return "It is constant."
    if verdict.trusted:
        return f"Its indices are good to {max(verdict.half_width, 1e-3):.1g} or so."
    reasons = words(verdict.caveats, fit.layout)
    if not verdict.aggregated_trusted:
        return reasons
    width = good_to(verdict.aggregated_half_width)
    return f"As a whole its indices are good to about {width}. {reasons}"
