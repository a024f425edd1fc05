"""The inputs in words."""

import itertools

import numpy as np

from pce_sa.inputs.copulas import GaussianCopula
from pce_sa.inputs.laws import DiscreteLaw, Law, ScipyLaw
from pce_sa.inputs.random_field import in_words
from pce_sa.inputs.space import Space


def describe_inputs(space: Space) -> tuple[dict[str, str], list[str]]:
    """Each input's distribution or fixed value, and a sentence for each dependent block."""
    described = {name: _describe(law) for name, law in zip(space.names, space.laws)}
    for records in space.records:
        described |= {
            n: f"{described[n]} (from {records.count(n):,} records)" for n in records.names
        }
    described |= {name: f"a random field, {in_words(own)}" for name, own in space.fields.items()}
    described |= {name: f"fixed at {value}" for name, value in space.fixed.items()}
    described |= dict.fromkeys(space.seeds, "a random seed")
    sentences = []
    for members, block in space.blocks:
        names, spec = [space.names[i] for i in members], block.spec()
        if isinstance(block, GaussianCopula):
            pairs = itertools.combinations(range(len(names)), 2)
            stated = [
                f"{names[i]} and {names[j]} {block.correlation[i, j]:.4g}"
                for i, j in pairs
                if block.correlation[i, j]
            ]
            sentences.append(
                f"Correlations of normal scores (a Gaussian copula): {'; '.join(stated)}."
            )
        else:
            settings = "".join(
                f", {key} {spec[key]}" for key in ("family", "theta", "df") if key in spec
            )
            medians = " Each is described with its parents at their medians." * (
                spec["kind"] == "conditional"
            )
            sentences.append(
                f"{', '.join(names)} are dependent ({spec['kind']}{settings}).{medians}"
            )
    return described, sentences


def _describe(law: Law) -> str:
    low, high = law.support
    if isinstance(law, DiscreteLaw):
        if law.labels or len(law.values) <= 6:
            values = law.labels or [f"{value:g}" for value in law.values]
            return "one of " + ", ".join(
                f"{value} ({weight:.3g})" for value, weight in zip(values, law.weights)
            )
        return f"discrete from {low:g} to {high:g}, mean {law.moments[0]:.6g}"
    if not isinstance(law, ScipyLaw):
        quantiles = ", ".join(
            f"{value:.6g}" for value in law.from_score(np.array([-1.645, 0, 1.645]))
        )
        return f"5%, 50% and 95% quantiles {quantiles}"
    match law.name:
        case "norm":
            return f"normal, mean {law.loc:.8g}, sd {law.scale:.6g}"
        case "uniform" | "loguniform":
            return f"{law.name} from {low:.8g} to {high:.8g}"
        case "truncnorm":
            return f"normal, mean {law.loc:.8g}, sd {law.scale:.6g}, cut to {low:.8g} to {high:.8g}"
        case "triang":
            return (
                f"triangular from {low:.8g} to {high:.8g}, mode "
                f"{law.loc + law.shapes[0] * law.scale:.8g}"
            )
        case "lognorm" if law.loc == 0:
            mean = law.scale * np.exp(law.shapes[0] ** 2 / 2)
            return (
                f"lognormal, mean {mean:.6g}, sd {mean * np.sqrt(np.expm1(law.shapes[0] ** 2)):.6g}"
            )
    shapes = "".join(f"{shape:.6g}, " for shape in law.shapes)
    return f"scipy.stats.{law.name}({shapes}loc={law.loc:.8g}, scale={law.scale:.8g})"
