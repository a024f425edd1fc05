"""What every surrogate offers. Nothing downstream asks which kind it has."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.inputs.sampling import probe_scores
from pce_sa.inputs.space import Space
from pce_sa.surrogate.chaos.expansion import Expansion
from pce_sa.surrogate.function import UNLIMITED, Limits
from pce_sa.surrogate.noise import Noise
from pce_sa.surrogate.tuning import LARGE_SAMPLE
from pce_sa.surrogate.variance.decomposition import Decomposition

SAMPLED_VALUES = 2**21  # points times columns, for a moment


class Surrogate(ABC):
    """A cheap function of random inputs. Its columns are on the last axis of every array."""

    space: Space
    description = ""  # of how it was fitted, to follow the output's name in a sentence
    limits: Limits = UNLIMITED  # a floor and a cap, which all its values keep to
    noise: Noise | None = None  # of a stochastic model

    @property
    @abstractmethod
    def mean(self) -> Array: ...

    @property
    @abstractmethod
    def variance(self) -> Array: ...

    @property
    @abstractmethod
    def decomposition(self) -> Decomposition: ...

    @property
    @abstractmethod
    def polynomial(self) -> Polynomial:
        """Itself, or the nearest polynomial."""

    @property
    def sampling_margins(self) -> Array | float:
        """Of its indices at 95%, where they are large enough to bear on the verdict."""
        return 0.0

    @property
    def mean_response(self) -> Surrogate:
        """Itself, less any noise."""
        return self

    @property
    def is_polynomial(self) -> bool:
        """Whether its mean response is its `polynomial`."""
        return self.mean_response is self.polynomial

    def extremes(self, x: Array) -> tuple[Array, Array]:
        """Its values; but near a jump, those on its lower and its upper side."""
        return (values := self(x)), values

    def noise_variance(self, x: Array) -> Array | float:
        """Of a stochastic model or an unresolved field at these points, (n, columns)."""
        return self.noise.size(x, self.space) * self.noise.variance if self.noise else 0.0

    @property
    def noise_variance_of_model(self) -> Array | float:
        """`random_variance` over all inputs."""
        return self.noise.variance * self.noise.random_share if self.noise else 0.0

    def random_variance(self, x: Array) -> Array | float:
        """`noise_variance`, less a random field's: that is part of the surrogate's error."""
        return self.noise_variance(x) * self.noise.random_share if self.noise else 0.0

    def chance_above(self, x: Array, level: float) -> Array:
        """P(Y > level | x), (n, columns): 1 or 0, unless the model is stochastic."""
        if self.noise is None:
            return (self(x) > level).astype(float)
        ordered = np.sort(self.noise.residuals, axis=0)
        needed = (level - self(x)) / (np.sqrt(self.noise_variance(x)) + 1e-300)
        chances = np.linspace(1, 0, len(ordered))
        return np.column_stack([np.interp(z, e, chances) for z, e in zip(needed.T, ordered.T)])

    def sample(self, most: int = LARGE_SAMPLE) -> Array:
        """Physical points for a mean over the inputs; fewer for a long output."""
        width, columns = len(self.space), len(self.polynomial.mean)
        columns = max(columns, width if self.space.fields else 0)
        scores = probe_scores(width, columns, most, least=256, values=SAMPLED_VALUES)
        return self.space.at_scores(scores)

    def simplified(self, tolerance: float) -> Surrogate:
        """Quicker to evaluate, and off by at most `tolerance` of the variance."""
        return self

    def aspects(self, x: Array) -> dict[str, Array]:
        """Parts of the output at these points, such as its timing, whose drivers have a name."""
        return {}

    @abstractmethod
    def __call__(self, x: Array) -> Array:
        """Values at physical points (n, d)."""

    @abstractmethod
    def low_rank(self, tolerance: float) -> tuple[Callable[[Array], Array], Any, Array, float]:
        """For sampling: Y = f(normal scores) @ loadings + offset. Also the flops of one f."""

    @abstractmethod
    def conditional_mean(self, members: Sequence[int], x: Array) -> Array:
        """E[Y | independent members], at their physical values (n, members)."""

    @abstractmethod
    def gradient(self, x: Array) -> Array:
        """dY/dx at physical points, (n, d, columns); NaN for discrete inputs."""

    @abstractmethod
    def gradient_moments(self, position: int) -> tuple[Array, Array]:
        """The mean and mean square of dY/dx along one continuous input."""

    @abstractmethod
    def under(self, changes: Mapping[int, Any]) -> tuple[Surrogate, float]:
        """With new laws or fixed values, by position. Also the growth of its mean square error."""


class Polynomial(Surrogate):
    """`expansion` is orthonormal. Under a copula it cannot be evaluated: `function` is then the
    same polynomial in the marginals' own bases."""

    expansion: Expansion
    function: Expansion
