"""Test whether each input reaches an output, with one run an input."""

import numpy as np

from pce_sa.arrays import Array
from pce_sa.inputs.space import Space
from pce_sa.runs.batch import Batch
from pce_sa.runs.outcome import Outcome
from pce_sa.runs.runner import Runner
from pce_sa.runs.store import codec

FAR = (1.5, -1.5, 2.5, -2.5, 4.0, -4.0)  # normal scores to move to; a rare value needs the last


def check_connections(runner: Runner, space: Space, seed: int) -> dict[str, list[str]]:
    """The "unconnected" inputs, and those left "untested".

    The base lies off the medians, where a product may vanish. An input that does nothing there is
    tried again at the opposite base, since a threshold may have hidden it.
    """
    tied = [i for m, block in space.blocks if block.determined for i in m] + space.conditional
    suspects = [i for i in range(len(space.names)) if i not in tied]
    tested: set[int] = set()
    scores = np.random.default_rng(seed).uniform(0.4, 1, len(space)) * (-1) ** np.arange(len(space))
    for side in 1, -1:
        if not suspects:
            break
        base = space.at_scores(side * scores[None])
        x = np.vstack([base, *(_moved(space, base, i, side * scores[i]) for i in suspects)])
        batch, count = Batch.at(space, x, seed), len(space.seeds)
        if count:  # the same random numbers in every run
            batch = Batch(
                batch.names, [row[:-count] + batch.rows[0][-count:] for row in batch.rows]
            )
        first, *others = runner.run(batch)
        sound = [i for i, other in zip(suspects, others) if not (first.failed or other.failed)]
        changed = [
            i for i, other in zip(suspects, others) if i in sound and not _same(first, other)
        ]
        suspects, tested = [i for i in suspects if i not in changed], tested | set(sound)
    return {
        "unconnected": [space.names[i] for i in suspects if i in tested],
        "untested": [name for i, name in enumerate(space.names) if i not in tested],
    }


def _moved(space: Space, base: Array, i: int, score: float) -> Array:
    law, x = space.laws[i], base.copy()
    values = law.from_score(-np.sign(score) * np.array(FAR))
    x[0, i] = next((value for value in values if value != base[0, i]), values[0])
    return np.where(space.owners == i, -base, x) if space.names[i] in space.fields else x


def _same(first: Outcome, second: Outcome) -> bool:
    return codec.encode(first.outputs) == codec.encode(second.outputs)
