"""`Result`: everything that can be read from a fitted surrogate."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from pce_sa.arrays import Array, Seed
from pce_sa.errors import InputError, listing, suggest, warn
from pce_sa.files.record import Record
from pce_sa.files.saved import save_record
from pce_sa.inputs.points import as_points, outside_support
from pce_sa.inputs.sampling import seed_of
from pce_sa.report.derivatives import DerivativeMeasures
from pce_sa.report.distribution import OutputDistribution
from pce_sa.report.effects import Effect
from pce_sa.report.export import export, run_frame
from pce_sa.report.findings import Findings
from pce_sa.report.importance import RegressionImportance
from pce_sa.report.morris import MorrisEffects
from pce_sa.report.quality import Quality
from pce_sa.report.shapley import ShapleyEffects
from pce_sa.report.sobol import MonteCarloIndices, SobolIndices
from pce_sa.report.summary import summary_html, summary_text
from pce_sa.runs.outcome import FailedRun
from pce_sa.sensitivity import what_if
from pce_sa.sensitivity.derivatives import gradient
from pce_sa.sensitivity.importance import linear_fit_of_expansion
from pce_sa.sensitivity.monte_carlo import MonteCarlo, check_options
from pce_sa.sensitivity.morris import Sampler
from pce_sa.surrogate.expansion import side_by_side
from pce_sa.surrogate.export import to_numpoly
from pce_sa.surrogate.fit import Layout

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame


class Result:
    """Made by `analyze`, `fit` or `load`. No method runs the model.

    `output` names one of the model's outputs, and may be left out when there is only one.
    """

    def __init__(self, record: Record):
        self._record = record
        self._findings = {name: Findings(record, name) for name in record.fits}

    @property
    def names(self) -> list[str]:
        """The uncertain inputs, in the order of every array."""
        return list(self._record.space.names)

    @property
    def outputs(self) -> list[str]:
        return list(self._record.fits)

    @property
    def runs(self) -> int:
        """The number of runs behind the result, failed ones included."""
        return self._record.runs

    @property
    def failed(self) -> list[FailedRun]:
        return list(self._record.failed)

    def _of(self, output: str | None) -> Findings:
        return self._findings[choose_output(self.outputs, output)]

    def mean(self, output: str | None = None) -> Array:
        fit = self._of(output).fit
        return fit.layout.unfold(fit.expansion.mean.copy())

    def variance(self, output: str | None = None) -> Array:
        fit = self._of(output).fit
        return fit.layout.unfold(fit.expansion.variance.copy())

    def std(self, output: str | None = None) -> Array:
        return np.asarray(np.sqrt(self.variance(output)))

    def predict(self, x: Any, output: str | None = None) -> Array:
        """The surrogate at each row of `x`, shape (n, ...)."""
        found = self._of(output)
        return found.fit.layout.unfold(found.fit.function(found.space.standardise(self._points(x))))

    def gradient(self, x: Any, output: str | None = None) -> Array:
        """dY/dx at each row of `x`, shape (n, d, ...); NaN for discrete inputs."""
        found = self._of(output)
        return found.fit.layout.unfold(gradient(found.space, found.fit.expansion, self._points(x)))

    def _points(self, x: Any) -> Array:
        points = as_points(self._record.space, x)
        if outside := outside_support(self._record.space, points):
            warn(
                f"Some points lie outside the range of {listing(outside)}; "
                "the surrogate is extrapolated there."
            )
        return points

    def to_numpoly(self, output: str | None = None) -> Any:
        """The surrogate as a numpoly polynomial; q0, q1, ... are the physical inputs in order."""
        found = self._of(output)
        return to_numpoly(found.space, found.fit)

    def quality(self, output: str | None = None) -> Quality:
        """How far to trust the result. With several outputs and none named: the worst."""
        if output is not None:
            return self._of(output).quality
        return _worst(self._findings.values()).quality

    def sobol(self, output: str | None = None) -> SobolIndices:
        """Sobol' indices from the coefficients; Kucherenko's indices for dependent inputs."""
        return self._of(output).sobol()

    def shapley(self, output: str | None = None, *, rng: Seed = None) -> ShapleyEffects:
        """Shapley effects, which sum to 1 also for dependent inputs."""
        return self._of(output).shapley(seed_of(rng))

    def regression_importance(
        self, output: str | Sequence[str] | None = None
    ) -> RegressionImportance:
        """The best linear fit to the surrogate. A list of scalar outputs is fitted side by side."""
        if output is None or isinstance(output, str):
            return self._of(output).importance()
        parts = [self._of(name) for name in output]
        if not parts or any(part.fit.layout.shape for part in parts):
            raise InputError(f"Only scalar outputs are fitted side by side; got {listing(output)}.")
        expansion = side_by_side([part.fit.expansion for part in parts])
        about = replace(_worst(parts).about, output=", ".join(output), layout=Layout((len(parts),)))
        return RegressionImportance.of(
            about, linear_fit_of_expansion(parts[0].space, expansion), tuple(output)
        )

    def morris(
        self,
        output: str | None = None,
        *,
        trajectories: Any = 200,
        levels: int = 4,
        sampler: Sampler | None = None,
        rng: Seed = None,
    ) -> MorrisEffects:
        """Morris screening of the surrogate, on a grid of `levels` in probability.

        `trajectories` is their number r, or your own physical points, (r (d + 1), d) as SALib
        makes them. `sampler(r, d, rng)` may return points of the unit cube instead.
        """
        return self._of(output).morris(trajectories, levels, sampler, seed_of(rng))

    def dgsm(self, output: str | None = None) -> DerivativeMeasures:
        """Derivative-based global measures, and the bound they put on the total indices."""
        found = self._of(output)
        return DerivativeMeasures.of(found.about, found.space, found.fit.expansion)

    def monte_carlo_sobol(
        self,
        output: str | None = None,
        *,
        samples: int | None = None,
        method: str = "martinez",
        rng: Seed = None,
    ) -> MonteCarloIndices:
        """Indices by sampling the surrogate: "martinez", "saltelli" or "double_loop"."""
        found = self._of(output)
        space, expansion = found.space, found.fit.expansion.pruned(1e-14)
        space.require_independent("Pick-freeze sampling")
        columns = len(expansion.mean)
        count = check_options(
            method, (2**14 if columns <= 512 else 2**10) if samples is None else samples, columns
        )
        source = MonteCarlo(
            space,
            lambda w: expansion(space.from_scores(w)),
            lambda: found.fit.layout,
            method,
            count,
            seed_of(rng),
        )
        return MonteCarloIndices.sampled(found.about, source)

    def distribution(
        self, output: str | None = None, *, samples: int | None = None, rng: Seed = None
    ) -> OutputDistribution:
        """Quantiles, density and exceedance probabilities of the output."""
        return self._of(output).distribution(samples, seed_of(rng))

    def main_effect(self, name: str, output: str | None = None, *, points: int = 101) -> Effect:
        """The output's mean given one input."""
        found = self._of(output)
        return Effect.of(found.about, found.space, found.fit.expansion, [name], points)

    def response_surface(
        self, first: str, second: str, output: str | None = None, *, points: int = 41
    ) -> Effect:
        """The output's mean given two inputs."""
        found = self._of(output)
        return Effect.of(found.about, found.space, found.fit.expansion, [first, second], points)

    def what_if(self, changed_inputs: Any) -> Result:
        """The result if some inputs followed narrower distributions, or were fixed at a value.

        `changed_inputs` is a dict by name, or a whole new joint or `Inputs`.
        """
        record = self._record
        changes = what_if.read_changes(record.space, changed_inputs)
        fits = {}
        for name, found in self._findings.items():
            space, fits[name] = what_if.changed_fit(found.space, found.fit, changes)
        if outside := what_if.reaching_outside(record.space, changes):
            doubt = (
                f"The new {listing(outside)} reaches outside the old, "
                "where the surrogate is extrapolated."
            )
            remedy = "Run a new study with the new inputs."
            fits = {
                name: replace(fit, doubts=(*fit.doubts, doubt), remedy=remedy)
                for name, fit in fits.items()
            }
        groups = {
            label: kept
            for label, members in record.groups.items()
            if (kept := [n for n in members if n in space.names])
        }
        note = f"What if: {listing(self.names[i] for i in changes)} changed, with no new run."
        return announced(
            replace(
                record, space=space, fits=fits, x=None, groups=groups, notes=(*record.notes, note)
            )
        )

    def table(self) -> DataFrame:
        """The runs, a row each: inputs, outputs, and the reason for any failure."""
        return run_frame(self._record)

    def plot(self, ax: Axes | None = None, *, output: str | None = None) -> Axes:
        """Sobol' indices, or Shapley effects when inputs are dependent."""
        return self._of(output).leading().plot(ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file that `load` reads."""
        save_record(self._record, path)

    def export(self, path: str | os.PathLike[str]) -> None:
        """Write the indices of every output to a .csv or .json file."""
        export(self._record, list(self._findings.values()), path)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained HTML page."""
        from pce_sa.report.page import write_page

        write_page(self._record, list(self._findings.values()), path)

    def __repr__(self) -> str:
        return summary_text(self._record, list(self._findings.values()))

    def _repr_html_(self) -> str:
        return summary_html(self._record, list(self._findings.values()))


def choose_output(outputs: Sequence[str], output: str | None) -> str:
    if output is None and len(outputs) > 1:
        raise InputError(f"There are several outputs; choose with output= from {listing(outputs)}.")
    if output is not None and output not in outputs:
        raise InputError(f"There is no output {output!r}. {suggest(output, outputs)}")
    return outputs[0] if output is None else output


def announced(record: Record, prefix: str = "") -> Result:
    """The result, with a warning if it is not trusted."""
    result = Result(record)
    doubtful = [name for name in result.outputs if not result.quality(name).trusted]
    if doubtful:
        which = f"Output {listing(doubtful)}: " if len(result.outputs) > 1 else ""
        warn(prefix + which + result.quality().advice)
    return result


def findings_of(result: Result) -> tuple[Record, list[Findings]]:
    return result._record, list(result._findings.values())


def _worst(outputs: Iterable[Findings]) -> Findings:
    return max(outputs, key=lambda found: (not found.quality.trusted, found.quality.error))
