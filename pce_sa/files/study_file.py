"""The study file's format: TOML, checked key by key."""

import re
import tomllib
import typing
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from pce_sa.errors import InputError, nearest_name, suggest
from pce_sa.text import CODE_PAGE, decode, encoding_of, read_bytes, read_text

FORMAT_VERSION = 1
MAX_BYTES = 2_000_000
MAX_INSTANTS = 1_000_000

Number = Annotated[float, Field(allow_inf_nan=False)]


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)


Kind = typing.TypeVar("Kind", bound=_Section)


class InputSection(_Section):
    """Its further keys are the distribution's parameters."""

    model_config = ConfigDict(extra="allow")
    distribution: str
    unit: str = ""
    description: str = ""


class FieldSection(_Section):
    """An input with `distribution = "field"`."""

    mesh: str | None = None
    on: Literal["points", "cells"] = "points"
    points: list[Number] | list[list[Number]] | None = None
    start: Number = 0.0
    stop: Number | None = None
    count: Annotated[int, Field(ge=2, le=MAX_INSTANTS)] = 101
    mean: Number | list[Number] | None = None
    sd: Number | list[Number] | None = None
    length: Number | list[Number] | None = None
    kernel: str | None = None
    records: str | None = None
    log: bool = False


class RecordsSection(_Section):
    """An input with `distribution = "records"`."""

    file: str
    column: int | str | None = None


class CorrelationSection(_Section):
    inputs: Annotated[list[str], Field(min_length=2)]
    value: Number | None = None
    matrix: list[list[Number]] | None = None


class FractionsSection(_Section):
    inputs: Annotated[list[str], Field(min_length=2)]
    alpha: list[Annotated[Number, Field(gt=0)]]


class ModelSection(_Section):
    command: list[str] | None = None
    function: str | None = None
    fmu: str | None = None
    stop_time: Number | None = None
    step: Annotated[Number, Field(gt=0)] | None = None
    check_step: bool = True
    templates: list[str] | dict[str, str] = []
    files: list[str] | dict[str, str] = []
    env: dict[str, str] = {}
    success_codes: list[int] = [0]
    keep: Literal["failed", "all", "none"] = "failed"
    keep_mb: Annotated[Number, Field(gt=0)] = 10
    vectorized: bool = False
    timeout: Annotated[Number, Field(gt=0)] | None = None
    version: str | int | None = None


class SignalSection(_Section):
    file: str | None = None
    column: int | str | None = None
    time: int | str | list[Number] | None = None
    values: list[Any] | None = None
    after: Literal["hold"] | Number | None = None


class OutputSection(_Section):
    file: str | None = None
    column: int | str | None = None
    row: int | None = None
    table: int | str | None = None
    pattern: str | None = None
    key: str | None = None
    field: str | None = None
    component: int | str | None = None
    step: int | Literal["all"] = -1
    time: int | str | None = None
    after: Literal["hold"] | Number | None = None
    function: str | None = None
    of: str | None = None
    take: (
        Literal[
            "max",
            "min",
            "mean",
            "time_of_max",
            "time_of_min",
            "final",
            "integral",
            "crossing",
            "probe",
        ]
        | None
    ) = None
    level: Number | None = None
    at: list[Number] | None = None
    unit: str = ""
    description: str = ""
    threshold: Number | None = None
    bounds: list[float] | None = None  # with inf or -inf for an open end


class LimitSection(_Section):
    output: str | None = None
    above: Number | None = None
    below: Number | None = None


class LimitStateSection(LimitSection):
    all: Annotated[list[LimitSection], Field(min_length=1)] | None = None


class MeasurementsSection(_Section):
    file: str | None = None
    values: float | list[float] | list[list[float]] | None = None  # nan for a missing one
    sd: Number | list[Number] | list[list[Number]] | dict[str, Number] | None = None
    output: str | None = None
    time: Number | list[Number] | None = None
    points: list[Number] | list[list[Number]] | None = None


def _as_list(given: Any) -> Any:
    """[section] does for a single [[section]]."""
    return [given] if isinstance(given, dict) else given


class TimeSection(_Section):
    values: list[Number] | None = None
    start: Number = 0.0
    stop: Number | None = None
    count: Annotated[int, Field(ge=2, le=MAX_INSTANTS)] = 101
    align: bool = True
    unit: str = ""


class DesignSection(_Section):
    kind: Literal["full", "sparse", "adaptive", "sample"] | None = None
    budget: int | None = None
    order: int | dict[str, int] | None = None
    level: int | None = None
    rule: str | None = None
    weights: dict[str, Number] | None = None
    tolerance: Number | None = None
    batch: int | None = None
    extra: int | None = None
    runs: int | None = None
    seed: Annotated[int, Field(ge=0)] = 0


class SlurmSection(_Section):
    partition: str | None = None
    cores: int = 1
    memory: int | str | None = None
    walltime: Number | str | None = None
    setup: list[str] | str = []
    jobs: int = 20
    options: dict[str, str | int | bool] = {}


class RunSection(_Section):
    workers: Annotated[int, Field(ge=1)] = 1
    dask: str | None = None
    slurm: SlurmSection | None = None
    retries: Annotated[int, Field(ge=0)] = 0
    store: str | None = None
    result: str | None = None
    report: str | None = None


class StudyFile(_Section):
    version: int
    title: str = ""
    salib: str | None = None
    inputs: dict[str, InputSection] = {}
    fixed: dict[str, bool | int | Number | str | list[Any]] = {}
    signals: dict[str, SignalSection] = {}
    groups: dict[str, list[str]] = {}
    correlation: list[CorrelationSection] = []
    fractions: list[FractionsSection] = []
    failed_values: list[Number] = []
    model: ModelSection | None = None
    outputs: dict[str, OutputSection] = {}
    limit_state: Annotated[list[LimitStateSection], BeforeValidator(_as_list)] = []
    measurements: Annotated[list[MeasurementsSection], BeforeValidator(_as_list)] = []
    time: TimeSection | None = None
    design: DesignSection = DesignSection()
    run: RunSection = RunSection()


def is_study_file(path: Path) -> bool:
    """By its name, or else by its first key."""
    if path.suffix.lower() == ".toml" or not path.is_file() or path.stat().st_size > MAX_BYTES:
        return path.suffix.lower() == ".toml"
    text = decode(path.read_bytes())
    return bool(re.search(r"(?m)^\s*version\s*=\s*\d+\s*(#|$)", text) and "[inputs" in text)


def read_study_file(path: Path) -> tuple[StudyFile, str]:
    """The checked content, and the text."""
    data = read_bytes(path, MAX_BYTES, "a study file")
    text = read_text(path, data)
    # Western text has its accents between plain letters; whole words of them are another script.
    if encoding_of(data) == CODE_PAGE and re.search(r"[^\x00-\x7f]([^\x00-\x7f]{2}|\\)", text):
        raise InputError(f"{path} is in a code page that cannot be told; save it as UTF-8.")
    text = re.sub(
        r"(?m)^[^\"'#\n]+", lambda bare: bare[0].replace("\xa0", " ").replace("\u2212", "-"), text
    )
    try:
        document = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid TOML: {error}.{_syntax_hint(text, str(error))}"
        ) from None
    version = document.get("version")
    if version is None:
        raise InputError(
            f"{path}: version is missing. Begin the file with: version = {FORMAT_VERSION}"
        )
    if isinstance(version, int) and not 1 <= version <= FORMAT_VERSION:
        raise InputError(
            f"{path}: version = {version}, but this pce_sa reads version "
            f"{FORMAT_VERSION}. Upgrade pce_sa, or correct it."
        )
    return checked(StudyFile, document, f"{path}: "), text


def checked(section: type[Kind], document: Any, prefix: str = "") -> Kind:
    try:
        return section.model_validate(document)
    except ValidationError as error:
        # A misspelt key also shows as a missing one; the misspelling is the better message.
        problem = min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
        raise InputError(prefix + _explained(problem, document, section)) from None


def _syntax_hint(text: str, message: str) -> str:
    found = re.search(r"line (\d+)", message)
    line = text.split("\n")[int(found[1]) - 1].strip() if found else ""
    hints = [
        ("[\u201c\u201d\u2018\u2019\u201e]", "Use straight quotes."),
        (r"=\s*[-+]?\d+,\d", "Write decimals with a point."),
        (
            r"=\s*[-+]?(\.\d|\d+\.(\D|$))",
            "Write a digit on both sides of the point, as in 0.5 or 5.0.",
        ),
        (r'"[^"]*\\', "Put a path or pattern with backslashes in 'single quotes'."),
        (r"=\s*(True|False)", "Write true and false in lower case."),
        (r"=\s*[-+\d.eE]+\s*[A-Za-z%]", "Leave units out of numbers; there is a key called unit."),
        (r"=\s*[A-Za-z]", "Put text in quotes."),
    ]
    hint = next((f" {hint}" for pattern, hint in hints if re.search(pattern, line)), "")
    return f" The line is: {line[:80]!r}.{hint}" if line else ""


def _explained(problem: Any, document: Any, section: Any) -> str:
    keys = []
    for step in problem["loc"]:
        if isinstance(step, int) and isinstance(document, dict):  # a lone table in place of a list
            continue
        last = step == problem["loc"][-1] and problem["type"] == "missing"
        if not (
            last
            or (isinstance(document, dict) and step in document)
            or (isinstance(document, list) and isinstance(step, int))
        ):
            break  # the rest names a member of a union, which is pydantic's business
        keys.append(str(step))
        parent, document = document, None if last else document[step]
        if step in section.model_fields and problem["loc"][-1] != step:
            section = _section_within(section.model_fields[step].annotation) or section
    key = ".".join(keys)
    if problem["type"] == "extra_forbidden":
        return f"{key} is not a known key. {suggest(keys[-1], section.model_fields)}"
    if problem["type"] == "missing":
        typo = [own for own in parent if nearest_name(own, [keys[-1]])]
        return f"{key} is missing. " + (f"Is {typo[0]!r} meant to be it?" if typo else "Add it.")
    wanted = (
        re.sub(r" or instance of \w+", "", problem["msg"])
        .replace("Input should", "should")
        .replace("dictionary", "table")
    )
    hint = " Write numbers without quotes." * (
        isinstance(document, str) and problem["type"] in ("float_type", "int_type")
    )
    if key == "model.command":
        hint = ' Write each argument on its own, as in ["ngspice", "-b", "circuit.cir"].'
    if keys[0] == "inputs" and len(keys) == 2:
        hint = " Give it a distribution, or move a plain value to [fixed]."
    return f"{key} {wanted}; got {document!r:.60}.{hint}"


def _section_within(annotation: Any) -> Any:
    if (
        isinstance(annotation, type)
        and not typing.get_args(annotation)
        and issubclass(annotation, _Section)
    ):
        return annotation
    return next(filter(None, map(_section_within, typing.get_args(annotation))), None)
