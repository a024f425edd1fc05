"""A model that is a Functional Mock-up Unit, run through FMPy."""

import copy
import os
import platform
import shutil
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import psutil

from pce_sa.arrays import Array
from pce_sa.errors import InputError, listing, positive_number
from pce_sa.instants import Time
from pce_sa.read_files import note_read
from pce_sa.runs.batch import Fields, with_field_values
from pce_sa.runs.models.fingerprint import Fingerprint, SelfDescribing
from pce_sa.runs.models.fmu_simulation import simulate
from pce_sa.runs.models.fmu_steps import INTERVALS, Steps, as_signal, on_one_grid
from pce_sa.runs.models.fmu_variables import (
    Variables,
    as_elements,
    declared,
    description_of,
    is_numeric,
    is_real,
)
from pce_sa.runs.models.sources import digest, file_digest
from pce_sa.runs.outputs import RunFailure
from pce_sa.runs.series import Series, check_after

TRIAL_STEP = "step of the trial"  # in a point, the step of that run alone
_UNPACKED = f"pce_sa-fmu-{digest(platform.node())[:8]}-"  # then the number of its process


class FMU(SelfDescribing):
    """A model whose inputs are an FMU's variables by name, and whose outputs are series.

    An input may be an element of an array, as in "k[1]", a list for a whole array, or a `Series`,
    which is a fixed input signal. A `RandomField` on times is an uncertain one.
    An enumeration takes the names of its items.

    Parameters
    ----------
    path
        The .fmu file.
    outputs, stop_time
        By default, the numeric outputs and the time that the FMU declares.
    step
        The time between recorded values, and for co-simulation between two steps.
    after
        As for `Series`, for a model that ends itself: one value, or a dict by output.
    check_step
        Whether a study makes one more run at a finer step, to see if its own misses anything.

    Examples
    --------
    >>> drive = FMU("drive.fmu", outputs=["speed"])  # doctest: +SKIP
    >>> step = Series([0, 5, 10], [0, 1, 1])
    >>> analyze(drive, {"J": cp.Uniform(1, 2), "load": step})  # doctest: +SKIP
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        *,
        outputs: Sequence[str] | None = None,
        stop_time: float | None = None,
        step: float | None = None,
        after: Any = None,
        check_step: bool = True,
    ):
        self._path = Path(path).expanduser().resolve()
        note_read(self._path)
        variables, experiment = self._variables.by_name, self._description.defaultExperiment
        usual = [n for n, own in variables.items() if own.causality == "output" and is_numeric(own)]
        self.outputs = tuple([outputs] if isinstance(outputs, str) else outputs or usual)
        if not self.outputs:
            raise InputError(
                f"{self._path.name} declares no numeric output; name variables in outputs."
            )
        self._recorded = [own for name in self.outputs for own in self._variables.recorded(name)]
        stop_time = getattr(experiment, "stopTime", None) if stop_time is None else stop_time
        if stop_time is None:
            raise InputError(f"{self._path.name} names no time to stop at; give stop_time.")
        start = float(getattr(experiment, "startTime", None) or 0)
        span = positive_number("stop_time less the start time", _number(stop_time) - start)
        default = float(getattr(experiment, "stepSize", None) or 0) or span / INTERVALS
        stated = positive_number("step", default if step is None else _number(step))
        self._times = start, float(stop_time), stated  # as asked for, which stores are tied to
        self._steps = Steps.of(self._description, *self._times, chosen=step is not None)
        self._after = after if isinstance(after, Mapping) else dict.fromkeys(self.outputs, after)
        for value in self._after.values():
            check_after(value)
        self._signals: dict[str, Series] = {}
        self._fields: Fields = {}
        self._trial_step = self._steps.finer() if check_step else None

    def __repr__(self) -> str:
        return f"FMU({self._path.name!r})"

    def __getstate__(self) -> dict[str, Any]:
        return {k: v for k, v in vars(self).items() if k not in ("_description", "_variables")}

    @cached_property
    def _description(self) -> Any:
        return description_of(self._path)

    @cached_property
    def _variables(self) -> Variables:
        return Variables(self._description, self._path.name)

    def _units(self, inputs: Iterable[str]) -> dict[str, str]:
        found = {name: self._variables.find(name) for name in (*inputs, *self.outputs)}
        units = {name: declared(own[0], "unit") for name, own in found.items() if own}
        return {"time": "s"} | {name: unit for name, unit in units.items() if unit}

    def _with_signals(self, signals: Mapping[str, Any]) -> Self:
        if not signals:
            return self
        model = copy.copy(self)
        model._signals = self._signals | {n: self._signal(n, own) for n, own in signals.items()}
        return model

    def _field_signals(self, point: Mapping[str, Any]) -> dict[str, Any]:
        """`point`, with the values of each random field as a signal."""
        found = dict(point)
        for name, own in self._fields.items():
            if not own.is_series:
                raise InputError(f"An FMU takes a RandomField on times; {name!r} is on a mesh.")
            if isinstance(found.get(name), np.ndarray):
                found[name] = Series(Time(own.places.points[:, 0], own.time_kind), found[name])
        return found

    def _signal(self, name: str, given: Any) -> Series:
        variable, place = self._variables.settable(name)
        if not is_numeric(variable) or not (
            variable.causality == "input" or variable.variability == "tunable"
        ):
            raise InputError(
                f"{self._path.name}: {name!r} cannot change during a run; give it a number or a "
                "distribution."
            )
        signal = as_signal(name, given, self._steps)
        if signal.values.shape[1:] not in ((), () if place else tuple(variable.shape or ())):
            raise InputError(
                f"The signal {name!r} has values of shape {signal.values.shape[1:]}, which the "
                "FMU's variable has not."
            )
        levels = {
            own: self._variables.value(name, own) for own in set(signal.values.ravel().tolist())
        }
        if not is_real(variable) and any(float(level) != level for level in levels.values()):
            raise InputError(
                f"The signal {name!r} has whole numbers over 2**53, which would be rounded on "
                "their way to the FMU; keep it below that."
            )
        values = np.reshape(
            [levels[own] for own in signal.values.ravel().tolist()], signal.values.shape
        )
        return Series(signal.time, values, after="hold")

    def _unfed(self, names: Iterable[str]) -> list[str]:
        """The FMU's inputs that keep their start values."""
        fed = [own[0] for name in (*names, *self._signals) if (own := self._variables.find(name))]
        taken = {(own.type, own.valueReference) for own in fed}
        return [
            name
            for name, own in self._variables.by_name.items()
            if own.causality == "input"
            and is_numeric(own)
            and (own.type, own.valueReference) not in taken
        ]

    def check(self, columns: Mapping[str, Array], *, local: bool) -> None:
        """Refuse what would spoil every run."""
        import fmpy

        if local and fmpy.platform not in (built := fmpy.supported_platforms(str(self._path))):
            raise InputError(
                f"{self._path.name} is built for {listing(built)}, not for {fmpy.platform}. Export "
                "it for this platform, or compile its C code with: fmpy compile"
            )
        fed = self
        if self._fields:  # each run's signals must keep to the FMU's limits
            rows = with_field_values(columns, self._fields)
            for k in range(len(next(iter(rows.values())))):
                fed = self._with_signals(self._field_signals({n: rows[n][k] for n in self._fields}))
            columns = {name: own for name, own in rows.items() if name not in self._fields}
        given = {name: own.tolist() for name, own in columns.items() if name != TRIAL_STEP}
        for name, values in given.items():
            for value in dict.fromkeys(values):
                self._variables.value(name, value)
        fed._settings({name: values[0] for name, values in given.items()})

    def fingerprint(self) -> Fingerprint:
        after = sorted({str(v) for v in self._after.values()} - {"None"})
        firm = {
            "FMU": file_digest(self._path),
            "its stop_time, step or after": digest([*self._times, after]),
        }
        for name, signal in self._signals.items():
            firm[f"the signal {name}"] = digest([signal.time.tolist(), signal.values.tolist()])
        return Fingerprint(firm, files={self._path})

    def _settings(self, point: Mapping[str, Any]) -> tuple[dict[str, Any], Any]:
        """The start values by variable, and FMPy's table of signals."""
        variables = self._variables
        values = {name: variables.value(name, value) for name, value in point.items()}
        if not self._signals:
            return variables.whole(values, values), None
        of = {name: variables.settable(name)[0] for name in (*values, *self._signals)}
        held = {n for n in self._signals if of[n].variability != "continuous" or not is_real(of[n])}
        time, signals = on_one_grid(self._signals, held, self._steps)
        whole = variables.whole(values | signals, values)
        moving = {n: np.moveaxis(whole.pop(n), -1, 0) for n in {of[name].name for name in signals}}
        shapes = {(of[n].type, n in held, moving[of[n].name].shape) for n in signals}
        if len({kind[:2] for kind in shapes}) < len(shapes) or any(
            is_held and len(shape) > 1 for _, is_held, shape in shapes
        ):
            raise InputError(
                f"FMPy cannot feed {listing(moving)} together: signals of arrays must be "
                "continuous and all of one shape. Give some of them a number."
            )
        table = np.zeros(
            len(time), [("", float), *((n, float, v.shape[1:]) for n, v in moving.items())]
        )
        for name, column in zip(table.dtype.names or (), [time, *moving.values()]):
            table[name] = column
        return whole, table

    def __call__(self, /, **point: Any) -> dict[str, Series]:
        point = self._field_signals(point)
        if signals := {name: own for name, own in point.items() if isinstance(own, Series)}:
            rest = {name: own for name, own in point.items() if name not in signals}
            return self._with_signals(signals)(**rest)
        import fmpy

        steps = self._steps.with_step(point.pop(TRIAL_STEP, self._steps.recorded))
        messages: list[str] = []
        remove_leftovers()
        own = f"{_UNPACKED}{os.getpid()}-"
        with tempfile.TemporaryDirectory(prefix=own, ignore_cleanup_errors=True) as folder:
            fmpy.extract(str(self._path), folder)
            try:
                settings = self._settings(as_elements(point))
                table = simulate(
                    folder, self._variables, *settings, steps, self._recorded, messages
                )
            except InputError as error:
                raise RunFailure(str(error).rstrip(".")) from None
            except Exception as error:
                raise RunFailure(" ".join([f"the FMU failed: {error}", *messages[-3:]])) from None
        rows = np.unique(np.r_[: len(table) : steps.stride, len(table) - 1])
        return {
            name: Series(
                np.asarray(table["time"])[rows],
                self._variables.output(name, table)[rows],
                after=self._after.get(name),
            )
            for name in self.outputs
        }


def remove_leftovers() -> None:
    """An FMU that crashes its process leaves its unpacked folder behind."""
    for path in Path(tempfile.gettempdir()).glob(f"{_UNPACKED}[0-9]*-*"):
        pid = path.name.removeprefix(_UNPACKED).partition("-")[0]
        if pid.isdigit() and not psutil.pid_exists(int(pid)):
            shutil.rmtree(path, ignore_errors=True)


def _number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        raise InputError(f"stop_time and step must be numbers; got {value!r}.") from None
