"""The jobs of a store, as seen from outside the study that started them."""

import time
from pathlib import Path

from pce_sa.errors import InputError
from pce_sa.runs.jobs.job import Job
from pce_sa.runs.jobs.site import Site
from pce_sa.runs.jobs.slurm import cancel
from pce_sa.runs.store.database import DATABASE


def under_way(store: Path) -> list[Job]:
    """Those that are queued or running, as far as their files tell."""
    jobs = []
    for job in Site(store).jobs().values():
        silent = time.time() - beat if (beat := job.heartbeat) else 0
        if job.description and not (job.end or job.is_stopped or job.is_lost(silent)):
            jobs.append(job)
    return jobs


def cancel_jobs(store: Path) -> int:
    """Gives how many were under way. A resume makes their runs again."""
    if not (store / DATABASE).is_file():
        raise InputError(f"{store} is no store of runs; give a study file, or its store's folder.")
    jobs = [job for job in Site(store.resolve()).jobs().values() if not (job.end or job.original)]
    count = len(set(jobs) & set(under_way(store.resolve())))
    for job in jobs:  # all of them first, or the study would start what is waiting
        job.stop()
    for job in jobs:
        cancel(job)
    return count
