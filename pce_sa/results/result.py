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
from pce_sa.files.authorship import Kind, sealed
from pce_sa.files.export import export, run_frame
from pce_sa.files.frames import frame_in_units
from pce_sa.files.saved import save_record
from pce_sa.files.writing import write
from pce_sa.inference.limit_state import Event, LimitState, as_limit_states
from pce_sa.inference.measurements import Measurements, Reading, as_readings
from pce_sa.inputs.changes import changed_space, reaching_outside, read_changes, records_after
from pce_sa.inputs.plausible import PlausibleInputs
from pce_sa.inputs.points import as_points, outside_support
from pce_sa.inputs.sampling import seed_of
from pce_sa.record import Record
from pce_sa.report.statements import words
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
from pce_sa.runs.progress import working
from pce_sa.sensitivity.derivatives import derivative_measures
from pce_sa.sensitivity.linear import linear_fit
from pce_sa.sensitivity.monte_carlo import MonteCarlo, check_options
from pce_sa.sensitivity.morris import Sampler, group_members
from pce_sa.sensitivity.prediction import prediction_bounds
from pce_sa.sensitivity.what_if import changed_fit
from pce_sa.surrogate.layout import Layout
from pce_sa.trust.statements import (
    Doubt,
    Step,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

    from pce_sa.explore.server import Explorer


class Result:
    """All that can be read from a study. No method runs the model.

    It is made by `analyze`, `fit` or `load`, and prints as a summary. An output with no name is
    called "y". When a model returns a DataFrame, a structured array or a pandas Series of named
    numbers, each column can also be asked for by its name.

    Examples
    --------
    >>> result.names, result.outputs, result.runs
    (['load', 'span'], ['y'], 16)
    """

    def __init__(self, record: Record):
        self._record = record
        self._all = [
            OutputResult(record, n, fit, record.values[n]) for n, fit in record.fits.items()
        ]
        self._shown = worth_showing(record, self._all) or self._all
        self._by_name = {found.output: found for found in self._all}
        self._reliabilities: dict[tuple[Event, ...], Reliability] = {}
        self._calibrations: dict[tuple[Reading, ...], Calibration] = {}

    @property
    def names(self) -> list[str]:
        """The uncertain inputs, in the order of every array.

        Examples
        --------
        >>> result.names
        ['load', 'span']
        """
        return list(self._record.space.names)

    @property
    def outputs(self) -> list[str]:
        """The outputs as the model returned them.

        A table counts once, and its `columns` are outputs too.

        Examples
        --------
        >>> result.outputs
        ['y']
        """
        tables = self._record.tables
        whole = {name: table for table, columns in tables.items() for name in columns.values()}
        return list(dict.fromkeys(whole.get(name, name) for name in self._record.fits))

    @property
    def columns(self) -> dict[str, list[str]]:
        """For each output that was a table, the names under which to ask for its columns.

        Examples
        --------
        >>> result.columns
        {}
        """
        return {table: list(own.values()) for table, own in self._record.tables.items()}

    @property
    def runs(self) -> int:
        """The number of runs behind the result, failed ones included.

        Examples
        --------
        >>> result.runs
        16
        """
        return self._record.runs

    @property
    def failed(self) -> list[FailedRun]:
        """The runs that failed, each as a `FailedRun`.

        Examples
        --------
        >>> result.failed
        []
        """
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
        """The output's mean.

        Parameters
        ----------
        output
            Which output, if there are several.

        Returns
        -------
        numpy.ndarray
            In the output's shape.

        Examples
        --------
        >>> series.mean().round(3)
        array([2., 5., 8.])
        """
        found = self._of(output)
        return found.layout.unfold(found.surrogate.mean.copy())

    def variance(self, output: str | None = None) -> Array:
        """The output's variance, with any noise.

        Parameters
        ----------
        output
            Which output, if there are several.

        Returns
        -------
        numpy.ndarray
            In the output's shape.

        Examples
        --------
        >>> result.variance().round(3)
        4.444
        """
        found = self._of(output)
        return found.layout.unfold(found.surrogate.variance.copy())

    def std(self, output: str | None = None) -> Array:
        """The output's standard deviation, with any noise.

        Parameters
        ----------
        output
            Which output, if there are several.

        Returns
        -------
        numpy.ndarray
            In the output's shape.

        Examples
        --------
        >>> series.std().round(3)
        array([0.577, 0.816, 1.291])
        """
        return np.asarray(np.sqrt(self.variance(output)))

    def predict(self, x: Any, output: str | None = None) -> Array:
        """The surrogate's values; of a stochastic model, its mean.

        It warns of points outside the inputs' ranges.

        Parameters
        ----------
        x
            Points (n, d), or a DataFrame or dict matched by name.
        output
            Which output, if there are several.

        Returns
        -------
        numpy.ndarray
            Shape (n, ...).

        Examples
        --------
        >>> result.predict({"load": [1.5, 2.5], "span": 3}).round(3)
        array([4.5, 7.5])
        """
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
        >>> low, high = result.prediction_interval([[1.5, 3]])
        >>> low.round(3), high.round(3)
        (array([4.5]), array([4.5]))
        """
        if (
            isinstance(level, bool)
            or not isinstance(level, numbers.Real)
            or not 0 < float(level) < 1
        ):
            raise InputError(f"level must lie between 0 and 1, such as 0.95; got {level!r:.60}.")
        found, points = self._of(output), self._points(x)
        if found.fit.caveats:
            warn(f"The intervals do not allow for this: {words(found.fit.caveats)}")
        fits = [self._record.fits[name] for name in found.info.columns] or [found.fit]
        return found.layout.unfold(
            interleaved([prediction_bounds(fit, points, level) for fit in fits])
        )

    def gradient(self, x: Any, output: str | None = None) -> Array:
        """The surrogate's derivatives along each input. The inputs must be independent.

        Parameters
        ----------
        x
            Points (n, d), or a DataFrame or dict matched by name.
        output
            Which output, if there are several.

        Returns
        -------
        numpy.ndarray
            Shape (n, d, ...); NaN for discrete inputs and random fields.

        Examples
        --------
        >>> result.gradient([[1.5, 3]]).round(3)
        array([[3. , 1.5]])
        """
        found = self._of(output)
        found.space.require_independent("A gradient of the surrogate")
        return found.layout.unfold(found.surrogate.gradient(self._points(x)))

    def _points(self, x: Any) -> Array:
        points = as_points(self._record.space, frame_in_units(x, self._record.annotations.units))
        if outside := outside_support(self._record.space, points):
            warn(
                f"Some points lie outside the range of {listing(outside)}; "
                "the surrogate is extrapolated there."
            )
        return points

    def to_numpoly(self, output: str | None = None) -> Any:
        """The surrogate as a polynomial, in which q0, q1, ... are the physical inputs in order.

        It warns where no such polynomial holds the surrogate. `predict` is faster, and keeps its
        precision.

        Parameters
        ----------
        output
            Which output, if there are several.

        Returns
        -------
        numpoly.ndpoly
            In the output's shape.

        Examples
        --------
        >>> round(float(result.to_numpoly()(1.5, 3)), 3)
        4.5
        """
        found = self._of(output)
        return to_numpoly(found.polynomial(), found.layout)

    def coefficients(self, output: str | None = None) -> Coefficients:
        """The degrees and coefficients of the expansion, in orthonormal polynomials.

        Parameters
        ----------
        output
            Which output, if there are several.

        Returns
        -------
        Coefficients

        Examples
        --------
        >>> result.coefficients().values[0].round(3)
        6.0
        """
        return self._of(output).coefficients()

    def quality(self, output: str | None = None) -> Quality:
        """How far to trust the result.

        Parameters
        ----------
        output
            Which output. With several and none named, the worst.

        Returns
        -------
        Quality

        Examples
        --------
        >>> result.quality().trusted
        True
        """
        if output is not None:
            return self._of(output).quality
        return _worst(self._all).quality

    def overview(self) -> Overview:
        """Every input against every output, with a verdict on each and what can be fixed.

        Returns
        -------
        Overview

        Examples
        --------
        >>> result.overview().shares.round(3)
        array([[0.7  , 0.325]])
        """
        return Overview.of(self._shown, self._record.unconnected)

    @working("Finding the indices")
    def summary(self, output: str | None = None, *, detail: bool | None = None) -> str:
        """The text that printing the result shows.

        Parameters
        ----------
        output
            One output to keep to; by default, all.
        detail
            Whether each output has its own tables. By default, if they fit a screen.

        Returns
        -------
        str
            Tables and sentences.

        Examples
        --------
        >>> print(result.summary().splitlines()[0])
        16 runs from FullGrid(3)
        """
        shown = self._shown if output is None else [self._of(output)]
        answers = self._answer_tables() if output is None else []
        return summary_text(self._record, shown, self.overview(), detail, answers)

    def sobol(self, output: str | None = None) -> SobolIndices:
        """Sobol' indices with their intervals; Kucherenko's indices for dependent inputs.

        Parameters
        ----------
        output
            Which output, if there are several.

        Returns
        -------
        SobolIndices

        Examples
        --------
        >>> result.sobol().first_order.round(3)
        array([0.675, 0.3  ])
        """
        return self._of(output).sobol()

    def exceedance_sobol(self, threshold: float, output: str | None = None) -> SobolIndices:
        """Sobol' indices of the event that the output exceeds a threshold: what drives a failure.

        Parameters
        ----------
        threshold
            One number. A series or field has indices at each instant or place. For a scalar they
            are those of `Reliability.sobol`.
        output
            Which output, if there are several.

        Returns
        -------
        SobolIndices

        Examples
        --------
        >>> result.exceedance_sobol(7).total_order.argmax()
        0
        """
        if not isinstance(threshold, numbers.Real) or not np.isfinite(threshold):
            raise InputError(f"threshold must be one finite number; got {threshold!r:.60}.")
        asked, record = self._of(output), self._record
        if asked.layout.shape or (record.x is None and record.before is None):
            found = asked.exceedance_sobol(float(threshold))
        else:
            found = self._reliability((LimitState(asked.output, above=threshold),)).sobol()
        if not found._info.trusted:
            warn(f"{found._info.output}: {found._info.trust}")
        return found

    def shapley(self, output: str | None = None, *, rng: Seed = None) -> ShapleyEffects:
        """Shapley effects, which sum to 1 also for dependent inputs.

        Parameters
        ----------
        output
            Which output, if there are several.
        rng
            A seed or numpy Generator. The default is a fixed seed.

        Returns
        -------
        ShapleyEffects

        Examples
        --------
        >>> result.shapley().effects.round(4)
        array([0.6875, 0.3125])
        """
        return self._of(output).shapley(seed_of(rng))

    def regression_importance(
        self, output: str | Sequence[str] | None = None
    ) -> RegressionImportance:
        """The best linear fit to the surrogate. The inputs must be independent.

        Parameters
        ----------
        output
            Which output, if there are several. A list of scalar outputs is fitted side by side.

        Returns
        -------
        RegressionImportance

        Examples
        --------
        >>> result.regression_importance().slope.round(3)
        array([3., 2.])
        """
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
        """Morris screening of the surrogate. The inputs must be independent.

        Parameters
        ----------
        output
            Which output, if there are several.
        trajectories
            Their number r; or your own physical points, (r (d + 1), d) as SALib makes them.
        levels
            Of the grid in probability on which they move.
        sampler
            A function ``sampler(r, d, rng)`` that gives the trajectories in the unit cube.
        rng
            A seed or numpy Generator. The default is a fixed seed.
        groups
            Inputs that move together: True for those of the `Inputs`, or a dict of label to names.

        Returns
        -------
        MorrisEffects

        Examples
        --------
        >>> result.morris().mu_star.round()
        array([6., 4.])
        """
        members = group_members(self._record.space, groups, self._record.groups)
        return self._of(output).morris(trajectories, levels, sampler, seed_of(rng), members)

    def dgsm(self, output: str | None = None) -> DerivativeMeasures:
        """Derivative-based global measures, and the bound that they put on the total indices.

        Parameters
        ----------
        output
            Which output, if there are several.

        Returns
        -------
        DerivativeMeasures

        Examples
        --------
        >>> result.dgsm().mean_gradient.round(3)
        array([3., 2.])
        """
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
        """Indices by sampling the surrogate. This checks the arithmetic, and not the surrogate.

        Parameters
        ----------
        output
            Which output, if there are several.
        samples
            The number of base samples; by default 16,384, or 1024 for a long output.
        method
            "martinez", "saltelli" or "double_loop".
        rng
            A seed or numpy Generator. The default is a fixed seed.

        Returns
        -------
        MonteCarloIndices

        Examples
        --------
        >>> result.monte_carlo_sobol().total_order.round(1)
        array([0.7, 0.3])
        """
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
        """Quantiles, density and exceedance probabilities of the output.

        Parameters
        ----------
        output
            Which output, if there are several.
        samples
            Of the surrogate; by default as many as are quick, up to 524,288.
        rng
            A seed or numpy Generator. The default is a fixed seed.

        Returns
        -------
        OutputDistribution

        Examples
        --------
        >>> result.distribution().exceedance(9).round(2)
        0.1
        """
        return self._of(output).distribution(samples, seed_of(rng))

    def main_effect(self, name: str, output: str | None = None, *, points: int = 101) -> Effect:
        """The output's mean, given one input.

        Parameters
        ----------
        name
            The input.
        output
            Which output, if there are several.
        points
            How many of its values to take.

        Returns
        -------
        Effect

        Examples
        --------
        >>> result.main_effect("load", points=3).values.round(1)
        array([3., 6., 9.])
        """
        return self._of(output).effect((name,), points)

    def response_surface(
        self, first: str, second: str, output: str | None = None, *, points: int = 41
    ) -> Effect:
        """The output's mean, given two inputs.

        Parameters
        ----------
        first, second
            The inputs.
        output
            Which output, if there are several.
        points
            How many values to take of each.

        Returns
        -------
        Effect

        Examples
        --------
        >>> result.response_surface("load", "span").values.shape
        (41, 41)
        """
        return self._of(output).effect((first, second), points)

    def field_sensitivity(self, name: str, output: str | None = None) -> FieldSensitivity:
        """Where or when a `RandomField` matters, and the indices of its modes.

        Parameters
        ----------
        name
            The input that is a random field.
        output
            Which output, if there are several.

        Returns
        -------
        FieldSensitivity

        Examples
        --------
        >>> result_of_rain.field_sensitivity("rain").by_point.round(2)
        array([0.02, 0.37, 1.  ])
        """
        found = self._of(output)
        if found.info.columns:
            raise InputError(f"Choose a column with output=, from {listing(found.info.columns)}.")
        return found.field_sensitivity(name)

    @working("Changing the inputs")
    def what_if(self, changed_inputs: Any) -> Result:
        """The result if some inputs followed other distributions, or were fixed. No run is made.

        It is not trusted if the new inputs reach outside the old.

        Parameters
        ----------
        changed_inputs
            A dict of name to distribution or value; or a whole new joint or `Inputs`.

        Returns
        -------
        Result

        Examples
        --------
        >>> result.what_if({"load": cp.Uniform(1.5, 2.5)}).sobol().first_order.round(2)
        array([0.36, 0.63])
        """
        record = self._record
        changes = read_changes(record.space, changed_inputs)
        space = changed_space(record.space, changes)
        space = replace(space, records=records_after(record.space, changes, changed_inputs))
        plausible = PlausibleInputs.of(space)
        fits = {n: changed_fit(f, changes).with_records(plausible) for n, f in record.fits.items()}
        if outside := reaching_outside(record.space, changes):
            why, remedies = Doubt.OUTSIDE_STUDY(inputs=outside), (Step.NEW_STUDY(),)
            fits = {
                n: replace(f, caveats=(*f.caveats, why), remedies=remedies) for n, f in fits.items()
            }
        note = f"What if: {listing(self.names[i] for i in changes)} changed, with no new run."
        return result_with_warning(record.under(space, fits, note))

    def reliability(self, limit_state: Event | Sequence[Event] | None = None) -> Reliability:
        """How likely a failure is, where it is likeliest, and which inputs drive it.

        Parameters
        ----------
        limit_state
            What fails: a `LimitState`, several joined by ``&`` that must all be passed, or a list
            of those of which any is a failure. By default the study's own, or else the thresholds
            of its study file.

        Returns
        -------
        Reliability
            A rare failure is trusted only once runs lie near it; `analyze(limit_state=)` puts them
            there.

        Examples
        --------
        >>> found = result.reliability(LimitState(above=10))
        >>> round(found.probability, 2), found.trusted
        (0.04, True)
        """
        record = self._record
        usual = [LimitState(name, above=at) for name, at in record.annotations.thresholds.items()]
        limit_states = as_limit_states(limit_state) or record.questions.limit_states or tuple(usual)
        if not limit_states:
            raise InputError("Say what fails, as in reliability(LimitState(above=0.1)).")
        if not (found := self._reliability(limit_states)).trusted:
            warn(f"{found._info.output}: {found.advice}")
        return found

    @working("Finding the probability")
    def _reliability(self, limit_states: tuple[Event, ...]) -> Reliability:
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
        >>> found = series.calibrate(Measurements([5.0, 8.0], 0.05, time=[1, 2]))
        >>> found.draws.mean().round(1).to_dict()
        {'load': 2.0, 'span': 3.0}
        """
        readings = as_readings(measurements, self._record.annotations.units, self.outputs)
        if not (readings := readings or self._record.questions.readings):
            raise InputError("Say what was observed, as in calibrate(Measurements(values, sd)).")
        if not (found := self._calibration(readings)).trusted:
            warn(f"The posterior: {found.advice}")
        return found

    @working("Sampling the posterior")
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
        """The result for new outputs, which are computed from each stored run. No run is made.

        Parameters
        ----------
        function
            It takes the outputs that it names, as arrays or each as a `Field`, and `time` if it
            names that. It returns what a model may.
        own_steps
            Pass a series as a `Series` on the solver's own steps. Dates then count in seconds from
            the first instant.
        bounds
            Those of the new outputs, as for `analyze`.

        Returns
        -------
        Result

        Examples
        --------
        >>> series.derive(lambda y: {"rise": y[-1] - y[0]}).mean().round(3)
        6.0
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
        """The same result with words for its reader, as a study file gives them.

        Tables, plots, the report and the live page show them, and `save` keeps them. They are added
        to those that the result has.

        Parameters
        ----------
        title
            Of the report and the page.
        units
            A dict by name of input or output, and "time". Nothing is converted.
        descriptions
            A dict by name of input or output.
        thresholds
            A dict by output. The report gives the chance of exceeding each.

        Returns
        -------
        Result

        Examples
        --------
        >>> named = result.annotated(title="Beam", units={"load": "kN", "y": "kN m"})
        >>> named.main_effect("load").plot().get_xlabel()
        'load (kN)'
        """
        notes = amended(self._record, title, units, descriptions, thresholds)
        return Result(replace(self._record, annotations=notes))

    def table(self) -> DataFrame:
        """The runs, a row each.

        Returns
        -------
        pandas.DataFrame
            Inputs, outputs, and the reason for any failure. A series has the columns ``name@time``,
            and another array ``name[position]``.

        Examples
        --------
        >>> list(series.table().columns)
        ['load', 'span', 'y@0.0', 'y@1.0', 'y@2.0', 'failure']
        """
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
        """Plot the Sobol' indices, or the Shapley effects when inputs are dependent.

        Of a `Field`, it maps which input leads where.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on; by default, those of a new figure.
        output
            Which output, if there are several.
        kind
            "mean" or "sd", to map that of a field.
        name
            The input whose index to map.
        time
            The instant to map; without it, all are pooled.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> ax = result.plot()
        """
        return self._of(output).plot(ax, kind, name, time)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file that `load` reads. It holds the runs and the surrogate, and no code.

        Parameters
        ----------
        path
            By custom, it ends in .pcesa. As for `export` and `report`, a file that is there is
            replaced, unless it is one of yours that pce_sa has read, such as the table of runs.

        Examples
        --------
        >>> result.save("beam.pcesa")
        """
        save_record(self._record, path)

    def export(self, path: str | os.PathLike[str], output: str | None = None) -> None:
        """Write the indices for other programs.

        Parameters
        ----------
        path
            A .csv or .json file. For fields, a .vtu holds their mesh for ParaView, and a .pvd a
            .vtu for each instant.
        output
            One output to keep to; by default, all.

        Examples
        --------
        >>> result.export("indices.csv")
        """
        record, results = parts_of(self)
        export(record, results if output is None else [self._of(output)], path, self._answer_data)

    @working("Writing the report")
    def report(self, path: str | os.PathLike[str]) -> None:
        """Write the report: one HTML file that works offline.

        Parameters
        ----------
        path
            The file.

        Examples
        --------
        >>> result.report("beam.html")  # doctest: +SKIP
        """
        from pce_sa.report.page import page

        thresholds = self._record.annotations.thresholds
        crossings = {
            name: self._reliability((LimitState(name, above=thresholds[name]),))
            for name in (own.output for own in self._shown if own.layout.shape)
            if name in thresholds
        }
        text = page(self._record, self._shown, self.overview(), *self._answers(), crossings)
        write(path, Kind.REPORT, sealed(text.encode(errors="replace")))

    def explore(self, *, port: int = 0, browser: bool | None = None) -> Explorer:
        """Serve a live page on the surrogate, to this machine only. It needs the ``explore`` extra.

        Sliders set the inputs and narrow their ranges, and the runs can be brushed. The call
        returns at once, and a notebook shows the page in the cell. In a script, call
        `Explorer.wait` to keep it alive.

        Parameters
        ----------
        port
            By default, any free one.
        browser
            Whether to open the page in a browser. By default, outside a notebook.

        Returns
        -------
        Explorer

        Examples
        --------
        >>> with result.explore(browser=False) as page:
        ...     print(page.url[:16])
        http://127.0.0.1
        """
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
