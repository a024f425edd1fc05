"""The runs from which a question is answered."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.errors import InputError, listing, suggest
from pce_sa.inputs.changes import changed_points, original_points
from pce_sa.inputs.plausible import PlausibleInputs
from pce_sa.inputs.space import Space
from pce_sa.surrogate.alignment.fit import aligned
from pce_sa.surrogate.fit import Fit
from pce_sa.surrogate.function import UNLIMITED
from pce_sa.surrogate.kinds.composed import Shaped
from pce_sa.surrogate.output import Output
from pce_sa.surrogate.posterior.blend import Rival
from pce_sa.surrogate.regression.bayesian import Bayesian
from pce_sa.surrogate.regression.fit import limited
from pce_sa.surrogate.scattered import LEAST_RUNS
from pce_sa.surrogate.training import Training, tried
from pce_sa.surrogate.tuning import LARGEST_SOLVE, PRUNED, SAMPLED_COLUMNS
from pce_sa.surrogate.verdict import judge
from pce_sa.trust.statements import OF_MISSING_RUNS, Caveat, Doubt, without_repeats


@dataclass(frozen=True, eq=False)
class Experiment:
    """`stated` has the inputs as they are now, and `original` as they were for the runs at `x`."""

    stated: Space
    original: Space
    x: Array
    outputs: Mapping[str, Output]
    tables: Mapping[str, Mapping[str, str]] = field(default_factory=dict)  # as in a `Record`
    undefined: Mapping[str, str] = field(default_factory=dict)
    fits: Mapping[str, Fit] = field(default_factory=dict)  # once the study has ended
    align: bool = True
    is_aimed: bool = False  # some runs were placed for a question
    allows_for_records: bool = True

    @cached_property
    def plausible(self) -> PlausibleInputs | None:
        return PlausibleInputs.of(self.stated) if self.allows_for_records else None

    @property
    def space(self) -> Space:
        """The inputs, with all that their records leave possible."""
        return self.plausible.predictive if self.plausible else self.stated

    @property
    def is_changed(self) -> bool:
        return self.stated is not self.original

    def points(self, w: Array) -> Array:
        """At normal scores of the inputs, as the runs count them."""
        return self.as_original(self.space.at_scores_quickly(w[:, : len(self.space)]))

    def scores(self, x: Array) -> Array:
        """The inverse of `points`."""
        return self.space.scores(self.as_changed(x))

    def as_original(self, x: Array) -> Array:
        return original_points(self.original, self.stated, x) if self.is_changed else x

    def as_changed(self, x: Array) -> Array:
        return changed_points(self.original, self.stated, x) if self.is_changed else x

    def names(self, output: str | None) -> list[str]:
        """Of the output; or of its columns, if it is a table."""
        within = {name for columns in self.tables.values() for name in columns.values()}
        whole = [*self.tables, *(name for name in self.outputs if name not in within)]
        if output is None and len(whole) != 1:
            raise InputError(
                f"There are several outputs; choose with output= from {listing(whole)}."
            )
        output = whole[0] if output is None else output
        if output in self.undefined:
            raise InputError(f"Output {output!r} was not fitted: {self.undefined[output]}.")
        full = {
            f"{t}.{label}": n for t, columns in self.tables.items() for label, n in columns.items()
        }
        if output in self.tables:
            return list(self.tables[output].values())
        if (name := full.get(output, output)) not in self.outputs:
            known = [*self.tables, *self.outputs]
            raise InputError(f"There is no output {output!r}. {suggest(output, known)}")
        return [name]

    def succeeded(self, names: list[str]) -> Array:
        return ~np.any([np.isnan(self.outputs[name].values[:, 0]) for name in names], axis=0)

    def fitted(self, name: str) -> Rival | None:
        """The result's own surrogate, if held-out runs have tested it, as a grid's nodes do not."""
        fit = self.fits.get(name)
        if not fit or fit.held_out is None or fit.is_contested or len(fit.error) > SAMPLED_COLUMNS:
            return None
        surrogate = fit.surrogate.mean_response.simplified(PRUNED * judge(fit).error)
        return Rival(lambda x: surrogate(self.as_changed(x)), fit.held_out)

    def rivals(self, names: list[str]) -> dict[str, Rival]:
        """For all these outputs or for none: the result's, or else quick ones beside a series."""
        timed = any(self.outputs[name].layout.time is not None for name in names)
        rivals = {}
        for name in dict.fromkeys(names):
            if not (rival := self.fitted(name) or (timed and self._quickly_fitted(name))):
                return {}
            rivals[name] = rival
        return rivals

    def _quickly_fitted(self, name: str) -> Rival | None:
        """One regression, on aligned time where that does better."""
        output, rows = self.outputs[name], np.flatnonzero(self.succeeded([name]))[-LARGEST_SOLVE:]
        if output.values.shape[1] > SAMPLED_COLUMNS or len(rows) < LEAST_RUNS[1]:
            return None
        space = limited(self.original.in_direct_form(), self.x[rows])
        xi = space.standardise(self.x[rows])
        steps = output.steps and [output.steps[k] for k in rows]
        runs = Training(space.variables, xi, output.values[rows], output.layout, steps)
        fitted = (self.align and tried(aligned(Bayesian()), runs)) or tried(Bayesian(), runs)
        if not fitted:
            return None
        held_out = np.full(output.values.shape, np.nan)
        held_out[rows] = fitted.left_out
        return Rival(Shaped(space, fitted.function, "", UNLIMITED), held_out)

    def caveats(
        self, names: list[str], harmless: Callable[[Array], Any] | None = None
    ) -> list[Caveat]:
        """Reasons to distrust these outputs that no number shows.

        Runs that gave no output are none, if their points are `harmless` to the answer.
        """
        fits, failed = [self.fits[n] for n in names if n in self.fits], ~self.succeeded(names)
        # An answer judges for itself how far it reaches beyond the runs.
        excused = {Doubt.EXTRAPOLATED_VARIANCE}
        if harmless and failed.any() and harmless(self.x[failed]):
            excused |= OF_MISSING_RUNS
        caveats = without_repeats(caveat for fit in fits for caveat in fit.caveats)
        return [caveat for caveat in caveats if caveat.kind not in excused]
