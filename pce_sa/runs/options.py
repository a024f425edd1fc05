"""How a study's runs are made."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from pce_sa.errors import InputError, positive_number, suggest, whole_number
from pce_sa.runs.failed_values import as_failed_values
from pce_sa.runs.jobs.slurm import Slurm


@dataclass(frozen=True, kw_only=True)
class RunOptions:
    vectorized: bool = False
    store: str | os.PathLike[str] | None = None
    workers: int = 1
    executor: Any = None
    progress: bool | None = None
    timeout: float | None = None
    retries: int = 0
    rerun_failed: bool = False
    version: str | None = None
    keep_runs: bool = False
    failed_values: Any = ()

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> RunOptions:
        known = [field.name for field in fields(cls)]
        if unknown := [name for name in options if name not in known]:
            raise InputError(f"There is no option {unknown[0]!r}. {suggest(unknown[0], known)}")
        return cls(**options)

    def __post_init__(self) -> None:
        object.__setattr__(self, "workers", whole_number("workers", self.workers, 1, 1024))
        object.__setattr__(self, "failed_values", as_failed_values(self.failed_values))
        whole_number("retries", self.retries, 0, 100)
        if self.timeout is not None:
            positive_number("timeout", self.timeout)
        if isinstance(self.executor, Slurm):
            if self.store is None or self.vectorized:
                raise InputError(
                    "Slurm makes one job a run, and finds its jobs through the store: give store= "
                    "on a file system that the nodes share, and leave vectorized= out."
                )
        elif self.executor is not None and not callable(getattr(self.executor, "submit", None)):
            raise InputError(
                "executor must be a concurrent.futures executor, a Dask client or a Slurm; "
                f"got {self.executor!r:.60}."
            )
        if self.executor is not None and self.workers > 1:
            raise InputError(
                "Give workers= or executor=, not both; an executor has its own workers."
            )
