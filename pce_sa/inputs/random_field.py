"""`RandomField`: an input that is a whole series or field."""

from __future__ import annotations

from typing import Any

import numpy as np

from pce_sa.arrays import Array, Seed
from pce_sa.errors import InputError, whole_number
from pce_sa.inputs.karhunen_loeve import KarhunenLoeve, expanded
from pce_sa.inputs.kernels import kernel_name
from pce_sa.inputs.sampling import seed_of
from pce_sa.instants import read_time
from pce_sa.meshes.mesh import Places, mesh_of
from pce_sa.meshes.reading import numbered_places
from pce_sa.tables.names import is_dated, may_name_runs, without_totals

MAX_POINTS = 2_000_000
LEAST_RECORDS = 3


class RandomField:
    """An uncertain input with a value at each of many points, such as a load history or a soil.

    It is one input in every result. A function gets an array, a `Command` a file or a table in
    a template, and an `FMU` a signal.

    Parameters
    ----------
    points
        Times (numbers, dates or durations), an array (n, 1 to 3), a `meshio.Mesh` or its path.
    mean, sd
        Of the values that the model gets: a number, or one for each point.
    length
        The correlation length, or one for each axis. For dates, a duration or seconds.
    kernel
        With r the distance over `length`: "gaussian", exp(-r^2 / 2); "exponential", exp(-r);
        "matern32" or "matern52".
    log
        Whether the field is lognormal. `length` and `kernel` are then those of its logarithm.
    on
        "points" or "cells" of a mesh.

    Examples
    --------
    >>> soil = RandomField(np.arange(50.0), mean=200, sd=50, length=9, kernel="matern52", log=True)
    >>> Inputs({"soil": soil, "pumping": cp.Normal(800, 120)}).names
    ['soil', 'pumping']
    """

    def __init__(
        self,
        points: Any,
        *,
        mean: Any,
        sd: Any,
        length: Any,
        kernel: str,
        log: bool = False,
        on: str = "points",
    ):
        places, naming = _places(points, on)
        centre, scale = (_at_each(*pair, len(places)) for pair in (("mean", mean), ("sd", sd)))
        if (scale < 0).any() or not scale.any():
            raise InputError(f"sd must be above 0 somewhere, and below it nowhere; got {sd!r:.60}.")
        if log:
            if (centre <= 0).any():
                raise InputError(
                    "With log=True, mean and sd are those of the values themselves, so mean must "
                    f"be above 0; got {centre.min():g}. If they are the logarithm's, leave log= "
                    "out and take the exponential in the model."
                )
            scale = np.sqrt(np.log1p((scale / centre) ** 2))
            centre = np.log(centre) - scale**2 / 2
        lengths, name = _lengths(length, places), kernel_name(kernel)
        field = KarhunenLoeve(places, centre, bool(log), scale, name, lengths, **naming)
        self._modes = expanded(field)

    @classmethod
    def from_samples(
        cls, samples: Any, points: Any = None, *, log: bool = False, on: str = "points"
    ) -> RandomField:
        """A Gaussian field with the mean and covariance of measured records.

        Parameters
        ----------
        samples
            The records, one a row: shape (records, n). A DataFrame's columns such as year, id or
            Total are no points.
        points, on
            As for `RandomField`. By default, the times that head a DataFrame, or 0, 1, ...
        log
            Take the records' logarithms as Gaussian, which keeps the field above 0.

        Returns
        -------
        RandomField
            With at most one mode fewer than there are records.

        Examples
        --------
        >>> RandomField.from_samples(rain.sample(10), hours).points.shape
        (3,)
        """
        samples = _only_points(samples)
        try:
            table = np.array(samples, float)
        except (TypeError, ValueError) as error:
            raise InputError(f"samples must be numbers, as many in each row ({error}).") from None
        if table.ndim != 2 or len(table) < LEAST_RECORDS or table.shape[1] < 2:
            raise InputError(
                f"samples must have shape (records, points), with {LEAST_RECORDS} records or more; "
                f"got {table.shape}."
            )
        if len(bad := np.argwhere(~np.isfinite(table) | (bool(log) & (table <= 0)))):
            raise InputError(
                f"Record {bad[0, 0]} is {table[*bad[0]]:g} at point {bad[0, 1]}; values must be "
                f"finite{' and, with log=True, above 0' * bool(log)}. Fill or drop that record."
            )
        places, naming = _places(_headers(samples) if points is None else points, on)
        if len(places) != table.shape[1]:
            hint = " Transpose them." * (len(places) == len(table))
            raise InputError(
                f"samples need a column for each of the {len(places):,} points; "
                f"got shape {table.shape}.{hint}"
            )
        table = np.log(table) if log else table
        if not np.ptp(table, axis=0).any():
            raise InputError("All records are the same; let the model read that one itself.")
        centre, self = table.mean(axis=0), cls.__new__(cls)
        records = (table - centre) * (np.ptp(table, axis=0) > 0) / np.sqrt(len(table) - 1)
        scale = np.linalg.norm(records, axis=0)
        self._modes = expanded(
            KarhunenLoeve(places, centre, bool(log), scale, records=records, **naming)
        )
        return self

    @property
    def points(self) -> Array:
        """Where its values lie, (n, 1 to 3), or (n,) along one axis; dates count in seconds.

        Examples
        --------
        >>> rain.points
        array([0., 1., 2.])
        """
        found = self._modes.places.points
        return (found[:, 0] if found.shape[1] == 1 else found).copy()

    @property
    def modes(self) -> Array:
        """What one sd of each mode adds to the field, or to its logarithm, (modes, n).

        Examples
        --------
        >>> rain.modes.shape
        (3, 3)
        """
        return self._modes.shapes.T.copy()

    @property
    def mode_shares(self) -> Array:
        """Each mode's share of the field's variance. What they leave of 1 is in the runs too.

        Examples
        --------
        >>> rain.mode_shares.round(2)
        array([0.71, 0.22, 0.07])
        """
        return self._modes.variances.copy()

    def sample(self, count: int, *, rng: Seed = None) -> Array:
        """Draw fields as the model would get them.

        Parameters
        ----------
        count
            How many.
        rng
            A seed or numpy Generator. The default is a fixed seed.

        Returns
        -------
        numpy.ndarray
            Shape (count, n).

        Examples
        --------
        >>> rain.sample(5).shape
        (5, 3)
        """
        size = whole_number("count", count, 1), len(self._modes)
        return self._modes.values(np.random.default_rng(seed_of(rng)).normal(size=size))

    def __repr__(self) -> str:
        return f"RandomField({in_words(self._modes)})"


def in_words(field: KarhunenLoeve) -> str:
    def span(values: Array) -> str:
        return " to ".join(dict.fromkeys(f"{end:.4g}" for end in (values.min(), values.max())))

    mean, sd = field.centre, field.scale
    if field.log:
        mean = np.exp(mean + sd**2 / 2)
        sd = mean * np.sqrt(np.expm1(sd**2))
    lengths = " by ".join(f"{own:.4g}" for own in field.length[: field.places.width])
    how = f"{field.kernel} kernel of length {lengths}"
    how = how if field.records is None else f"from {len(field.records):,} records"
    return (
        f"{'lognormal' if field.log else 'Gaussian'} on {len(field.places):,} {field.places.on}s, "
        f"mean {span(mean)}, sd {span(sd)}, {how}"
    )


def _only_points(samples: Any) -> Any:
    if not hasattr(samples, "columns"):
        return samples
    points = set(without_totals(list(samples.columns)))
    kept = [n in points and not (is_dated(n) or may_name_runs(n)) for n in samples.columns]
    samples = samples.loc[:, kept]
    return samples.set_axis(samples.columns.infer_objects(), axis="columns")


def _headers(samples: Any) -> Any:
    headers = getattr(samples, "columns", None)
    try:
        return np.arange(np.shape(samples)[1]) if headers is None else read_time(headers)
    except (TypeError, ValueError):
        return np.arange(np.shape(samples)[1])


def _places(points: Any, on: str) -> tuple[Places, dict[str, Any]]:
    """With how a model names them: by what kind of instants, or by which numbers."""
    try:
        time = read_time(points)
    except (TypeError, ValueError):
        time = None
    places, numbers = numbered_places(mesh_of(time.values) if time is not None else points, on)
    if not 2 <= len(places) <= MAX_POINTS:
        raise InputError(
            f"A RandomField takes 2 to {MAX_POINTS:,} points; got {len(places):,}. For more, "
            "declare it on a coarser mesh and interpolate in the model."
        )
    return places, {"time_kind": time.kind if time else "", "numbers": numbers}


def _at_each(name: str, given: Any, count: int) -> Array:
    try:
        values = np.broadcast_to(np.asarray(given, float), count).copy()
    except (TypeError, ValueError):
        values = np.full(1, np.nan)
    if not np.isfinite(values).all():
        raise InputError(
            f"{name} must be a finite number, or {count:,} of them, one a point; got {given!r:.60}."
        )
    return values


def _lengths(given: Any, places: Places) -> Array:
    width = places.points.shape[1]
    try:
        lengths = read_time(list(np.ravel(given))).values
    except (TypeError, ValueError):
        lengths = np.zeros(0)
    if (
        len(lengths) not in (1, places.width, width)
        or not ((lengths > 0) & np.isfinite(lengths)).all()
    ):
        raise InputError(
            f"length must be a number above 0, or one for each of the {places.width} axes; "
            f"got {given!r:.60}."
        )
    return lengths if len(lengths) == 1 else np.pad(lengths, (0, width - len(lengths)), "edge")
