"""A study file's limit states and measurements."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from pce_sa.errors import InputError
from pce_sa.files.study_file import LimitStateSection, MeasurementsSection, StudyFile
from pce_sa.files.study_parts import beside, under
from pce_sa.inference.limit_state import AllOf, Event, LimitState, as_limit_states
from pce_sa.inference.measurements import Measurements, as_readings
from pce_sa.inference.questions import Questions


def questions_of(
    content: StudyFile,
    folder: Path,
    features: Mapping[str, tuple[str, Callable[[Any], Any]]],
    units: Mapping[str, str],
) -> Questions:
    with under("limit_state"):
        limit_states = as_limit_states([*map(_event, content.limit_state)])
    with under("measurements"):
        measurements = [_measurements(section, folder) for section in content.measurements]
        readings = as_readings(measurements, units, list(content.outputs))
    return Questions(limit_states, readings, features)


def _event(section: LimitStateSection) -> Event:
    if section.all is None:
        return LimitState(**section.model_dump(exclude={"all"}))
    if stray := sorted(section.model_fields_set - {"all"}):
        raise InputError(f"{stray[0]} does not go with all; move it into one of its entries.")
    return AllOf(tuple(LimitState(**part.model_dump()) for part in section.all))


def _measurements(section: MeasurementsSection, folder: Path) -> Measurements:
    if (section.file is None) == (section.values is None):
        raise InputError('needs either file = "a table" or values = [...].')
    values = section.values if section.file is None else beside(folder, section.file)
    return Measurements(values, **section.model_dump(exclude={"file", "values"}))
