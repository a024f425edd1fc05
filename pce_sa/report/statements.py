"""The words for each caveat, remedy and assurance.

Code for programmers stands as (`this`), which `plain` leaves out of a report.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from pce_sa.errors import StudyWarning, listing, warn
from pce_sa.report.text import in_words, percent, stretches
from pce_sa.surrogate.layout import Layout
from pce_sa.trust.statements import Assurance, Caveat, Doubt, Grounds, Remedy, Step

Statement = Caveat | Remedy | Assurance
NAMED_PAIRS, NAMED_MISMATCHES = 3, 4
FAR_MISS = 3.0  # sd, from which a measurement is named
_REUSE = ", which reuses these runs if they were kept"
_EXTRAPOLATED = "the surrogate is extrapolated"


def words(statements: Iterable[Statement], layout: Layout | None = None) -> str:
    """`layout` names the instants or places that a statement is confined to."""
    return " ".join(sentence(statement, layout) for statement in statements)


def sentence(statement: Statement, layout: Layout | None = None) -> str:
    data = dict(statement.data)
    if "text" in data:
        return str(data["text"])
    if (columns := data.pop("columns", None)) is not None:
        data["where"] = stretches(layout, np.array(columns)) if layout and layout.shape else ""
    wording = _WORDS[statement.kind]
    if callable(wording):
        return wording(**data)
    return wording.format(
        **{k: listing(v, 6) if isinstance(v, list) else v for k, v in data.items()}
    )


def warn_of(caveat: Caveat) -> None:
    warn(sentence(caveat), StudyWarning)


def good_to(half_width: float) -> str:
    return f"{max(half_width, 1e-12):.1g}"


def _wide_index(half_width: float, where: str) -> str:
    width = f"{half_width:.2f}" if half_width < 0.5 else "0.50 or more"
    if not where:
        return f"An index may be off by {width}."
    return f"An index may be off by {'up to ' if half_width < 0.5 else ''}{width} at {where}."


def _by_a_factor(factor: float) -> str:
    return f"a factor of {factor:.2g}" if factor < 100 else "orders of magnitude"


def _few_records(
    counts: Mapping[str, int], half_width: float | None = None, factor: float | None = None
) -> str:
    known = [
        f"the {count:,} records of {in_words([n for n in counts if counts[n] == count], 4)}"
        for count in dict.fromkeys(counts.values())
    ]
    open_by = f"an index open by {half_width:.2f}" if half_width is not None else ""
    open_by = open_by or f"the probability open by {_by_a_factor(factor or np.inf)}"
    return f"On their own, {in_words(known)} leave {open_by}."


def _more_records(times: float, alone: bool) -> str:
    how_many = f"about {max(times, 2):.0f} times as many" if times < 50 else "far more"
    if alone:
        return f"More runs will not help: it takes {how_many} records, or a law that is known."
    return f"Besides runs, it takes {how_many} records, or a law that is known."


def _aliased(pairs: Sequence[Sequence[Mapping[str, int]]], count: int) -> str:
    def term(degrees: Mapping[str, int]) -> str:
        return "·".join(f"{name}²" if degree == 2 else name for name, degree in degrees.items())

    named = ", of ".join(" and ".join(map(term, pair)) for pair in pairs[:NAMED_PAIRS])
    more = f", nor those of {count - NAMED_PAIRS} more pairs" if count > NAMED_PAIRS else ""
    return f"In these runs the effects of {named} cannot be told apart{more}."


_MISMATCHES = {
    "outside": "{outside} of {runs} values of {inputs} lie outside its declared range",
    "sum": "{inputs} do not sum to one",
    "field": "the values of {inputs} do not have its declared sd and correlation",
    "labels": "some labels of {inputs} appear in no run",
    "constant": "{inputs} has the same value in every run",
    "law": "the values of {inputs} do not follow its declared distribution",
    "joint law": "the values of {inputs} do not follow its declared joint distribution",
    "correlation": "{pair} are correlated in the runs other than as declared",
}


def _other_inputs(mismatches: Sequence[Mapping[str, Any]]) -> str:
    clauses = []
    for mismatch in mismatches[:NAMED_MISMATCHES]:
        names = mismatch["inputs"]
        named = {"inputs": listing(names), "pair": " and ".join(map(repr, names))}
        clauses.append(_MISMATCHES[mismatch["what"]].format(**{**mismatch, **named}))
    return f"The runs do not follow the declared inputs: {'; '.join(clauses)}."


def _cluster(region: Sequence[Mapping[str, Any]], failed: int, runs: int) -> str:
    def condition(name: str, is_field: bool, **side: Any) -> str:
        name = f"the first mode of {name}" if is_field else name
        if "label" in side:
            return f"{name} is {side['label']!r}"
        if "high" not in side:
            return f"{name} >= {side['low']:.4g}"
        above = f"{side['low']:.4g} <= " if "low" in side else ""
        return f"{above}{name} <= {side['high']:.4g}"

    return (
        f"Failures cluster where {' and '.join(condition(**side) for side in region)}: {failed} of "
        f"the {runs} runs there failed, so {_EXTRAPOLATED} in that region."
    )


def _wide_posterior(error: float) -> str:
    size = f"{error:.1f} of its sd" if error < 1 else "its whole sd or more"
    return f"The surrogate's error may move the posterior by {size}."


def _no_match(is_too_far: bool, worst: str, miss: float) -> str:
    how = f"misses {worst} by {miss:.2g} sd"
    if not is_too_far:
        how = "stays above or below them for long stretches"
    elif miss < FAR_MISS:
        how = "misses many of them, or needs very unlikely inputs"
    return (
        f"The model cannot match the measurements: at best it {how}. Check their units and sd, the "
        "inputs' ranges, and the model. The draws are widened, and show only where it comes "
        "nearest."
    )


def _finer_grid(grid: str, runs: int, reuses: bool = False) -> str:
    return f"Try {grid} ({runs:,} runs){_REUSE if reuses else ''}."


def _off_the_grid(runs: int, design: str, extra: int, finer: str = "", size: int = 0) -> str:
    return (
        f"Try {runs:,} further runs off the grid (`analyze(..., {design}, reuse=result), or "
        f"extra = {extra} under [design] in a study file`). They add to these"
        f"{f'; {finer} would take {size:,} in all' if finer else ''}."
    )


def _fit(error: float, half_width: float) -> str:
    missed = f"about {percent(error)}" if error >= 1e-6 else percent(error)
    return (
        f"the surrogate misses {missed} of the variance, and the indices are good to about "
        f"{good_to(half_width)}"
    )


_WORDS: dict[Doubt | Step | Grounds, str | Callable[..., str]] = {
    Doubt.MISSED_VARIANCE: "The surrogate misses about {error:.0%} of the variance.",
    Doubt.WIDE_INDEX: _wide_index,
    Doubt.WIDE_AGGREGATE: "An aggregated index may be off by {half_width:.2f}.",
    Doubt.WIDE_PROBABILITY: lambda factor: f"The probability may be off by {_by_a_factor(factor)}.",
    Doubt.WIDE_POSTERIOR: _wide_posterior,
    Doubt.FEW_RECORDS: _few_records,
    Doubt.FEW_NODES: "The grid has too few points along {inputs} to judge its own error.",
    Doubt.NO_INTERACTIONS: (
        "The grid never varies two inputs together, so it cannot see interactions."
    ),
    Doubt.CONSTANT_ON_GRID: (
        "The output is constant on the grid, which never varies all inputs together."
    ),
    Doubt.VARIES_OFF_GRID: "The output is constant on the grid but not off it.",
    Doubt.SEEMS_LINEAR: (
        "The output looks exactly linear in {inputs}, but three points cannot tell a line from an "
        "odd curve such as a sine."
    ),
    Doubt.DIVERGES: "The surrogate swings far wider than the runs do, so it diverges.",
    Doubt.FEW_RUNS: "{runs} runs are too few to judge {inputs} inputs.",
    Doubt.FEW_LEVELS: (
        "The runs hold too few different values of {inputs} to show the effect between them."
    ),
    Doubt.NOT_VARIED_TOGETHER: (
        "The runs do not vary {inputs} together, so they cannot show interactions."
    ),
    Doubt.ALIASED: _aliased,
    Doubt.CLUSTERED: (
        "The runs lie close to each other, as along paths or in clusters, and far from most values "
        "of the inputs, so they cannot show the error there."
    ),
    Doubt.OTHER_INPUTS: _other_inputs,
    Doubt.UNLIKE_VARIANCE: (
        "The surrogate's sd over the inputs is {ratio:.2g} times that of the runs, so the runs do "
        "not follow these inputs, or these are tied in some other way."
    ),
    Doubt.EXTRAPOLATED_VARIANCE: (
        "Most of the variance comes from values far beyond those of any run."
    ),
    Doubt.UNEXPLAINED: "No input explains the output's variation, which looks like noise.",
    Doubt.OUTSIDE_STUDY: f"The new {{inputs}} reaches outside the old, where {_EXTRAPOLATED}.",
    Doubt.FAILURES_CLUSTER: _cluster,
    Doubt.FAILURES_AT_EXTREME: (
        f"The {{failed}} failed runs lie where {{output!r}} is {{side}}, so {_EXTRAPOLATED} there."
    ),
    Doubt.FAILURES_TO_ONE_SIDE: (
        f"The {{failed}} failed runs lie to one side, where {_EXTRAPOLATED}."
    ),
    Doubt.MANY_FAILURES: "{failed} of {runs} runs failed, too many to take as missing at random.",
    Doubt.ENDED_EARLY: "{runs} runs end early and are left out, which biases the rest.",
    Doubt.TINY_OUTPUT: "The output is too small for its variance to fit in a float; rescale it.",
    Doubt.INFINITE_VARIANCE: (
        "Input {inputs} has no finite variance, and the output seems to have none either; truncate "
        "the input."
    ),
    Doubt.COARSE_STEP: (
        "The FMU's step of {step:g} is too coarse: in a trial run at a step of {finer:g}, {output} "
        "is {fine:.4g} at t = {time:.6g}, where the study's step has {coarse:.4g}. Use the finer "
        "step (`step={finer:g}`)."
    ),
    Doubt.PROVISIONAL: "This is provisional: {made:,} of {planned:,} runs are made.",
    Doubt.CONSTANT_OUTPUT: (
        "The output is the same in every run, so they do not show what changes it."
    ),
    Doubt.UNREACHED: "No run has reached the limit, so even the interval is an extrapolation.",
    Doubt.BEYOND_RUNS: (
        "The threshold lies beyond the runs, which gave {low:.4g} to {high:.4g}; check it with "
        "runs in that tail."
    ),
    Doubt.NEVER_CROSSED: (
        "The surrogate never crosses the limit, so the indices are undefined (`NaN`)."
    ),
    Doubt.FURTHER_MODE: (
        "Some runs lie far beyond the trend of the others, as if they failed in another way, and "
        "are too few to show its shape. If the output is the worst of several, return each."
    ),
    Doubt.NOISE_TAIL: (
        "Most failures are the noise's doing. Its tail is taken to be normal, which the runs "
        "cannot confirm."
    ),
    Doubt.BETWEEN_LEVELS: (
        "Some inputs have too few levels in these runs to show what lies between them."
    ),
    Doubt.FAILED_RUNS_MAY_FAIL: (
        "If failed runs count as failures, the probability is about {probability:.2g}."
    ),
    Doubt.UNKNOWN_SD: "The sd of {output!r} cannot be estimated from so few measurements; give it.",
    Doubt.NO_MATCH: _no_match,
    Doubt.UNTRUSTED_POSTERIOR: "The posterior is not trusted.",
    Doubt.POSTERIOR_SHAPE: (
        "The posterior has a shape that the inputs' new distribution does not follow."
    ),
    Step.LARGER_DESIGN: f"Try {{design}}{_REUSE}.",
    Step.MORE_RUNS: "Try about {runs} runs.",
    Step.FIRST_STEP: "That is a first step, and more are likely to be needed.",
    Step.FINER_GRID: _finer_grid,
    Step.OFF_THE_GRID: _off_the_grid,
    Step.ADD_SCATTERED: (
        "Try {runs:,} further runs off the grid, and add them to the table (`the last {runs} "
        "points of Sample({sample})`)."
    ),
    Step.MAY_SWITCH_ON: (
        "Most nodes show no effect of {inputs}, but all lie near the centre. Further out there may "
        "be one, as when the output is the largest of several."
    ),
    Step.MOST_MISSED: lambda inputs: f"Most is missed along {listing(inputs, 4)}.",
    Step.SUSPECT_ROUGHNESS: "If that does not help, the output may be noisy or have a jump.",
    Step.SUSPECT_NOISE: (
        "More runs will hardly help: the error has stopped falling. If the model is stochastic, "
        "declare its seed as an input (`RandomSeed`); else look for solver noise."
    ),
    Step.USE_AGGREGATED: (
        "Rely on the aggregated ones (`aggregated()`); read each instant with its interval."
    ),
    Step.ALLOW_ALIGNMENT: (
        "If features of the series move from run to run, allow the runs to be aligned in time "
        "(`align=True`)."
    ),
    Step.DERIVE: (
        "If the series has noise, or features that move apart from each other, more runs help "
        "little; its peak, its time or its integral can be studied with no new run "
        "(`result.derive`). Otherwise:"
    ),
    Step.SAY_WHAT_FOLLOWS: (
        "If the series ends for a reason, say what it is from then on "
        '(`Series(..., after="hold"), or after in a study file`), or study a shorter time.'
    ),
    Step.SPREAD_OUT: "Add runs that vary all inputs at once (`the points of Sample(n)`).",
    Step.REDECLARE: "Mend that, or declare the inputs as the usable runs cover them.",
    Step.DROP_THE_AIM: (
        "Runs that are placed for a failure or for measurements do little for the indices. For "
        "those, run the study again without that aim; the runs that were kept are reused."
    ),
    Step.AIM_AT_LIMIT: (
        "Run the study again for this failure (`limit_state=`), with a larger budget. The runs "
        "that were kept are reused, and the new ones go to the limit."
    ),
    Step.AIM_AT_POSTERIOR: (
        "Run the study again for these measurements (`measurements=`), with a larger budget. The "
        "runs that were kept are reused, and the new ones go where the posterior lies."
    ),
    Step.NEW_STUDY: "Run a new study with the new inputs.",
    Step.MORE_RECORDS: _more_records,
    Step.READ_INTERVALS: "Read them with their intervals.",
    Step.PREDICT_AT_DRAWS: (
        "Predict the output at the posterior's draws instead (`predict(draws)`)."
    ),
    Step.SEE_CALIBRATION: "See the calibration's advice.",
    Grounds.FIT: _fit,
    Grounds.SPREAD: lambda error: f"the surrogate misses {percent(error)} of the variance",
    Grounds.INDICES: lambda half_width: f"the indices are good to about {good_to(half_width)}",
    Grounds.PROBABILITY: lambda factor: (
        f"the probability is good to about {max(factor - 1, 0.01):.0%}"
    ),
    Grounds.NEGLIGIBLE: lambda reached: (
        "only very unlikely inputs reach the limit"
        if reached
        else "the surrogate comes nowhere near the limit"
    ),
    Grounds.IMPOSSIBLE: "the output's floor or cap keeps it within the limit",
    Grounds.CERTAIN: "the output's floor or cap keeps it beyond the limit",
    Grounds.POSTERIOR: (
        "the model matches the measurements, and the posterior's quantiles are good to about "
        "{error:.1g} of its sd"
    ),
}
