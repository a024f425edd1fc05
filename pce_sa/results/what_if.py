"""A record under other distributions of some inputs."""

from dataclasses import replace
from typing import Any

from pce_sa.errors import listing
from pce_sa.inputs.changes import changed_space, reaching_outside, read_changes, records_after
from pce_sa.inputs.plausible import PlausibleInputs
from pce_sa.record import Record
from pce_sa.runs.progress import working
from pce_sa.sensitivity.what_if import changed_fit
from pce_sa.trust.statements import Doubt, Step


@working("Changing the inputs")
def changed_record(record: Record, changed_inputs: Any) -> Record:
    changes = read_changes(record.space, changed_inputs)
    space = changed_space(record.space, changes)
    space = replace(space, records=records_after(record.space, changes, changed_inputs))
    plausible = PlausibleInputs.of(space)
    fits = {n: changed_fit(fit, changes).with_records(plausible) for n, fit in record.fits.items()}
    if outside := reaching_outside(record.space, changes):
        why, remedies = Doubt.OUTSIDE_STUDY(inputs=outside), (Step.NEW_STUDY(),)
        fits = {
            n: replace(f, caveats=(*f.caveats, why), remedies=remedies) for n, f in fits.items()
        }
    names = listing(record.space.names[i] for i in changes)
    return record.under(space, fits, f"What if: {names} changed, with no new run.")
