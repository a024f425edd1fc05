"""A record's outputs and the answers to its questions, each worked out once."""

import numbers
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.errors import InputError, listing, suggest, warn
from pce_sa.files.frames import frame_in_units
from pce_sa.inference.limit_state import Event, LimitState, as_limit_states
from pce_sa.inference.measurements import Reading, as_readings
from pce_sa.inputs.points import as_points, outside_support
from pce_sa.record import Record
from pce_sa.report.statements import words
from pce_sa.report.summary import worth_showing
from pce_sa.report.text import Table
from pce_sa.results.answers import draws, probability
from pce_sa.results.calibration import Calibration
from pce_sa.results.experiment import experiment_of
from pce_sa.results.importance import RegressionImportance
from pce_sa.results.joined import interleaved, joined
from pce_sa.results.output import OutputResult
from pce_sa.results.overview import Overview
from pce_sa.results.reliability import Reliability
from pce_sa.results.sobol import SobolIndices
from pce_sa.runs.progress import working
from pce_sa.sensitivity.linear import linear_fit
from pce_sa.sensitivity.prediction import prediction_bounds
from pce_sa.surrogate.layout import Layout


class Analysis:
    """`front` makes what a user gets of another record, such as that under a posterior."""

    def __init__(self, record: Record, front: Callable[[Record], Any]):
        self.record, self._front = record, front
        self.fitted = [OutputResult(record, n, f, record.values[n]) for n, f in record.fits.items()]
        self.shown = worth_showing(record, self.fitted) or self.fitted
        self._by_name = {each.output: each for each in self.fitted}
        self._reliabilities: dict[tuple[Event, ...], Reliability] = {}
        self._calibrations: dict[tuple[Reading, ...], Calibration] = {}

    @property
    def outputs(self) -> list[str]:
        """As the model returned them."""
        tables = self.record.tables
        whole = {name: table for table, columns in tables.items() for name in columns.values()}
        return list(dict.fromkeys(whole.get(name, name) for name in self.record.fits))

    @property
    def with_tables(self) -> list[OutputResult]:
        """Each column of a table, then the tables as arrays."""
        return [*self.fitted, *map(self.of, self.record.tables)]

    def of(self, output: str | None) -> OutputResult:
        record = self.record
        if output and output in record.undefined:
            raise InputError(f"Output {output!r} was not fitted: {record.undefined[output]}.")
        full = {
            f"{t}.{label}": n
            for t, columns in record.tables.items()
            for label, n in columns.items()
        }
        known = self.outputs if output is None else list({*self.outputs, *record.fits})
        name = choose_output(sorted(known) if output else known, full.get(output or "", output))
        if name not in self._by_name:
            self._by_name[name] = OutputResult.of_table(record, name)
        return self._by_name[name]

    def overview(self) -> Overview:
        return Overview.of(self.shown, self.record.unconnected)

    def points(self, x: Any) -> Array:
        points = as_points(self.record.space, frame_in_units(x, self.record.annotations.units))
        if outside := outside_support(self.record.space, points):
            warn(
                f"Some points lie outside the range of {listing(outside)}; "
                "the surrogate is extrapolated there."
            )
        return points

    def prediction_interval(self, x: Any, output: str | None, level: float) -> Array:
        is_number = isinstance(level, numbers.Real) and not isinstance(level, bool)
        if not (is_number and 0 < level < 1):
            raise InputError(f"level must lie between 0 and 1, such as 0.95; got {level!r:.60}.")
        asked, points = self.of(output), self.points(x)
        if asked.fit.caveats:
            warn(f"The intervals do not allow for this: {words(asked.fit.caveats)}")
        fits = [self.record.fits[name] for name in asked.info.columns] or [asked.fit]
        bounds = interleaved([prediction_bounds(fit, points, level) for fit in fits])
        return asked.layout.unfold(bounds)

    def exceedance_sobol(self, threshold: float, output: str | None) -> SobolIndices:
        if not isinstance(threshold, numbers.Real) or not np.isfinite(threshold):
            raise InputError(f"threshold must be one finite number; got {threshold!r:.60}.")
        asked, record = self.of(output), self.record
        if asked.layout.shape or (record.x is None and record.before is None):
            indices = asked.exceedance_sobol(float(threshold))
        else:
            indices = self._reliability((LimitState(asked.output, above=threshold),)).sobol()
        if not indices._info.trusted:
            warn(f"{indices._info.output}: {indices._info.trust}")
        return indices

    def importance_side_by_side(self, outputs: Sequence[str]) -> RegressionImportance:
        parts = [self.of(name) for name in outputs]
        if not parts or any(part.layout.shape for part in parts):
            raise InputError(
                f"Only scalar outputs are fitted side by side; got {listing(outputs)}."
            )
        parts[0].space.require_independent("Regression importance")
        info = least_trusted(parts).info.as_whole()
        info = replace(info, output=", ".join(outputs), layout=Layout((len(parts),)))
        linear = linear_fit(joined([part.surrogate for part in parts]))
        return RegressionImportance.of(info, linear, tuple(outputs))

    def reliability(self, limit_state: Any) -> Reliability:
        record = self.record
        usual = [LimitState(name, above=at) for name, at in record.annotations.thresholds.items()]
        limit_states = as_limit_states(limit_state) or record.questions.limit_states or tuple(usual)
        if not limit_states:
            raise InputError("Say what fails, as in reliability(LimitState(above=0.1)).")
        if not (answer := self._reliability(limit_states)).trusted:
            warn(f"{answer._info.output}: {answer.advice}")
        return answer

    @working("Finding the probability")
    def _reliability(self, limit_states: tuple[Event, ...]) -> Reliability:
        if limit_states not in self._reliabilities:
            answer = probability(experiment_of(self.record), limit_states, self.record.seed)
            self._reliabilities[limit_states] = Reliability.of(self.record, answer)
        return self._reliabilities[limit_states]

    def crossings(self) -> dict[str, Reliability]:
        """Of each series or field that has a threshold: that it passes it anywhere."""
        thresholds = self.record.annotations.thresholds
        names = [
            each.output for each in self.shown if each.layout.shape and each.output in thresholds
        ]
        return {n: self._reliability((LimitState(n, above=thresholds[n]),)) for n in names}

    def calibration(self, measurements: Any) -> Calibration:
        readings = as_readings(measurements, self.record.annotations.units, self.outputs)
        if not (readings := readings or self.record.questions.readings):
            raise InputError("Say what was observed, as in calibrate(Measurements(values, sd)).")
        if not (answer := self._calibration(readings)).trusted:
            warn(f"The posterior: {answer.advice}")
        return answer

    @working("Sampling the posterior")
    def _calibration(self, readings: tuple[Reading, ...]) -> Calibration:
        if readings not in self._calibrations:
            answer = draws(experiment_of(self.record), readings, self.record.seed)
            self._calibrations[readings] = Calibration.of(self.record, answer, self._front)
        return self._calibrations[readings]

    def answers(self) -> tuple[Reliability | None, Calibration | None]:
        """To the study's own questions."""
        asked = self.record.questions
        reliability = self._reliability(asked.limit_states) if asked.limit_states else None
        return reliability, self._calibration(asked.readings) if asked.readings else None

    def answer_data(self) -> dict[str, Any]:
        pairs = zip(("reliability", "calibration"), self.answers())
        return {key: answer._data() for key, answer in pairs if answer}

    def answer_tables(self) -> list[Table]:
        return [answer._table() for answer in self.answers() if answer]


def choose_output(outputs: Sequence[str], output: str | None) -> str:
    if output is None and len(outputs) > 1:
        raise InputError(f"There are several outputs; choose with output= from {listing(outputs)}.")
    if output is not None and output not in outputs:
        raise InputError(f"There is no output {output!r}. {suggest(output, outputs)}")
    return outputs[0] if output is None else output


def least_trusted(outputs: Iterable[OutputResult]) -> OutputResult:
    return max(outputs, key=lambda each: (not each.quality.trusted, each.quality.error))
