"""A budget of runs: a space-filling start, then batches chosen from a pool of Sobol' points."""

from collections.abc import Iterator
from dataclasses import dataclass

from pce_sa.errors import whole_number

POOL = 2048
FIRST_BATCH = 32
FAIR_START, AIMED_BATCH = 24, 8
# Further runs add little to a basis of a few thousand terms, and would take gigabytes.
MAX_FITTED_RUNS = 10_000
# By then the surrogate gains little from choice, and choosing gets slow.
MAX_CHOSEN = 420
MIN_RUNS = 5  # that a regression needs
FEW_WORKERS = 4  # so few lose under a tenth of their time by waiting for the end of each batch
# While a run that takes twice the mean time is under way, each worker starts this many others.
LAG_PER_WORKER = 2


def overlap(workers: int, count: int) -> tuple[int, int]:
    """How many of the latest runs a batch is chosen without, and its size, up to `count`."""
    if workers <= FEW_WORKERS:
        return 0, count
    return LAG_PER_WORKER * workers, min(count, max(workers // 2, FIRST_BATCH // 2))


def fair_start(width: int) -> int:
    """The runs before any is aimed at a question."""
    return max(FAIR_START, width + 10)


def aimed_batch(runs: int, workers: int) -> int:
    """Each waits for all runs before it. Many workers get more, but never half as many again."""
    return max(AIMED_BATCH, runs // 5, min(workers, runs // 2))


def default_budget(width: int) -> int:
    return min(max(20 * width, 50), max(200, 3 * width))


@dataclass(frozen=True, repr=False)
class Budget:
    runs: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "runs", whole_number("budget", self.runs, MIN_RUNS))

    def __repr__(self) -> str:
        return f"budget={self.runs}"

    def stages(self, width: int, may_stop: bool = False) -> Iterator[int]:
        """Runs after each batch. They ignore the budget, so a larger one extends a smaller."""
        runs = max(FIRST_BATCH, 2 * width + 8)
        while runs < self.runs and (may_stop or runs < MAX_CHOSEN):
            yield runs
            runs += 8 * (runs // 16)
        yield runs
