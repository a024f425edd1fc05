"""`Result`: everything that can be read from a fitted surrogate."""

from __future__ import annotations

import numbers
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from pce_sa.arrays import Array, Seed
from pce_sa.errors import InputError, listing, suggest, warn
from pce_sa.files.export import export, run_frame
from pce_sa.files.saved import save_record
from pce_sa.files.writing import replacing
from pce_sa.inference.limit_state import LimitState, as_limit_states
from pce_sa.inference.measurements import Measurements, Reading, as_readings
from pce_sa.inputs.changes import changed_space, reaching_outside, read_changes
from pce_sa.inputs.points import as_points, outside_support
from pce_sa.inputs.sampling import seed_of
from pce_sa.record import Record
from pce_sa.report.summary import summary_html, summary_text, worth_showing
from pce_sa.report.text import Table
from pce_sa.results.annotations import amended
from pce_sa.results.answers import draws, probability
from pce_sa.results.bounds import Bounds
from pce_sa.results.calibration import Calibration
from pce_sa.results.coefficients import Coefficients
from pce_sa.results.derivatives import DerivativeMeasures
from pce_sa.results.derive import derived
from pce_sa.results.distribution import OutputDistribution
from pce_sa.results.effects import Effect
from pce_sa.results.experiment import experiment_of
from pce_sa.results.field_sensitivity import FieldSensitivity
from pce_sa.results.importance import RegressionImportance
from pce_sa.results.joined import interleaved, joined
from pce_sa.results.monomials import to_numpoly
from pce_sa.results.morris import MorrisEffects
from pce_sa.results.output import OutputResult
from pce_sa.results.overview import Overview
from pce_sa.results.quality import Quality
from pce_sa.results.reliability import Reliability
from pce_sa.results.shapley import ShapleyEffects
from pce_sa.results.sobol import MonteCarloIndices, SobolIndices
from pce_sa.runs.outcome import FailedRun
from pce_sa.sensitivity.derivatives import derivative_measures
from pce_sa.sensitivity.linear import linear_fit
from pce_sa.sensitivity.monte_carlo import MonteCarlo, check_options
from pce_sa.sensitivity.morris import Sampler, group_members
from pce_sa.sensitivity.prediction import prediction_bounds
from pce_sa.sensitivity.what_if import changed_fit
from pce_sa.surrogate.layout import Layout

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

    from pce_sa.explore.server import Explorer


class Result:
    """Made by `analyze`, `fit` or `load`. No method runs the model.

    `output` names one of the model's outputs, and may be left out when there is only one.
    """

    def __init__(self, record: Record):
        self._record = record
        self._all = [
            OutputResult(record, n, fit, record.values[n]) for n, fit in record.fits.items()
        ]
        self._shown = worth_showing(record, self._all) or self._all
        self._by_name = {found.output: found for found in self._all}
        self._reliabilities: dict[tuple[LimitState, ...], Reliability] = {}
        self._calibrations: dict[tuple[Reading, ...], Calibration] = {}

    @property
    def names(self) -> list[str]:
        """The uncertain inputs, in the order of every array."""
        return list(self._record.space.names)

    @property
    def outputs(self) -> list[str]:
        """As the model returned them; a table counts once, and its `columns` are outputs too."""
        tables = self._record.tables
        whole = {name: table for table, columns in tables.items() for name in columns.values()}
        return list(dict.fromkeys(whole.get(name, name) for name in self._record.fits))

    @property
    def columns(self) -> dict[str, list[str]]:
        """For each output that was a table, the names under which to ask for its columns."""
        return {table: list(own.values()) for table, own in self._record.tables.items()}

    @property
    def runs(self) -> int:
        """The number of runs behind the result, failed ones included."""
        return self._record.runs

    @property
    def failed(self) -> list[FailedRun]:
        return list(self._record.failed)

    def _of(self, output: str | None) -> OutputResult:
        record = self._record
        if output and output in record.undefined:
            raise InputError(f"Output {output!r} was not fitted: {record.undefined[output]}.")
        full = {f"{t}.{label}": n for t, own in record.tables.items() for label, n in own.items()}
        known = self.outputs if output is None else list({*self.outputs, *record.fits})
        name = choose_output(sorted(known) if output else known, full.get(output or "", output))
        if name not in self._by_name:
            self._by_name[name] = OutputResult.of_table(record, name)
        return self._by_name[name]

    def mean(self, output: str | None = None) -> Array:
        found = self._of(output)
        return found.layout.unfold(found.surrogate.mean.copy())

    def variance(self, output: str | None = None) -> Array:
        found = self._of(output)
        return found.layout.unfold(found.surrogate.variance.copy())

    def std(self, output: str | None = None) -> Array:
        return np.asarray(np.sqrt(self.variance(output)))

    def predict(self, x: Any, output: str | None = None) -> Array:
        """The surrogate at each row of `x`, shape (n, ...); of a stochastic model, its mean."""
        found = self._of(output)
        return found.layout.unfold(found.surrogate(self._points(x)))

    def prediction_interval(
        self, x: Any, output: str | None = None, *, level: float = 0.95
    ) -> Array:
        """Where the model itself would lie at each row of `x`.

        It allows for the surrogate's error, which is larger far from the runs and at extreme
        values, and for a stochastic model's noise. It keeps to the output's bounds.

        Parameters
        ----------
        x
            Points (n, d), or a DataFrame or dict matched by column name.
        output
            Which output, if there are several.
        level
            The share of new runs, at random points, that should lie within their intervals.

        Returns
        -------
        numpy.ndarray
            The low and the high ends, (2, n, ...).

        Examples
        --------
        >>> low, high = result.prediction_interval([[0.5, 1.0, -2.0]])
        """
        if (
            isinstance(level, bool)
            or not isinstance(level, numbers.Real)
            or not 0 < float(level) < 1
        ):
            raise InputError(f"level must lie between 0 and 1, such as 0.95; got {level!r:.60}.")
        found, points = self._of(output), self._points(x)
        if found.fit.caveats:
            warn(f"The intervals do not allow for this: {' '.join(found.fit.caveats)}")
        fits = [self._record.fits[name] for name in found.info.columns] or [found.fit]
        return found.layout.unfold(
            interleaved([prediction_bounds(fit, points, level) for fit in fits])
        )

    def gradient(self, x: Any, output: str | None = None) -> Array:
        """dY/dx at each row of `x`, shape (n, d, ...); NaN for discrete inputs and fields."""
        found = self._of(output)
        found.space.require_independent("A gradient of the surrogate")
        return found.layout.unfold(found.surrogate.gradient(self._points(x)))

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
        return to_numpoly(found.polynomial(), found.layout)

    def coefficients(self, output: str | None = None) -> Coefficients:
        """The degrees and coefficients of the expansion, in orthonormal polynomials."""
        return self._of(output).coefficients()

    def quality(self, output: str | None = None) -> Quality:
        """How far to trust the result. With several outputs and none named: the worst."""
        if output is not None:
            return self._of(output).quality
        return _worst(self._all).quality

    def overview(self) -> Overview:
        """Every input against every output, with a verdict on each and what can be fixed."""
        return Overview.of(self._shown, self._record.unconnected)

    def summary(self, output: str | None = None, *, detail: bool | None = None) -> str:
        """What `print(result)` shows. `detail` gives every output's own tables, however many."""
        shown = self._shown if output is None else [self._of(output)]
        answers = self._answer_tables() if output is None else []
        return summary_text(self._record, shown, self.overview(), detail, answers)

    def sobol(self, output: str | None = None) -> SobolIndices:
        """Sobol' indices from the coefficients; Kucherenko's indices for dependent inputs."""
        return self._of(output).sobol()

    def exceedance_sobol(self, threshold: float, output: str | None = None) -> SobolIndices:
        """Sobol' indices of the event that the output exceeds `threshold`: what drives failure."""
        if not isinstance(threshold, numbers.Real) or not np.isfinite(threshold):
            raise InputError(f"threshold must be one finite number; got {threshold!r:.60}.")
        found = self._of(output).exceedance_sobol(float(threshold))
        if not found._info.trusted:
            warn(f"{found._info.output}: {found._info.trust}")
        return found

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
        if not parts or any(part.layout.shape for part in parts):
            raise InputError(f"Only scalar outputs are fitted side by side; got {listing(output)}.")
        parts[0].space.require_independent("Regression importance")
        info = replace(
            _worst(parts).info.as_whole(), output=", ".join(output), layout=Layout((len(parts),))
        )
        linear = linear_fit(joined([part.surrogate for part in parts]))
        return RegressionImportance.of(info, linear, tuple(output))

    def morris(
        self,
        output: str | None = None,
        *,
        trajectories: Any = 200,
        levels: int = 4,
        sampler: Sampler | None = None,
        rng: Seed = None,
        groups: Any = False,
    ) -> MorrisEffects:
        """Morris screening of the surrogate, on a grid of `levels` in probability.

        `trajectories` is their number r, or your own physical points, (r (d + 1), d) as SALib
        makes them. `sampler(r, d, rng)` may return points of the unit cube instead. With
        `groups`, the inputs of a group move together: True takes those of the `Inputs`, and a
        dict of label to names gives others.
        """
        members = group_members(self._record.space, groups, self._record.groups)
        return self._of(output).morris(trajectories, levels, sampler, seed_of(rng), members)

    def dgsm(self, output: str | None = None) -> DerivativeMeasures:
        """Derivative-based global measures, and the bound they put on the total indices."""
        found = self._of(output)
        measures = derivative_measures(found.surrogate)
        return DerivativeMeasures.of(found.info, measures, found.surrogate.variance)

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
        found.space.require_independent("Pick-freeze sampling")
        function, loadings, offset, _ = found.surrogate.low_rank(1e-20)
        default = 2**14 if len(offset) <= 512 else 2**10
        count = check_options(method, default if samples is None else samples, len(offset))

        def values(scores: Array) -> Array:
            return (function(scores) @ loadings + offset).clip(*found.surrogate.limits)

        source = MonteCarlo(found.space, values, lambda: found.layout, method, count, seed_of(rng))
        mean = " (the mean response, as shares of its own variance)" * bool(found.space.seeds)
        return MonteCarloIndices.sampled(replace(found.info, output=found.output + mean), source)

    def distribution(
        self, output: str | None = None, *, samples: int | None = None, rng: Seed = None
    ) -> OutputDistribution:
        """Quantiles, density and exceedance probabilities of the output."""
        return self._of(output).distribution(samples, seed_of(rng))

    def main_effect(self, name: str, output: str | None = None, *, points: int = 101) -> Effect:
        """The output's mean given one input."""
        return self._of(output).effect((name,), points)

    def response_surface(
        self, first: str, second: str, output: str | None = None, *, points: int = 41
    ) -> Effect:
        """The output's mean given two inputs."""
        return self._of(output).effect((first, second), points)

    def field_sensitivity(self, name: str, output: str | None = None) -> FieldSensitivity:
        """Where or when the `RandomField` of that name matters, and the indices of its modes."""
        found = self._of(output)
        if found.info.columns:
            raise InputError(f"Choose a column with output=, from {listing(found.info.columns)}.")
        return found.field_sensitivity(name)

    def what_if(self, changed_inputs: Any) -> Result:
        """The result if some inputs followed narrower distributions, or were fixed at a value.

        `changed_inputs` is a dict by name, or a whole new joint or `Inputs`.
        """
        record = self._record
        changes = read_changes(record.space, changed_inputs)
        space = changed_space(record.space, changes)
        fits = {name: changed_fit(fit, changes) for name, fit in record.fits.items()}
        if outside := listing(reaching_outside(record.space, changes)):
            why = f"The new {outside} reaches outside the old, where the surrogate is extrapolated."
            remedy = "Run a new study with the new inputs."
            fits = {
                n: replace(f, caveats=(*f.caveats, why), remedy=remedy) for n, f in fits.items()
            }
        note = f"What if: {listing(self.names[i] for i in changes)} changed, with no new run."
        return result_with_warning(record.under(space, fits, note))

    def reliability(
        self, limit_state: LimitState | Sequence[LimitState] | None = None
    ) -> Reliability:
        """How likely a failure is, where it is likeliest, and which inputs drive it.

        Parameters
        ----------
        limit_state
            What fails; in a list, any of them. By default the study's own, or else the thresholds
            of its study file.

        Returns
        -------
        Reliability
            A rare failure is trusted only once runs lie near it; `analyze(limit_state=)` puts them
            there.

        Examples
        --------
        >>> found = result.reliability(LimitState("deflection", above=0.12))
        >>> found.probability, found.interval, found.design_point
        """
        record = self._record
        usual = [LimitState(name, above=at) for name, at in record.annotations.thresholds.items()]
        limit_states = as_limit_states(limit_state) or record.questions.limit_states or tuple(usual)
        if not limit_states:
            raise InputError("Say what fails, as in reliability(LimitState(above=0.1)).")
        if not (found := self._reliability(limit_states)).trusted:
            warn(f"{found._info.output}: {found.advice}")
        return found

    def _reliability(self, limit_states: tuple[LimitState, ...]) -> Reliability:
        if limit_states not in self._reliabilities:
            found = probability(experiment_of(self._record), limit_states, self._record.seed)
            self._reliabilities[limit_states] = Reliability.of(self._record, found)
        return self._reliabilities[limit_states]

    def calibrate(
        self, measurements: Measurements | Sequence[Measurements] | None = None
    ) -> Calibration:
        """The posterior of the inputs, whose distributions in this study are the prior.

        Parameters
        ----------
        measurements
            What was observed; a list for several outputs. By default the study's own.

        Returns
        -------
        Calibration
            The surrogate's error enters its likelihood and its verdict. `analyze(measurements=)`
            puts runs where that error matters.

        Examples
        --------
        >>> found = result.calibrate(Measurements(levels, 0.05, time=hours))
        >>> found.draws.describe(), found.pinned, found.result.sobol()
        """
        if not (readings := as_readings(measurements) or self._record.questions.readings):
            raise InputError("Say what was observed, as in calibrate(Measurements(values, sd)).")
        if not (found := self._calibration(readings)).trusted:
            warn(f"The posterior: {found.advice}")
        return found

    def _calibration(self, readings: tuple[Reading, ...]) -> Calibration:
        if readings not in self._calibrations:
            found = draws(experiment_of(self._record), readings, self._record.seed)
            self._calibrations[readings] = Calibration.of(self._record, found, result_with_warning)
        return self._calibrations[readings]

    def _answers(self) -> tuple[Reliability | None, Calibration | None]:
        """To the study's own questions."""
        own = self._record.questions
        reliability = self._reliability(own.limit_states) if own.limit_states else None
        return reliability, self._calibration(own.readings) if own.readings else None

    def _answer_data(self) -> dict[str, Any]:
        pairs = zip(("reliability", "calibration"), self._answers())
        return {key: found._data() for key, found in pairs if found}

    def _answer_tables(self) -> list[Table]:
        return [found._table() for found in self._answers() if found]

    def derive(
        self, function: Callable[..., Any], *, own_steps: bool = False, bounds: Any = None
    ) -> Result:
        """The result for new outputs, `function(**outputs)` of each stored run.

        The function takes the outputs that it names, as arrays or each as a `Field`, and `time` if
        it names that. It returns what a model may. With `own_steps` a series comes as a `Series`
        on the solver's own steps; dates then count in seconds from the first instant. `bounds` are
        those of the new outputs, as for `analyze`.
        """
        return result_with_warning(derived(self._record, function, own_steps, Bounds.of(bounds)))

    def annotated(
        self,
        *,
        title: str | None = None,
        units: Mapping[str, str] | None = None,
        descriptions: Mapping[str, str] | None = None,
        thresholds: Mapping[str, float] | None = None,
    ) -> Result:
        """Doc."""
        notes = amended(self._record, title, units, descriptions, thresholds)
        return Result(replace(self._record, annotations=notes))

    def table(self) -> DataFrame:
        """The runs, a row each: inputs, outputs, and the reason for any failure."""
        return run_frame(*parts_of(self))

    def plot(
        self,
        ax: Axes | None = None,
        *,
        output: str | None = None,
        kind: str | None = None,
        name: str | None = None,
        time: Any = None,
    ) -> Axes:
        """Sobol' indices, or Shapley effects when inputs are dependent.

        Of a `Field` it maps which input leads where; or the index of the input `name`; or, by
        `kind`, the "mean" or the "sd". `time` picks an instant; without it, all are pooled.
        """
        return self._of(output).plot(ax, kind, name, time)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file that `load` reads."""
        save_record(self._record, path)

    def export(self, path: str | os.PathLike[str], output: str | None = None) -> None:
        """Write the indices of every output, or of one, to a .csv or .json file.

        A .vtu holds the mesh of the fields for ParaView, and a .pvd a .vtu for each instant.
        """
        record, results = parts_of(self)
        export(record, results if output is None else [self._of(output)], path, self._answer_data)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained HTML page."""
        from pce_sa.report.page import page

        text = page(self._record, self._shown, self.overview(), *self._answers())
        with replacing(path) as stream:
            stream.write(text.encode(errors="replace"))

    def explore(self, *, port: int = 0, browser: bool | None = None) -> Explorer:
        """Doc."""
        from pce_sa.explore.server import serve

        return serve(self, port, browser)

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return summary_html(self._record, self._shown, self.overview(), self._answer_tables())


def choose_output(outputs: Sequence[str], output: str | None) -> str:
    if output is None and len(outputs) > 1:
        raise InputError(f"There are several outputs; choose with output= from {listing(outputs)}.")
    if output is not None and output not in outputs:
        raise InputError(f"There is no output {output!r}. {suggest(output, outputs)}")
    return outputs[0] if output is None else output


def result_with_warning(record: Record, prefix: str = "") -> Result:
    """The result, with a warning if it is not trusted."""
    result = Result(record)
    untrusted = [found.output for found in result._all if not found.quality.trusted]
    if untrusted:
        which = f"Output {listing(untrusted)}: " if len(record.fits) > 1 else ""
        which = "The indices: " * bool(record.questions) + which
        warn(prefix + which + result.quality().advice)
    return result


def parts_of(result: Result) -> tuple[Record, list[OutputResult]]:
    """The record and every output: each column of a table, then the tables as arrays."""
    return result._record, [*result._all, *map(result._of, result._record.tables)]


def _worst(outputs: Iterable[OutputResult]) -> OutputResult:
    return max(outputs, key=lambda found: (not found.quality.trusted, found.quality.error))
