"""What has changed in a study since its result was saved."""

import tomllib

import numpy as np

from pce_sa.errors import StoreError
from pce_sa.files.json_text import as_json
from pce_sa.inputs.declaration import space_of
from pce_sa.inputs.space import Space
from pce_sa.record import Record
from pce_sa.runs.runner import fingerprint_of
from pce_sa.runs.store.database import Store
from pce_sa.study.from_file import Study


def edits_since(record: Record, study: Study) -> list[str]:
    """The sections that differ, or whose files do. Comments and [run] change no result."""
    if not record.annotations.source:  # saved from Python, so there is nothing to compare
        return []
    before, now = (
        tomllib.loads(notes.source) for notes in (record.annotations, study._annotations)
    )
    edits = [key for key in before | now if key != "run" and before.get(key) != now.get(key)]
    if edits:
        return edits
    if as_json(record.questions.identity()) != as_json(study._questions.identity()):
        edits.append("measurements")
    if not _are_alike(record.space, space_of(study.inputs)):
        edits.append("inputs")
    if record.model and _has_another_model(study):
        edits.append("model")
    return edits


def _are_alike(first: Space, second: Space) -> bool:
    """But for the last digits, which depend on the libraries' versions."""
    labels = [[field.label for field in space.fields.values()] for space in (first, second)]
    if first.names != second.names or labels[0] != labels[1]:
        return False
    scores = np.array([-1.0, 0.0, 1.0])
    before, now = (np.array([law.from_score(scores) for law in s.laws]) for s in (first, second))
    return bool((abs(before - now) <= 1e-6 * abs(before).max(axis=1, keepdims=True)).all())


def _has_another_model(study: Study) -> bool:
    if study.model is None:
        return False
    with Store(study.store, look=True) as store:
        try:
            store.bind(fingerprint_of(study.model, study.campaign()._version), keep_runs=False)
        except StoreError:
            return True
    return False
