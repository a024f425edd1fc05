"""Outputs of one shape as a single output, with a new last axis that runs over them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pce_sa.arrays import LONG, Array
from pce_sa.inputs.space import Space
from pce_sa.surrogate.chaos.expansion import Expansion, side_by_side
from pce_sa.surrogate.fit import Fit
from pce_sa.surrogate.interface import Surrogate
from pce_sa.surrogate.kinds.composed import ComposedSurrogate, Composition
from pce_sa.surrogate.kinds.noisy import NoisySurrogate
from pce_sa.surrogate.kinds.orthonormal import with_orthonormal_basis
from pce_sa.surrogate.noise import Noise
from pce_sa.surrogate.verdict import judge
from pce_sa.trust.statements import without_repeats


@dataclass(frozen=True, eq=False)
class _Interleaved(Composition):
    space: Space
    parts: Sequence[Surrogate]

    def __call__(self, x: Array) -> Array:
        return interleaved([part(x) for part in self.parts])

    @property
    def cost(self) -> float:
        return sum(part.low_rank(1e-6)[3] + len(part.mean) for part in self.parts)


def joined(parts: Sequence[Surrogate]) -> Surrogate:
    if noises := [part.noise for part in parts if part.noise]:
        noise = _joined_noise(noises[0], [part.noise for part in parts])
        return NoisySurrogate(joined([part.mean_response for part in parts]), noise)
    polynomials = [part.polynomial for part in parts]
    # Terms in a field that each part has rotated its own way cannot stand side by side.
    space = replace(polynomials[0].space, rotations={})
    rotated = [
        k for each in polynomials for name in each.space.rotations for k in space.columns_of(name)
    ]
    expansion = side_by_side([each.function for each in polynomials])
    kept = ~expansion.involves[:, rotated].any(axis=1)
    expansion = Expansion(
        expansion.variables, expansion.indices[kept], expansion.coefficients[kept]
    )
    terms = len(expansion.indices)
    coefficients = expansion.coefficients.reshape(terms, len(parts), -1).transpose(0, 2, 1)
    expansion = expansion.with_coefficients(coefficients.reshape(terms, -1))
    plain = with_orthonormal_basis(space, expansion)[0]
    plain.limits = min(part.limits[0] for part in parts), max(part.limits[1] for part in parts)
    if not rotated and all(part.is_polynomial and part.limits == plain.limits for part in parts):
        return plain
    targets = [part.target for part in parts if isinstance(part, ComposedSurrogate)]
    return ComposedSurrogate(_Interleaved(plain.space, parts), plain, min(targets, default=0.01))


def interleaved(arrays: list[Array]) -> Array:
    return np.stack(arrays, axis=-1).reshape(*arrays[0].shape[:-1], -1)


def _joined_noise(first: Noise, each: Sequence[Noise | None]) -> Noise:
    """Its size is taken to vary with the inputs as that of the `first` does."""
    none = replace(first, variance=0 * first.variance, margins=0 * first.margins)
    noises = [noise or none for noise in each]
    fields = np.zeros((len(first.space.fields), len(first.variance)))
    of_fields = [fields if noise.of_fields is None else noise.of_fields for noise in noises]
    count = min(len(noise.residuals) for noise in noises)
    return replace(
        first,
        variance=interleaved([noise.variance for noise in noises]),
        margins=interleaved([noise.margins for noise in noises]),
        residuals=interleaved([noise.residuals[:count] for noise in noises]),
        of_fields=interleaved(of_fields) if len(fields) else None,
    )


def joined_fit(fits: Sequence[Fit]) -> Fit:
    worst = max(fits, key=lambda fit: judge(fit).half_width)
    held_out = [fit.held_out for fit in fits if fit.held_out is not None and len(fit.error) < LONG]
    surrogate, of_records = joined([fit.surrogate for fit in fits]), None
    if known := [fit.of_records for fit in fits if fit.of_records]:
        each = [fit.of_records.margins if fit.of_records else 0 * fit.margins for fit in fits]
        of_records = replace(known[0], surrogate=surrogate, margins=interleaved(each))
    return replace(
        worst,
        surrogate=surrogate,
        layout=replace(worst.layout, shape=(*worst.layout.shape, len(fits))),
        error=interleaved([fit.error for fit in fits]),
        margins=interleaved([fit.margins for fit in fits]),
        caveats=without_repeats(caveat for fit in fits for caveat in fit.caveats),
        held_out=interleaved(held_out) if len(held_out) == len(fits) else None,
        error_by_input=None,
        local=None,
        projection=None,
        rounding=None,
        of_records=of_records,
    )
