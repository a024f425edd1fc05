"""A categorical input."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from pce_sa.errors import InputError, positive_number
from pce_sa.inputs.laws import DiscreteLaw

MAX_LABELS = 30


@dataclass(frozen=True, init=False)
class Choice:
    """One of a few labels with no order among them, such as a material.

    The model and templates get the label itself.

    Parameters
    ----------
    labels
        Up to 30 texts, numbers or booleans.
    weights
        Their relative probabilities; by default equal.

    Examples
    --------
    >>> Inputs({"metal": Choice(["steel", "brass"], [0.7, 0.3])}).names
    ['metal']
    """

    labels: tuple[str | float, ...]
    weights: tuple[float, ...]

    def __init__(self, labels: Iterable[str | float], weights: Iterable[float] | None = None):
        if isinstance(labels, str | set) or not isinstance(labels, Iterable):
            raise InputError(f"Choice takes a list of labels; got {labels!r}.")
        plain = tuple(item.item() if isinstance(item, np.generic) else item for item in labels)
        if not all(isinstance(label, str | int | float) for label in plain):
            raise InputError(f"Choice labels must be text or numbers; got {plain!r}.")
        if not 2 <= len(plain) <= MAX_LABELS or len(set(plain)) < len(plain):
            raise InputError(f"Choice takes 2 to {MAX_LABELS} different labels; got {plain!r}.")
        given = [1.0] * len(plain) if weights is None else list(weights)
        if len(given) != len(plain):
            raise InputError(f"Choice needs one weight a label, {len(plain)}; got {len(given)}.")
        sizes = [positive_number("Each weight of a Choice", weight) for weight in given]
        object.__setattr__(self, "labels", plain)
        object.__setattr__(self, "weights", tuple(size / sum(sizes) for size in sizes))


def choice_law(choice: Choice) -> DiscreteLaw:
    return DiscreteLaw(np.arange(len(choice.labels)), np.array(choice.weights), choice.labels)
