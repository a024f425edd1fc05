"""Users' tables of input values, as checked physical points."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from pce_sa.arrays import Array
from pce_sa.errors import InputError, listing, suggest
from pce_sa.inputs.karhunen_loeve import KarhunenLoeve
from pce_sa.inputs.laws import DiscreteLaw
from pce_sa.inputs.space import Space
from pce_sa.tables.units import as_plain_numbers

UNLIKELY_COMBINATION = 1e-4  # the probability of one that lies further out
UNLIKELY_MODE = 7.0  # standard deviations: one in 400 billion values


def match_name(name: str, available: list[Any]) -> Any:
    """The column called `name`: exactly, or else but for letter case and outer spaces."""
    found = [column for column in available if column == name] or [
        column for column in available if str(column).strip().casefold() == name.strip().casefold()
    ]
    if len(found) > 1:
        raise InputError(f"The columns {listing(found)} could each be {name!r}; keep only one.")
    if not found:
        raise InputError(f"There is no column {name!r}. {suggest(name, map(str, available))}")
    return found[0]


def as_vector(column: Any) -> Any:
    """MATLAB has no vectors, only matrices of one row or column."""
    is_matrix = isinstance(column, np.ndarray) and column.ndim == 2 and 1 in column.shape
    return np.asarray(column).ravel() if is_matrix else column


def columns_of(names: Sequence[str], x: Any) -> list[Array]:
    """One column an input, from an array in the inputs' order or a table with their names."""
    width = len(names)
    if hasattr(x, "keys"):
        keys = list(x.keys())
        if keys != list(range(width)):  # a table with no header is taken in order
            keys = [match_name(name, keys) for name in names]
        if len(set(keys)) < width:
            raise InputError(f"x needs a column of its own for each of {listing(names)}.")
        columns = [as_vector(np.atleast_1d(x[key])) for key in keys]
        for name, column in zip(names, columns):
            if column.ndim > 1:
                raise InputError(
                    f"x must hold one value of {name!r} a run; got shape {column.shape}. Give each "
                    "of its columns a name, or leave it out."
                )
        try:
            return list(np.broadcast_arrays(*columns))
        except ValueError:
            raise InputError("The columns of x must all have the same length.") from None
    table = x if isinstance(x, np.ndarray) else np.array(x, object)
    if table.ndim == 1 and (width == 1 or len(table) == width):
        table = table.reshape(-1, width)
    if table.ndim != 2 or table.shape[1] != width:
        hint = " Transpose it." if table.ndim == 2 and table.shape[0] == width else ""
        raise InputError(
            f"x must have shape (n, {width}), a row a run and a column for each of "
            f"{listing(names)}; got {table.shape}.{hint}"
        )
    return list(table.T)


def as_points(space: Space, x: Any) -> Array:
    """Physical points, shape (n, d)."""
    modes = {}
    if space.fields:
        x = _by_name(space, x)
        modes = {name: _modes(name, own, x[name]) for name, own in space.fields.items()}
        x |= {name: own[:, 0] for name, own in modes.items()}
    columns = columns_of(space.names, _without_fixed(space, x))
    found = [as_column(space, i, column) for i, column in enumerate(columns)]
    further = (np.broadcast_to(own, (len(found[0]), own.shape[1]))[:, 1:] for own in modes.values())
    return np.column_stack([*found, *further])


def field_headers(name: str, field: KarhunenLoeve) -> list[str]:
    """Of its values in a table."""
    return [f"{name}[{k}]" for k in range(len(field.places))]


def _by_name(space: Space, x: Any) -> dict[str, Any]:
    if not hasattr(x, "keys"):
        rows: Any = x if np.iterable(x) and all(map(np.iterable, x)) else [x]
        if any(not hasattr(row, "__len__") or len(row) != len(space.names) for row in rows):
            raise InputError(
                f"x needs a cell for each of {listing(space.names)} in every row, and a field's "
                "holds its values. Or give a dict by name, where a field has shape (n, points)."
            )
        return {name: [row[i] for row in rows] for i, name in enumerate(space.names)}
    keys, found = list(x.keys()), {}
    for name in space.names:
        if name in space.fields and f"{name}[0]" in keys:
            headers = field_headers(name, space.fields[name])
            found[name] = np.transpose([x[own] for own in headers if own in x])
        else:
            found[name] = x[match_name(name, keys)]
    return found


def _modes(name: str, field: KarhunenLoeve, given: Any) -> Array:
    count = len(field.places)
    try:
        values = np.atleast_2d(np.array(list(np.asarray(given)), float))
    except (TypeError, ValueError):
        values = np.zeros(0)
    if values.shape[1:] != (count,):
        raise InputError(
            f"x must hold {count:,} values of {name!r} for each run, in shape (n, {count})"
            + f"; got {values.shape}." * bool(values.size)
        )
    if not np.isfinite(values).all() or (field.log and (values <= 0).any()):
        raise InputError(f"x must hold finite values{' above 0' * field.log} for {name!r}.")
    return field.modes_of(values)


def _without_fixed(space: Space, x: Any) -> Any:
    """A table with no names may have a column for each fixed input too."""
    unnamed = not hasattr(x, "keys") or all(isinstance(key, int) for key in x.keys())  # noqa: SIM118
    table = np.asarray(x, object) if unnamed and space.fixed else np.zeros(())
    if table.shape[-1:] != (len(space) + len(space.fixed),) or len(space) == table.ndim == 1:
        return x
    table = np.atleast_2d(table)
    fixed = [any((column == value).all() for value in space.fixed.values()) for column in table.T]
    return table[:, ~np.array(fixed)] if sum(fixed) == len(space.fixed) else x


def as_column(space: Space, position: int, column: Array) -> Array:
    name, labels = space.names[position], space.labels(position)
    if labels:
        codes = {value: _label_position(name, labels, value) for value in set(column.tolist())}
        return np.array([codes[value] for value in column.tolist()], float)
    return as_numbers(name, column)


def as_numbers(name: str, column: Array) -> Array:
    try:
        has_text = column.dtype.kind in "UO" and str in map(type, column.tolist())
        values = np.array(as_plain_numbers(column.tolist()) if has_text else column, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"x must hold numbers for {name!r} ({error}).") from None
    if not np.isfinite(values).all():
        row = int(np.argmin(np.isfinite(values)))
        raise InputError(f"x has no finite value of {name!r} in row {row}; fill or drop that row.")
    return values


def _label_position(name: str, labels: tuple[Any, ...], value: Any) -> int:
    if value in labels:
        return labels.index(value)

    def plain(label: Any) -> Any:
        try:
            return float(label)
        except (TypeError, ValueError):
            return str(label).strip().casefold()

    alike = [i for i, label in enumerate(labels) if plain(label) == plain(value)]
    if len(alike) != 1:
        raise InputError(f"{value!r} is no label of {name!r}. {suggest(value, map(str, labels))}")
    return alike[0]


def is_outside(space: Space, x: Array, slack: float = 1e-3) -> Array:
    """Which values (n, d) their input cannot take, but for `slack` of its spread."""
    outside = np.zeros(x.shape, bool)
    for i, law in enumerate(space.laws):
        if i in space.conditional:
            continue
        if space.names[space.owners[i]] in space.fields:
            outside[:, i] = abs(x[:, i]) > UNLIKELY_MODE
            continue
        low, high = law.support
        allowed = slack * float(np.ptp(law.from_score(np.array([-2.0, 2.0]))))
        outside[:, i] = (x[:, i] < low - allowed) | (x[:, i] > high + allowed)
        if isinstance(law, DiscreteLaw):
            outside[:, i] |= abs(law.values[law.position(x[:, i])] - x[:, i]) > allowed
    return outside


def outside_support(space: Space, x: Array) -> dict[str, int]:
    """How many points give each input a value that it cannot take, beyond rounding."""
    counts = space.by_input(is_outside(space, x)).sum(axis=0)
    return {name: int(n) for name, n in zip(space.names, counts) if n}


def breaks_dependence(space: Space, x: Array) -> Array:
    """Which points (n,) combine dependent inputs as their joint distribution all but never does."""
    found = np.zeros(len(x), bool)
    for members, block in space.blocks:
        own, free = x[:, members], np.setdiff1d(range(len(members)), block.determined)
        with np.errstate(all="ignore"):
            distance = (block.scores(own)[:, free] ** 2).sum(axis=1)
        found |= ~(distance <= special.chdtri(len(free), UNLIKELY_COMBINATION))
        if block.determined:
            found |= abs(own.sum(axis=1) - 1) > 0.01
    return found


def mismatches(space: Space, x: Array) -> list[dict[str, Any]]:
    """Ways in which runs plainly do not follow the declared inputs: `what`, and which `inputs`."""
    count = len(x)
    mismatches: list[dict[str, Any]] = [
        {"what": "outside", "inputs": [name], "outside": int(number), "runs": count}
        for name, number in outside_support(space, x).items()
    ]
    for members, block in space.blocks:
        if block.determined and abs(x[:, members].sum(axis=1) - 1).max() > 0.01:
            mismatches.append({"what": "sum", "inputs": [space.names[i] for i in members]})
    for name in space.fields:  # the last modes show a field that is smoother or rougher
        sizes = np.sqrt((x[:, space.columns_of(name)] ** 2).mean(axis=0))
        if count >= 10 and not all(0.5 < np.median(own) < 2 for own in (sizes[:5], sizes[-5:])):
            mismatches.append({"what": "field", "inputs": [name]})
    if mismatches:
        return mismatches
    scores = space.scores(x)[:, : len(space.names)]
    # A discrete value hides its score, and with it those of the inputs that depend on it.
    unclear = [i for members, block in space.blocks if block.has_discrete for i in members]
    unclear += [members[k] for members, block in space.blocks for k in block.determined]
    # Dvoretzky-Kiefer-Wolfowitz: a true sample strays this far once in 10,000 studies.
    allowed = max(0.15, np.sqrt(np.log(2e4 * len(space)) / (2 * count)))
    for i, (name, variable) in enumerate(zip(space.names, space.variables)):
        if i in unclear:
            continue
        ranks = np.sort(special.ndtr(scores[:, i]))
        gap = abs(ranks - (np.arange(count) + 0.5) / count).max()
        few = 0 if variable.discrete else 1 / len(np.unique(ranks))  # k levels leave gaps of 1 / k
        if isinstance(variable.law, DiscreteLaw):
            seen = np.bincount(variable.law.position(x[:, i]), minlength=len(variable.law.values))
            gap = abs(np.cumsum(seen / count - variable.law.weights)).max()
            if variable.categorical and not seen.all():
                mismatches.append({"what": "labels", "inputs": [name]})
                continue
        # Runs at the very limits of a range, as in a factorial, have scores without bound.
        most = 2 if np.isfinite(variable.law.support).all() else np.inf
        spread = 1.0 if variable.discrete else scores[:, i].clip(-most, most).std()
        if np.ptp(x[:, i]) == 0:
            mismatches.append({"what": "constant", "inputs": [name]})
        elif gap > allowed + few or (count >= 20 and spread < 0.45) or (count >= 20 and spread > 3):
            mismatches.append(
                {"what": "joint law" if i in space.dependent else "law", "inputs": [name]}
            )
    if not mismatches and not unclear and len(space.names) > 1 and count > 10:
        linked = abs(np.triu(np.corrcoef(scores.T), 1))
        i, j = np.unravel_index(linked.argmax(), linked.shape)
        if linked[i, j] > max(0.3, np.tanh(5.2 / np.sqrt(count - 3))):
            mismatches.append({"what": "correlation", "inputs": [space.names[i], space.names[j]]})
    return mismatches
