"""From a study file's sections to inputs, a design, a model and instants."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from pce_sa.arrays import Array
from pce_sa.designs.adaptive import AdaptiveGrid
from pce_sa.designs.fixed import FixedDesign, FullGrid, Sample, SparseGrid
from pce_sa.errors import InputError, listing, suggest
from pce_sa.files.records import read_records
from pce_sa.files.salib import salib_problem
from pce_sa.files.study_file import (
    DesignSection,
    FieldSection,
    OutputSection,
    RecordsSection,
    RunSection,
    SignalSection,
    StudyFile,
    TimeSection,
    checked,
)
from pce_sa.files.study_inputs import FIELD, RECORDS, distribution
from pce_sa.inputs.correlation import pairs_of
from pce_sa.inputs.declaration import Inputs, with_records
from pce_sa.inputs.from_salib import salib_distributions
from pce_sa.inputs.from_samples import estimated
from pce_sa.inputs.random_field import RandomField
from pce_sa.inputs.records import Records
from pce_sa.instants import as_time
from pce_sa.record import Annotations
from pce_sa.runs.features import FEATURES, feature
from pce_sa.runs.jobs.slurm import Slurm
from pce_sa.runs.models.command import Command
from pce_sa.runs.models.file_function import FileFunction
from pce_sa.runs.models.fmu import FMU
from pce_sa.runs.models.fmu_variables import as_elements
from pce_sa.runs.models.readers import Column, JsonValue, MeshData, Pattern
from pce_sa.runs.series import Series
from pce_sa.tables.columns import Declared
from pce_sa.tables.names import may_be_time
from pce_sa.tables.table import Table

_OF_ANY_OUTPUT = {"unit", "description", "threshold", "bounds"}  # they do not say how to read it
# Each kind of model, and the keys that it alone may have.
_MODELS = {
    "command": {"templates", "files", "env", "success_codes", "keep", "keep_mb"},
    "function": set(),
    "fmu": {"stop_time", "step", "check_step"},
}
# Each kind of design: its class, the key it needs, and the keys it may have.
_DESIGNS: dict[str, tuple[Any, str, tuple[str, ...]]] = {
    "full": (FullGrid, "order", ("extra",)),
    "sparse": (SparseGrid, "level", ("rule", "weights", "extra")),
    "adaptive": (AdaptiveGrid, "budget", ("tolerance", "batch", "extra")),
    "sample": (Sample, "runs", ()),
}


@contextmanager
def under(key: object) -> Iterator[None]:
    """Put the file or key in front of an error."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{key}: {error}") from error.__cause__


def beside(folder: Path, path: str) -> Path:
    return folder / Path(path.replace("\\", "/")).expanduser()


def inputs_of(content: StudyFile, folder: Path) -> Inputs:
    declared: dict[Any, Any] = {}
    groups: dict[str, list[str]] = {}
    if content.salib:
        with under("salib"):
            declared, groups = salib_distributions(salib_problem(beside(folder, content.salib)))
    if twice := [name for name in content.fixed if name in content.inputs]:
        raise InputError(f"{listing(twice)} is under both [inputs] and [fixed]; keep one.")
    measured, pairs, records = _measured(content, folder)
    for name, section in content.inputs.items():
        with under(f"inputs.{name}"):
            kind, given = section.distribution, section.model_extra or {}
            is_field = kind.lower().removeprefix("random").strip("_ ") == FIELD
            if name in measured:
                declared[name] = measured[name]
            elif is_field:
                declared[name] = _field(given, folder, section.unit, _time_unit(content))
            else:
                declared[name] = distribution(kind, given)
    for mixture in content.fractions:
        if len(mixture.alpha) != len(mixture.inputs):
            raise InputError(f"fractions: give one alpha for each of {listing(mixture.inputs)}.")
        declared[tuple(mixture.inputs)] = stats.dirichlet(mixture.alpha)
    if not declared:
        raise InputError(
            "inputs is missing. Add a table such as [inputs.length], with its distribution."
        )
    together = {name for table in records if len(table.names) > 1 for name in table.names}
    for one in content.correlation:
        if (one.value is None) == (one.matrix is None) or not (one.matrix or len(one.inputs) == 2):
            raise InputError("correlation needs two inputs and a value, or inputs and a matrix.")
        if known := [name for name in one.inputs if name in together]:
            raise InputError(
                f"correlation: the dependence of {listing(known)} comes from the records that it "
                "shares with other inputs; leave it out here."
            )
        stated = pairs_of(one.matrix, one.inputs) if one.matrix else {tuple(one.inputs): one.value}
        for pair, value in stated.items():
            if pairs.setdefault(pair, value) != value:
                raise InputError(f"correlation: {listing(pair)} is given twice; keep one.")
    lists = [name for name, value in content.fixed.items() if isinstance(value, list)]
    if (content.signals or lists) and not (content.model and content.model.fmu):
        key = f"fixed.{lists[0]}: a list" if lists else "[signals]"
        raise InputError(f"{key} is for an FMU; other models read such data themselves.")
    for name, signal in content.signals.items():
        with under(f"signals.{name}"):
            if name in declared or name in content.fixed:
                raise InputError("it is an input or a fixed value too; keep one.")
            declared[name] = _signal(name, signal, folder, content)
    declared, groups = as_elements(declared | content.fixed), groups | content.groups
    return with_records(Inputs(declared, correlation=pairs, groups=groups), records)


def _measured(
    content: StudyFile, folder: Path
) -> tuple[dict[str, Any], dict[Any, Any], list[Records]]:
    """The laws and correlations of the inputs that records give. A file's rows tie its columns."""
    files: dict[Path, dict[str, Any]] = {}
    for name, section in content.inputs.items():
        if section.distribution.lower().strip() == RECORDS:
            with under(f"inputs.{name}"):
                given = checked(RecordsSection, section.model_extra or {})
            asked = files.setdefault(beside(folder, given.file).resolve(), {})
            asked[name] = name if given.column is None else given.column
    laws, pairs, records = dict[str, Any](), dict[Any, Any](), []
    for path, asked in files.items():
        with under(f"inputs.{next(iter(asked))}"):
            table = Table.read([path], list(asked.values()))
            columns = {name: table.require(column) for name, column in asked.items()}
            units = {columns[n]: Declared(u, n) for n in asked if (u := content.inputs[n].unit)}
            of_file = estimated(table.in_units(units), columns)
        laws |= of_file[0]
        pairs |= of_file[1]
        records.append(of_file[2])
    return laws, pairs, records


def _time_unit(content: StudyFile) -> str:
    return content.time.unit if content.time else ""


def _field(given: dict[str, Any], folder: Path, unit: str, time_unit: str) -> RandomField:
    section = checked(FieldSection, given)
    ways = [key for key in ("mesh", "points", "stop") if key in given]
    if len(ways) > 1 or not (ways or section.records):
        raise InputError(
            'a field needs one of mesh = "file", points = [...], or stop with an optional start '
            "and count."
        )
    points: Any = section.points if section.mesh is None else beside(folder, section.mesh)
    if section.stop is not None:
        points = np.linspace(section.start, section.stop, section.count)
    stated: dict[str, Any] = {key: given.get(key) for key in ("mean", "sd", "length", "kernel")}
    if wrong := [key for key, value in stated.items() if (value is None) != bool(section.records)]:
        raise InputError(
            f"a field takes mean, sd, length and kernel, or else records; "
            f"{'remove' if section.records else 'add'} {listing(wrong)}."
        )
    if section.records is None:
        return RandomField(points, **stated, log=section.log, on=section.on)
    samples, points = read_records(beside(folder, section.records), points, unit, time_unit)
    return RandomField.from_samples(samples, points, log=section.log, on=section.on)


def _signal(name: str, section: SignalSection, folder: Path, content: StudyFile) -> Series:
    if isinstance(section.time, list) and section.values and section.file is None:
        return Series(section.time, np.array(section.values, object), after=section.after)
    if section.file is None or section.values or isinstance(section.time, list):
        raise InputError("give either a file, or the lists time and values.")
    wanted = [name if section.column is None else section.column, section.time or 0]
    table = Table.read([beside(folder, section.file)], wanted)
    # FMPy's own files of signals have the time first.
    clock = next(filter(may_be_time, table.names), 0) if section.time is None else section.time
    model = model_of(content, folder)
    units = model._units([name]) if isinstance(model, FMU) else {}
    asked = {"time": clock, name: wanted[0]}
    table = table.in_units(
        {table.require(by): Declared(units[key], by) for key, by in asked.items() if key in units}
    )
    column, time = table.require(wanted[0]), table.numbers(table.require(clock), required=True)
    values = table.numbers(column, True) if table.is_numeric(column) else table.texts(column)
    return Series(time, np.array(values), after=section.after)


def declared_names(content: StudyFile, folder: Path) -> list[str]:
    """In the order of the columns of a table with no header."""
    listed = salib_problem(beside(folder, content.salib))["names"] if content.salib else []
    fractions = [name for mixture in content.fractions for name in mixture.inputs]
    return list(dict.fromkeys([*listed, *content.inputs, *fractions]))


def design_of(section: DesignSection) -> tuple[FixedDesign | AdaptiveGrid | None, int | None]:
    """The design and the budget."""
    given = section.model_dump(exclude_none=True, exclude={"kind", "seed"})
    kind: str | None = section.kind
    kind = kind or next(
        (name for name, (_, key, _) in _DESIGNS.items() if key in given and key != "budget"), None
    )
    cls, needed, optional = _DESIGNS[kind] if kind else (None, "budget", ("tolerance",))
    if stray := [key for key in given if key not in (needed, "budget", *optional)]:
        owners = (name for name, (_, key, more) in _DESIGNS.items() if stray[0] in (key, *more))
        kinds = " or ".join(f'"{name}"' for name in owners)
        raise InputError(
            f"design.{stray[0]} belongs to kind = {kinds}; remove it, or set that kind."
        )
    if cls is None:
        return None, section.budget
    if needed not in given:
        raise InputError(f'design.{needed} is missing; kind = "{kind}" needs it.')
    with under("design"):
        return cls(
            **{key: value for key, value in given.items() if key in (needed, *optional)}
        ), section.budget


def time_of(section: TimeSection | None) -> Array | None:
    if section is None or not section.model_fields_set - {"unit", "align"}:
        return None
    if (section.values is None) == (section.stop is None):
        raise InputError(
            "time needs either values = [...], or stop with an optional start and count."
        )
    given = (
        section.values
        if section.stop is None
        else np.linspace(section.start, section.stop, section.count)
    )
    time = as_time(given)
    return None if time is None else time.values


def slurm_of(run: RunSection) -> Slurm | None:
    if run.slurm and run.dask:
        raise InputError("run has both dask and slurm; keep one.")
    with under("run.slurm"):
        return Slurm(**run.slurm.model_dump()) if run.slurm else None


def model_outputs(content: StudyFile) -> dict[str, OutputSection]:
    """Those that are not derived from others."""
    return {name: o for name, o in content.outputs.items() if o.of is None and o.take is None}


def features_of(content: StudyFile) -> dict[str, tuple[str, Callable[[Any], Any]]]:
    """For each derived output, its series or field and the function of that."""
    found, sources = {}, list(model_outputs(content))
    for name, output in content.outputs.items():
        if name in sources:
            continue
        with under(f"outputs.{name}"):
            if output.of is None or output.take is None:
                raise InputError(
                    f'needs both of = "a series" and take, one of {listing(FEATURES)}.'
                )
            if stray := sorted(
                output.model_fields_set - {"of", "take", "level", "at", *_OF_ANY_OUTPUT}
            ):
                raise InputError(f"{stray[0]} does not go with take; remove it.")
            options = output.model_dump(include={"level", "at"}, exclude_none=True)
            for key, take in ("level", "crossing"), ("at", "probe"):
                if (key in options) != (output.take == take):
                    raise InputError(
                        f'{key} and take = "{take}" go together; give both or neither.'
                    )
            if sources and output.of not in sources:
                raise InputError(f"of names no output of the model. {suggest(output.of, sources)}")
        found[name] = output.of, partial(feature, output.take, **options)
    return dict(found)


def model_of(content: StudyFile, folder: Path) -> Callable[..., Any] | None:
    model = content.model
    if model is None:
        return None
    kinds = [kind for kind in _MODELS if getattr(model, kind) is not None]
    if len(kinds) != 1:
        raise InputError(
            'model needs either command = ["program", ...] or function = "file.py:name", or else '
            'fmu = "model.fmu".'
        )
    for kind, keys in _MODELS.items():
        if kind != kinds[0] and (stray := sorted(model.model_fields_set & keys)):
            raise InputError(
                f"model.{stray[0]} is for {'an' if kind == 'fmu' else 'a'} {kind}; remove it."
            )
    for name, output in model_outputs(content).items() if model.command is None else ():
        if stray := sorted(
            output.model_fields_set - _OF_ANY_OUTPUT - ({"after"} if model.fmu else set())
        ):
            raise InputError(
                f"outputs.{name}.{stray[0]} is for a command; other models return their outputs."
            )
    if model.function is not None:
        with under("model.function"):
            return FileFunction.parse(model.function, folder, list(model_outputs(content)))
    if model.fmu is not None:
        time, outputs = time_of(content.time), model_outputs(content)
        stop = model.stop_time if model.stop_time is not None or time is None else time[-1]
        after = {name: own.after for name, own in outputs.items() if own.after is not None}
        with under("model.fmu"):
            path = beside(folder, model.fmu)
            return FMU(
                path,
                outputs=list(outputs) or None,
                stop_time=stop,
                step=model.step,
                after=after,
                check_step=model.check_step,
            )
    if not model_outputs(content) or not model.command:
        raise InputError(
            "A command needs a program, and a table such as [outputs.stress] for each output."
        )
    readers = {}
    for name, output in model_outputs(content).items():
        with under(f"outputs.{name}"):
            readers[name] = _reader(output, folder, _time_unit(content))

    def placed(paths: list[str] | dict[str, str]) -> Any:
        if isinstance(paths, dict):
            return {name: beside(folder, path) for name, path in paths.items()}
        return [beside(folder, path) for path in paths]

    program, *arguments = model.command
    copied = {Path(name).name for name in (*model.templates, *model.files)}
    if re.search(r"[/\\]", program) and program.removeprefix("./") not in copied:
        program = str(beside(folder, program))
    with under("model"):
        return Command(
            [program, *arguments],
            outputs=readers,
            templates=placed(model.templates),
            files=placed(model.files),
            env=model.env,
            success_codes=model.success_codes,
            keep=model.keep,
            keep_mb=model.keep_mb,
        )


def _reader(output: OutputSection, folder: Path, time_unit: str) -> Callable[[Path], Any]:
    allowed = {
        "column": {"file", "row", "time", "after", "table"},
        "pattern": {"file"},
        "key": {"file", "time", "after"},
        "field": {"file", "component", "step"},
        "function": set(),
    }
    keys = output.model_fields_set - _OF_ANY_OUTPUT
    ways = [way for way in allowed if way in keys]
    if len(ways) != 1:
        raise InputError(f"say how to read it, with exactly one of {listing(allowed)}.")
    if stray := sorted(keys - allowed[ways[0]] - set(ways)):
        raise InputError(f"{stray[0]} does not go with {ways[0]}; remove it.")
    if output.column is not None:
        return Column(
            output.file,
            output.column,
            time=output.time,
            row=output.row,
            after=output.after,
            table=output.table,
            unit=output.unit or None,
            time_unit=None if output.time is None else time_unit or None,
        )
    if output.field is not None:
        if output.file is None:
            raise InputError("a field needs the mesh file that the program writes, as file.")
        return MeshData(output.file, output.field, component=output.component, step=output.step)
    if output.pattern is not None:
        return Pattern(output.pattern, output.file, unit=output.unit or None)
    if output.key is not None:
        return JsonValue(
            output.file,
            output.key,
            time=None if output.time is None else str(output.time),
            after=output.after,
        )
    return FileFunction.parse(output.function or "", folder)


def annotations_of(content: StudyFile, text: str) -> Annotations:
    described: dict[str, Any] = {**content.inputs, **content.outputs}
    units = {name: section.unit for name, section in described.items() if section.unit}
    return Annotations(
        title=content.title,
        units=units | ({"time": time_unit} if (time_unit := _time_unit(content)) else {}),
        descriptions={
            name: section.description for name, section in described.items() if section.description
        },
        thresholds={
            name: out.threshold
            for name, out in content.outputs.items()
            if out.threshold is not None
        },
        # Environment values may be licence keys, and a report is made to be passed on.
        source=_without(text, content.model.env.values() if content.model else ()),
    )


def _without(text: str, secrets: Any) -> str:
    for secret in secrets:
        for quote in "\"'" if len(secret) > 3 else "":
            text = text.replace(f"{quote}{secret}{quote}", '"..."')
    return text
