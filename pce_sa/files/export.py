"""A result as plain data: JSON, CSV, and the table of its runs."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pce_sa.errors import AccuracyWarning, InputError
from pce_sa.files.authorship import INDEX_HEADER, INDEX_KINDS, Kind
from pce_sa.files.json_text import as_json
from pce_sa.files.spreadsheets import csv_bytes
from pce_sa.files.vtk import check_instants, export_fields
from pce_sa.files.writing import PathLike, check_target, write
from pce_sa.inputs.points import field_headers
from pce_sa.inputs.random_seed import seeds_for
from pce_sa.instants import DATE
from pce_sa.report.text import position_columns
from pce_sa.report.verdict import notes_of
from pce_sa.surrogate.layout import Layout

if TYPE_CHECKING:
    from pandas import DataFrame

    from pce_sa.record import Record
    from pce_sa.results.output import OutputResult

EXPORT_VERSION = 1


def _indices(found: OutputResult, pooled: bool) -> dict[str, Any]:
    sobol, shapley = found.sobol(), found.shapley()
    if pooled:
        with warnings.catch_warnings():  # a table is exported whole as well as by column
            warnings.simplefilter("ignore", AccuracyWarning)
            sobol, shapley = sobol.aggregated(), shapley.aggregated()
    names = (
        "first_order",
        "first_order_interval",
        "total_order",
        "total_order_interval",
        "noise",
        "noise_interval",
    )
    return {name: getattr(sobol, name) for name in names} | {
        "shapley": shapley.effects,
        "shapley_interval": shapley.interval,
    }


def _outranks(found: OutputResult) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)
        return found.sobol().outranks


def as_data(record: Record, results: Sequence[OutputResult]) -> dict[str, Any]:
    outputs = {}
    for found in results:
        layout, surrogate, quality = found.layout, found.surrogate, found.quality
        outputs[found.output] = {
            **{name: getattr(quality, name) for name in ("trusted", "error", "advice", "method")},
            "aggregated_trusted": quality.aggregated_trusted,
            "time": [t.isoformat() for t in layout.instants]
            if layout.time_kind.startswith(DATE)
            else layout.time,
            "mean": layout.unfold(surrogate.mean),
            "std": layout.unfold(np.sqrt(surrogate.variance)),
            **_indices(found, pooled=False),
            "outranks": _outranks(found),
            "aggregated": _indices(found, pooled=True),
        }
    return {
        "version": EXPORT_VERSION,
        "inputs": record.space.names,
        "indices": "kucherenko" if record.space.blocks else "sobol",
        "design": record.design,
        "runs": record.runs,
        "failed": [
            {"index": run.index, "point": run.point, "reason": run.reason} for run in record.failed
        ],
        "notes": notes_of(record),
        "outputs": outputs,
    }


def check_export(path: PathLike) -> None:
    suffix = Path(path).suffix.lower()
    if suffix not in (".csv", ".json", ".vtu", ".pvd"):
        raise InputError(
            f"export (--export) writes .csv, .json, or for fields .vtu or .pvd; got {str(path)!r}."
        )
    check_target(path, Kind.EXPORT)
    if suffix == ".pvd":
        check_instants(path)


def export(
    record: Record,
    results: Sequence[OutputResult],
    path: PathLike,
    answers: Callable[[], dict[str, Any]],
) -> None:
    """`answers` gives those to the study's questions, for JSON."""
    check_export(path)
    suffix = Path(path).suffix.lower()
    if suffix in (".vtu", ".pvd"):
        export_fields(results, path)
    elif suffix == ".json":
        write(path, Kind.EXPORT, as_json(as_data(record, results) | answers()).encode())
    else:
        rows = (row for output in results for row in _rows(output))
        write(path, Kind.EXPORT, csv_bytes(INDEX_HEADER, rows))


def _rows(found: OutputResult) -> list[list[Any]]:
    rows, layout = [], found.layout
    places = zip(*(values.tolist() for values in position_columns(layout).values()))
    instants = [place[0] if len(place) == 1 else " ".join(map(str, place)) for place in places]
    for labels, pooled in (([""], True), (instants, False)):
        trusted = found.quality.aggregated_trusted if pooled else found.quality.trusted
        last = ["kucherenko" if found.space.blocks else "sobol", trusted]
        data = _indices(found, pooled)
        table = np.array(
            [part for kind in INDEX_KINDS for part in (data[kind], *data[f"{kind}_interval"])]
        )
        for name, own in zip(
            found.space.names,
            np.moveaxis(table.reshape(len(table), len(found.space.names), -1), 0, -1).tolist(),
        ):
            rows += [
                [found.output, name, label, *values, *last] for label, values in zip(labels, own)
            ]
        if found.space.seeds:
            noise = np.reshape([data["noise"], *data["noise_interval"]], (3, -1)).T.tolist()
            rows += [
                [found.output, "(noise)", at, *own * 3, *last] for at, own in zip(labels, noise)
            ]
    return rows


def headers(name: str, layout: Layout) -> list[str]:
    """A series' columns are named `name@time`, and other arrays' `name[position]`."""
    if layout.time is not None and len(layout.shape) == 1:
        if layout.time_kind.startswith(DATE):
            return [f"{name}@{t.isoformat()}" for t in layout.instants]
        return [f"{name}@{t}" for t in layout.time.tolist()]
    if not layout.shape:
        return [name]
    return [f"{name}[{','.join(map(str, place))}]" for place in np.ndindex(layout.shape)]


def run_frame(record: Record, results: Sequence[OutputResult]) -> DataFrame:
    import pandas as pd

    if record.x is None:
        raise InputError(
            "These inputs were changed by what_if; take table() from the original result."
        )
    seeds = record.space.seeds if record.model else ()  # those of others' runs are not known
    inputs = record.space.scalars(record.x) | {
        n: seeds_for(n, record.x, record.seed) for n in seeds
    }
    fields = record.space.fields
    parts = [pd.DataFrame({n: own for n, own in inputs.items() if n not in fields})]
    for name, own in fields.items():
        if record.model or not own.has_rest:  # of others' runs, only the modes are kept
            values = own.values(record.x[:, record.space.columns_of(name)])
            parts.append(pd.DataFrame(values, columns=field_headers(name, own)))
    for found in results:
        parts.append(pd.DataFrame(found.values, columns=headers(found.output, found.layout)))
    reasons = {run.index: run.reason for run in record.failed}
    parts.append(pd.DataFrame({"failure": [reasons.get(row, "") for row in range(record.runs)]}))
    return pd.concat(parts, axis=1).rename_axis("run")
