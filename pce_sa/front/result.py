"""`Result`: everything that can be read from a fitted surrogate."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from pce_sa.arrays import Array, Seed
from pce_sa.errors import InputError, listing, warn
from pce_sa.files.authorship import Kind, sealed
from pce_sa.files.export import export, run_frame
from pce_sa.files.saved import save_record
from pce_sa.files.writing import write
from pce_sa.inference.limit_state import Event
from pce_sa.inference.measurements import Measurements
from pce_sa.inputs.sampling import seed_of
from pce_sa.record import Record
from pce_sa.report.summary import summary_html, summary_text
from pce_sa.results.analysis import Analysis, least_trusted
from pce_sa.results.annotations import amended
from pce_sa.results.bounds import Bounds
from pce_sa.results.calibration import Calibration
from pce_sa.results.coefficients import Coefficients
from pce_sa.results.derivatives import DerivativeMeasures
from pce_sa.results.derive import derived
from pce_sa.results.distribution import OutputDistribution
from pce_sa.results.effects import Effect
from pce_sa.results.field_sensitivity import FieldSensitivity
from pce_sa.results.importance import RegressionImportance
from pce_sa.results.monomials import to_numpoly
from pce_sa.results.morris import MorrisEffects
from pce_sa.results.output import OutputResult
from pce_sa.results.overview import Overview
from pce_sa.results.quality import Quality
from pce_sa.results.reliability import Reliability
from pce_sa.results.shapley import ShapleyEffects
from pce_sa.results.sobol import MonteCarloIndices, SobolIndices
from pce_sa.results.what_if import changed_record
from pce_sa.runs.outcome import FailedRun
from pce_sa.runs.progress import working
from pce_sa.sensitivity.morris import Sampler, group_members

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
        self._record, self._analysis = record, Analysis(record, result_with_warning)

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
        return self._analysis.outputs

    @property
    def columns(self) -> dict[str, list[str]]:
        """For each output that was a table, the names under which to ask for its columns.

        Examples
        --------
        >>> result.columns
        {}
        """
        return {table: list(columns.values()) for table, columns in self._record.tables.items()}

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

    @cached_property
    def projection(self) -> Result:
        """A grid's result by projection alone, even where a regression has done better.

        Examples
        --------
        >>> result.projection.quality().method
        'projection'
        """
        if (record := self._record.by_projection()) is None:
            raise InputError(
                "This result has no projection. That takes a grid with nearly all its runs, inputs "
                "with no correlation and no RandomSeed."
            )
        return Result(record)

    def _of(self, output: str | None) -> OutputResult:
        return self._analysis.of(output)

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
        asked = self._of(output)
        return asked.layout.unfold(asked.surrogate.mean.copy())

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
        asked = self._of(output)
        return asked.layout.unfold(asked.surrogate.variance.copy())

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
        asked = self._of(output)
        return asked.layout.unfold(asked.surrogate(self._analysis.points(x)))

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
        return self._analysis.prediction_interval(x, output, level)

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
        asked = self._of(output)
        asked.space.require_independent("A gradient of the surrogate")
        return asked.layout.unfold(asked.surrogate.gradient(self._analysis.points(x)))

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
        asked = self._of(output)
        return to_numpoly(asked.polynomial(), asked.layout)

    def coefficients(self, output: str | None = None) -> Coefficients:
        """The degrees and coefficients of the expansion, in orthonormal polynomials.

        On a grid they are its projection's.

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
        return (
            least_trusted(self._analysis.fitted) if output is None else self._of(output)
        ).quality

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
        return self._analysis.overview()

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
        shown = self._analysis.shown if output is None else [self._of(output)]
        answers = self._analysis.answer_tables() if output is None else []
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
        return self._analysis.exceedance_sobol(threshold, output)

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
        return self._analysis.importance_side_by_side(output)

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
        return self._of(output).dgsm()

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
        return self._of(output).monte_carlo_sobol(samples, method, seed_of(rng))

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
        return self._of(output).field_sensitivity(name)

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
        return result_with_warning(changed_record(self._record, changed_inputs))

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
        >>> asked = result.reliability(LimitState(above=10))
        >>> round(asked.probability, 2), asked.trusted
        (0.04, True)
        """
        return self._analysis.reliability(limit_state)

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
        >>> asked = series.calibrate(Measurements([5.0, 8.0], 0.05, time=[1, 2]))
        >>> asked.draws.mean().round(1).to_dict()
        {'load': 2.0, 'span': 3.0}
        """
        return self._analysis.calibration(measurements)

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
        return run_frame(self._record, self._analysis.with_tables)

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
        outputs = self._analysis.with_tables if output is None else [self._of(output)]
        export(self._record, outputs, path, self._analysis.answer_data)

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

        analysis = self._analysis
        answers = *analysis.answers(), analysis.crossings()
        text = page(self._record, analysis.shown, analysis.overview(), *answers)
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

        return serve(self._analysis, port, browser)

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        tables = self._analysis.answer_tables()
        return summary_html(self._record, self._analysis.shown, self.overview(), tables)


def result_with_warning(record: Record, prefix: str = "") -> Result:
    """The result, with a warning if it is not trusted."""
    result = Result(record)
    untrusted = [asked.output for asked in result._analysis.fitted if not asked.quality.trusted]
    if untrusted:
        which = f"Output {listing(untrusted)}: " if len(record.fits) > 1 else ""
        which = "The indices: " * bool(record.questions) + which
        warn(prefix + which + result.quality().advice)
    return result
