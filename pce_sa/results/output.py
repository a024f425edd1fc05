"""One output of a result: runs each method on its surrogate, and keeps the costly answers."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from pce_sa.arrays import Array
from pce_sa.diagnostics.forecast import learning_rate, runs_needed
from pce_sa.errors import InputError, listing, suggest, warn
from pce_sa.inference.event import EventShares
from pce_sa.record import Record
from pce_sa.report.output_info import OutputInfo
from pce_sa.report.text import decimals
from pce_sa.report.verdict import advice
from pce_sa.results.coefficients import Coefficients
from pce_sa.results.derivatives import DerivativeMeasures
from pce_sa.results.distribution import OutputDistribution
from pce_sa.results.effects import Effect
from pce_sa.results.field_sensitivity import FieldSensitivity
from pce_sa.results.importance import RegressionImportance
from pce_sa.results.joined import joined_fit
from pce_sa.results.mesh_plots import moment_map
from pce_sa.results.morris import MorrisEffects
from pce_sa.results.quality import Quality
from pce_sa.results.shapley import ShapleyEffects
from pce_sa.results.sobol import MonteCarloIndices, SobolIndices
from pce_sa.runs.progress import working
from pce_sa.sensitivity.aggregation import Aggregation
from pce_sa.sensitivity.derivatives import derivative_measures
from pce_sa.sensitivity.distribution import OutputSample
from pce_sa.sensitivity.effects import effect
from pce_sa.sensitivity.linear import linear_fit
from pce_sa.sensitivity.monte_carlo import MonteCarlo, check_options
from pce_sa.sensitivity.morris import Groups, Sampler, group_members, trajectories_for
from pce_sa.sensitivity.on_mesh import MeshPooling, OnMesh
from pce_sa.sensitivity.sobol import shapley_effects, share_bounds, sobol_bounds
from pce_sa.sensitivity.what_if import sd_if_halved
from pce_sa.surrogate.fit import Fit, checked_columns
from pce_sa.surrogate.interface import Polynomial
from pce_sa.surrogate.layout import Layout
from pce_sa.surrogate.output import Output
from pce_sa.surrogate.verdict import MAX_ERROR, MAX_HALF_WIDTH, doubtful_columns, judge
from pce_sa.trust.statements import Doubt, Step

VALIDATION_POINTS = 3000
SHOWN_SAMPLES = (2**15, 2**12)  # of a scalar, and of a series


class OutputResult:
    """`values` are those of the runs. `columns` name the last axis of a table."""

    def __init__(
        self, record: Record, output: str, fit: Fit, values: Array, columns: tuple[str, ...] = ()
    ):
        if unit := record.annotations.units.get("time"):
            fit = replace(fit, layout=replace(fit.layout, time_unit=unit))
        self.output, self.fit, self.values, self.space = output, fit, values, record.space
        self.surrogate, self.layout = fit.surrogate, fit.layout
        self.x = record.x
        validation = partial(_validation, fit, record.x, values)
        forecast = partial(_forecast, fit, record.x, values)
        self.quality = quality = Quality.of(
            output, fit, validation, forecast, record.annotations.units
        )
        trust = quality.advice, record.palette, quality.trusted, quality.aggregated_trusted
        self.info = OutputInfo(
            self.space.names,
            output,
            fit.layout,
            *trust,
            columns,
            record.annotations.units,
            sound=not fit.caveats,
            digits=decimals(quality.half_width),
            doubtful=None if quality.trusted else doubtful_columns(fit, judge(fit)),
        )
        self._shapley: dict[int, Array] = {}
        self._sample: tuple[tuple[int | None, int], OutputSample] | None = None

    @classmethod
    def of_table(cls, record: Record, output: str) -> Self:
        """The columns as one array."""
        names = list(record.tables[output].values())
        values = np.stack([record.values[name] for name in names], axis=-1).reshape(record.runs, -1)
        fit = joined_fit([record.fits[name] for name in names])
        return cls(record, output, fit, values, tuple(names))

    def polynomial(self) -> Polynomial:
        self.space.refuse_fields("The list of terms", "field_sensitivity() has its modes")
        if not self.surrogate.is_polynomial:
            warn(
                f"No polynomial holds this surrogate: {self.output} "
                f"{self.surrogate.description or 'has columns that are composed'}. This is the "
                "plain fit, which is less accurate; use predict()."
            )
        return self.surrogate.polynomial

    def coefficients(self) -> Coefficients:
        if self.fit.projection and self.fit.beats_projection:
            warn(
                f"These are the coefficients of the grid's projection. A regression fits "
                f"{self.output} clearly better, and gave its indices; result.projection has theirs."
            )
            chaos = self.fit.projection.surrogate.polynomial
        else:
            chaos = self.polynomial()
        if chaos.space.direct_blocks:
            raise InputError(
                "Under this dependence no product of the inputs' polynomials is orthonormal; "
                "use to_numpoly()."
            )
        terms = chaos.expansion
        values = self.layout.unfold(terms.coefficients.copy())
        return Coefficients(_info=self.info, degrees=terms.indices.astype(int), values=values)

    def sobol(self) -> SobolIndices:
        return SobolIndices.of(self.info, self.surrogate.decomposition, sobol_bounds(self.fit))

    def dgsm(self) -> DerivativeMeasures:
        measures = derivative_measures(self.surrogate)
        return DerivativeMeasures.of(self.info, measures, self.surrogate.variance)

    def monte_carlo_sobol(self, samples: int | None, method: str, seed: int) -> MonteCarloIndices:
        self.space.require_independent("Pick-freeze sampling")
        function, loadings, offset, _ = self.surrogate.low_rank(1e-20)
        default = 2**14 if len(offset) <= 512 else 2**10
        count = check_options(method, default if samples is None else samples, len(offset))

        def values(scores: Array) -> Array:
            return (function(scores) @ loadings + offset).clip(*self.surrogate.limits)

        source = MonteCarlo(self.space, values, lambda: self.layout, method, count, seed)
        mean = " (the mean response, as shares of its own variance)" if self.space.seeds else ""
        return MonteCarloIndices.sampled(replace(self.info, output=self.output + mean), source)

    def field_sensitivity(self, name: str) -> FieldSensitivity:
        if self.info.columns:
            raise InputError(f"Choose a column with output=, from {listing(self.info.columns)}.")
        if name not in self.space.fields:
            hint = suggest(name, self.space.fields) if self.space.fields else "No input is one."
            raise InputError(f"{name!r} is not a RandomField. {hint}")
        return FieldSensitivity(_info=self.info.as_whole(), name=name, _fit=self.fit)

    def on_mesh(self, instants: Iterable[int | None]) -> Iterator[OnMesh]:
        """Of a field, at each instant or over all. Trusted where the verdict's two limits hold."""
        assert self.layout.places
        mean, variance, bounds = (
            self.surrogate.mean,
            self.surrogate.variance,
            sobol_bounds(self.fit),
        )
        kinds = zip(("first_order", "total_order"), self.surrogate.decomposition.shares, bounds)
        sobol = {kind: np.array([own, *ends]) for kind, own, ends in kinds}
        shares = sobol | ({"shapley": self.shapley()._columns[:3]} if self.space.blocks else {})
        parts = {kind: np.nan_to_num(own) * variance for kind, own in shares.items()}
        missed = np.nan_to_num(self.fit.error) * variance
        for instant in instants:
            pooled = MeshPooling(self.layout, variance, instant)
            indices = {kind: pooled.share_of(own) for kind, own in parts.items()}
            widest = np.max([indices[kind][2] - indices[kind][1] for kind in sobol], (0, 1)) / 2
            doubtful = (widest > MAX_HALF_WIDTH) | (pooled.share_of(missed) > MAX_ERROR)
            moments = pooled.moment(mean), np.sqrt(pooled.moment(variance))
            yield OnMesh(self.layout.places, *moments, indices, ~doubtful & self.info.sound)

    def plot(self, ax: Any, kind: str | None, name: str | None, time: Any) -> Any:
        if kind in ("mean", "sd"):
            mean = self.surrogate.mean if kind == "mean" else None
            return moment_map(ax, self.info, self.surrogate.variance, mean, time)
        if kind is not None:
            raise InputError(f"kind must be 'mean' or 'sd'; got {kind!r}. sobol().plot has others.")
        return self.leading().plot(ax, name=name, time=time)

    def shown_distribution(self) -> OutputDistribution:
        """From as many samples as a plot or a sentence needs."""
        return self.distribution(SHOWN_SAMPLES[bool(self.layout.shape)])

    @working("Finding the indices")
    def exceedance_sobol(self, threshold: float) -> SobolIndices:
        """At each instant or place."""
        fit = self.fit
        observed = Output(self.values, self.layout, None, fit.surrogate.limits, fit.rounding)
        event = EventShares.of_columns(fit, observed.smooth_level(threshold, 1))
        low, high = float(np.nanmin(self.values)), float(np.nanmax(self.values))
        beyond = [] if low <= threshold < high else [Doubt.BEYOND_RUNS(low=low, high=high)]
        verdict = event.verdict(self.layout, [*fit.caveats, *beyond], [Step.READ_INTERVALS()])
        doubtful = np.isin(np.arange(len(fit.error)), [*verdict.wide, *verdict.wide_minor])
        info = replace(
            self.info,
            output=f"{self.output} > {threshold:g}",
            trust=advice(verdict, self.layout),
            trusted=verdict.trusted,
            aggregated_trusted=verdict.aggregated_trusted,
            doubtful=doubtful if verdict.aggregated_trusted and not verdict.trusted else None,
        )
        return SobolIndices.of(info, event, share_bounds(event, event.margins))

    def shapley(self, seed: int = 0) -> ShapleyEffects:
        if seed not in self._shapley:
            with working("Sampling the Shapley effects"):
                self._shapley[seed] = shapley_effects(self.fit, seed)
        aggregation = Aggregation(self.layout, self.surrogate.variance)
        return ShapleyEffects.of(self.info, self._shapley[seed], aggregation)

    def leading(self) -> SobolIndices | ShapleyEffects:
        return self.shapley() if self.space.blocks else self.sobol()

    @cached_property
    def importance_shares(self) -> Array:
        """Aggregated total indices, or under dependence Shapley effects."""
        if self.space.blocks:
            return self.shapley().aggregated().effects
        return self.sobol().aggregated().total_order

    def importance(self) -> RegressionImportance:
        self.space.require_independent("Regression importance")
        return RegressionImportance.of(self.info, linear_fit(self.surrogate))

    def morris(
        self,
        trajectories: Any = 200,
        levels: int = 4,
        sampler: Sampler | None = None,
        seed: int = 0,
        groups: Groups | None = None,
    ) -> MorrisEffects:
        groups = groups or group_members(self.space, False, {})
        paths = trajectories_for(self.space, trajectories, levels, sampler, seed, groups)
        return MorrisEffects.of(self.info, paths, self.surrogate(paths.x))

    def effect(self, names: tuple[str, ...], points: int) -> Effect:
        axes, values = effect(self.surrogate, names, points)
        values = self.layout.unfold(values)
        return Effect(_info=self.info, inputs=names, axes=tuple(axes), values=values)

    def distribution(self, samples: int | None = None, seed: int = 0) -> OutputDistribution:
        if self._sample is None or self._sample[0] != (samples, seed):
            self._sample = (samples, seed), OutputSample.of(self.fit, samples, seed)
        values, sd = self.values, np.sqrt(self.surrogate.variance)
        return OutputDistribution(
            _info=self.info,
            mean=self.layout.unfold(self.surrogate.mean),
            std=self.layout.unfold(sd),
            samples=self._sample[1].components.shape[1],
            _sample=self._sample[1],
            _rmse=np.sqrt(self.fit.error) * sd,
            _observed=np.array([np.nanmin(values, axis=0), np.nanmax(values, axis=0)]),
        )

    def distribution_of(self, sample: OutputSample, column: int) -> OutputDistribution:
        """Of one column, from a `sample` of it under other inputs."""
        values, runs = sample.components[0], self.values[:, [column]]
        return OutputDistribution(
            _info=replace(self.info.at(column), layout=Layout(())),
            mean=values.mean(),
            std=values.std(),
            samples=len(values),
            _sample=sample,
            _rmse=np.sqrt(sample.error.mse),
            _observed=np.array([np.nanmin(runs, axis=0), np.nanmax(runs, axis=0)]),
        )

    @cached_property
    def sd_if_halved(self) -> Array:
        return sd_if_halved(self.fit)


def _forecast(fit: Fit, x: Array | None, values: Array, tolerance: float) -> int | None:
    if fit.caveats and len(values) >= 10 * fit.surrogate.space.width:
        return None  # the fault is not in their number
    return runs_needed(fit, learning_rate(fit, x, values), len(values), tolerance)


def _validation(fit: Fit, x: Array | None, values: Array) -> tuple[Array, Array, str]:
    if fit.held_out is not None:
        predicted, what = fit.held_out, "surrogate fitted without the run"
        if predicted.shape != values.shape:
            values = values[:, checked_columns(values.shape[1])]
    elif x is None:
        return values[:0], values[:0], "surrogate (see the original result)"
    else:
        rows = np.random.default_rng(0).permutation(len(x))[
            : max(min(500, 2**22 // values.shape[1]), 5)
        ]
        predicted, values, what = fit.surrogate(x[rows]), values[rows], "surrogate at its own nodes"
    step = values.shape[1] // VALIDATION_POINTS + 1
    values, predicted = values[:, ::step], predicted[:, ::step]
    known = np.flatnonzero(np.isfinite(predicted + values))
    shown = np.random.default_rng(0).choice(
        known, min(len(known), VALIDATION_POINTS), replace=False
    )
    return values.ravel()[shown], predicted.ravel()[shown], what
