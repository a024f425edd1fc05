"""What a regressor or a wrapper makes: a function of standardised points."""

from abc import ABC, abstractmethod

import numpy as np

from pce_sa.arrays import Array

Limits = tuple[float, float]  # a floor and a cap
UNLIMITED = (-np.inf, np.inf)


class Function(ABC):
    """To be saved, a function is a dataclass that is listed in `files/parts.py`."""

    @abstractmethod
    def __call__(self, xi: Array) -> Array:
        """Values (n, columns) at standardised points."""

    @property
    @abstractmethod
    def cost(self) -> float:
        """Roughly the multiplications for one point."""

    def extremes(self, xi: Array) -> tuple[Array, Array]:
        """Its values; but near a jump, those on its lower and its upper side."""
        return (values := self(xi)), values

    def aspects(self, xi: Array) -> dict[str, Array]:
        """Parts of the output, each (n, ...), whose drivers are worth naming."""
        return {}
