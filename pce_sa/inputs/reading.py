"""From what users declare to checked laws and blocks."""

import graphlib
import numbers
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import stats
from scipy.sparse.csgraph import connected_components

from pce_sa.arrays import Array
from pce_sa.errors import InputError, listing
from pce_sa.inputs import formula as formulas
from pce_sa.inputs import from_chaospy as chaos
from pce_sa.inputs.blocks import Block, ChainBlock
from pce_sa.inputs.choice import Choice, choice_law
from pce_sa.inputs.conditional import ConditionalBlock
from pce_sa.inputs.copulas import GaussianCopula
from pce_sa.inputs.from_scipy import only_value, scipy_block, scipy_law
from pce_sa.inputs.karhunen_loeve import KarhunenLoeve
from pce_sa.inputs.laws import STANDARD_NORMAL, DiscreteLaw, Law, ScipyLaw
from pce_sa.inputs.random_field import RandomField
from pce_sa.inputs.random_seed import RandomSeed
from pce_sa.inputs.records import Records

MAX_INPUTS = 1000


@dataclass
class Declared:
    """Each input has its position in `laws` or among the members of one block."""

    names: list[str] = field(default_factory=list)
    fixed: dict[str, Any] = field(default_factory=dict)
    seeds: list[str] = field(default_factory=list)
    signals: dict[str, Any] = field(default_factory=dict)
    fields: dict[str, KarhunenLoeve] = field(default_factory=dict)
    laws: dict[int, Law] = field(default_factory=dict)
    blocks: list[tuple[list[int], Block]] = field(default_factory=list)
    records: list[Records] = field(default_factory=list)


@contextmanager
def naming_input(*names: str) -> Iterator[None]:
    """Put the input's name in front of whatever goes wrong while reading it."""
    try:
        with np.errstate(all="ignore"):
            yield
    except InputError as error:
        raise InputError(f"Input {listing(names)}: {error}") from None
    except (ArithmeticError, AssertionError, ValueError, TypeError) as error:
        raise InputError(f"Input {listing(names)}: check its parameters ({error}).") from error


def read_inputs(inputs: Any, names: Sequence[str] | None) -> Declared:
    declared = Declared()
    entries: list[Any] = []
    for key, value in _named_entries(inputs, names):
        if len(key) == 1 and (value is RandomSeed or isinstance(value, RandomSeed)):
            declared.seeds += key
            continue
        if len(key) == 1 and all(hasattr(value, part) for part in ("time", "values", "after")):
            declared.signals[key[0]] = value  # a Series
            continue
        if len(key) == 1 and isinstance(value, RandomField):
            # Its own column is its first mode.
            declared.fields[key[0]], value = value._modes, STANDARD_NORMAL
        declared.records += records_behind(key[0], value)
        parts = chaos.members(value) if chaos.is_a(value, "J") and len(value) > 1 else [value]
        sizes = [len(part) if chaos.is_a(part, "Distribution") else 1 for part in parts]
        if (block := scipy_block(value)) is not None:
            parts, sizes = [block], [len(block.marginals())]
        if sum(sizes) != len(key):
            raise InputError(
                f"Input {listing(key)} has {sum(sizes)} values, and needs as many names: "
                'write {("a", "b"): joint}, or Inputs(joint, names=[...]).'
            )
        for part, size in zip(parts, sizes):
            own, key = key[:size], key[size:]
            if size == 1 and (only := _only_value(part)) is not None:
                declared.fixed[own[0]] = fixed_value(own[0], only)
                continue
            entries += (
                [(part, k) for k in range(size)] if size > 1 else [chaos.as_item(part) or part]
            )
            declared.names += own
    if not 1 <= len(entries) <= MAX_INPUTS:
        raise InputError(f"inputs must hold 1 to {MAX_INPUTS} distributions; got {len(entries)}.")
    _read_entries(entries, declared)
    return declared


def records_behind(name: str, value: Any) -> list[Records]:
    """Those of a kernel density estimate of one input."""
    if isinstance(value, stats.gaussian_kde) and value.d == 1 and not np.ptp(value.weights):
        return [Records((name,), value.dataset.T)]
    if chaos.is_a(value, "GaussianKDE") and len(value) == 1 and not np.ptp(value.weights):
        return [Records((name,), np.reshape(value.samples, (-1, 1)).astype(float))]
    return []


def _only_value(value: Any) -> Any:
    """That of a constant, or of a distribution with equal bounds or no spread; else None."""
    if isinstance(value, numbers.Real | str | np.bool_):
        return value
    return chaos.only_value(value) if chaos.is_a(value, "Distribution") else only_value(value)


def fixed_value(name: str, value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float) and np.isnan(value):
        raise InputError(f"Input {name!r} is NaN; give a number or a distribution.")
    return value if isinstance(value, int | float | str) else float(value)


def _named_entries(inputs: Any, names: Sequence[str] | None) -> list[tuple[list[str], Any]]:
    if isinstance(inputs, Mapping):
        if names is not None:
            raise InputError("names= is for a chaospy joint; a dict's keys are the names.")
        entries = [(list(k) if isinstance(k, tuple) else [k], v) for k, v in inputs.items()]
    elif (block := scipy_block(inputs)) or chaos.is_a(inputs, "Distribution"):
        count = len(block.marginals() if block else inputs)
        if isinstance(names, str):
            raise InputError(f"names must be a list of names; got {names!r}.")
        entries = [([f"x{i}" for i in range(count)] if names is None else list(names), inputs)]
    else:
        raise InputError(
            "inputs must be a dict of name to distribution, a chaospy joint or an Inputs; "
            f"got {type(inputs).__name__}."
        )
    seen = set()
    for name in (name for key, _ in entries for name in key):
        if not isinstance(name, str) or not name.strip() or name in seen:
            raise InputError(f"Each input needs a name of its own, as text; got {name!r}.")
        seen.add(name)
    return entries


def _read_entries(entries: list[Any], declared: Declared) -> None:
    """An entry is a distribution of one value, or (multivariate distribution, position)."""

    def identity(entry: Any) -> Any:
        return (id(entry[0]), entry[1]) if _is_member(entry) else id(entry)

    positions = {identity(entry): i for i, entry in reversed(list(enumerate(entries)))}
    joints: dict[tuple[int, int], list[int]] = {}
    steps: dict[int, formulas.Formula] = {}
    ingredient_of: dict[int, int] = {}
    for i, (name, entry) in enumerate(zip(declared.names, entries)):
        if _is_member(entry):
            # The same joint under a second set of names is a second, independent block.
            repeats = sum(identity(other) == identity(entry) for other in entries[:i])
            joints.setdefault((id(entry[0]), repeats), []).append(i)
            continue
        with naming_input(name):
            if not chaos.is_a(entry, "Distribution"):
                declared.laws[i] = read_law(entry)
                continue
            used: list[Any] = []
            formula = chaos.read_formula(
                entry, lambda part: positions.get(identity(chaos.as_item(part) or part)), used
            )
            _check_formula(formula, declared.names)
            for part in used:
                first = ingredient_of.setdefault(id(part), i)
                if entries[first] is not entry and _is_random(part, positions):
                    raise InputError(
                        "it is built on the same distribution object as "
                        f"{declared.names[first]!r}. "
                        "Make a new object for each if they are independent; if not, declare "
                        "the shared one and compute both in the model."
                    )
            if formulas.parents(formula):
                steps[i] = formula
            else:
                declared.laws[i] = checked(formulas.as_law(formula))
    for members in joints.values():
        with naming_input(*(declared.names[i] for i in members)):
            joint = entries[members[0]][0]
            block = joint if isinstance(joint, ChainBlock) else chaos.read_block(joint)
            add_block(declared, members, block.subset([entries[i][1] for i in members]))
    _add_conditionals(declared, steps)


def _is_member(entry: Any) -> bool:
    is_pair = isinstance(entry, tuple) and len(entry) == 2
    return is_pair and (chaos.is_a(entry[0], "Distribution") or isinstance(entry[0], ChainBlock))


def _is_random(part: Any, positions: Mapping[Any, int]) -> bool:
    """Whether an ingredient brings chance of its own, beyond that of the inputs it mentions."""
    formula = chaos.read_formula(part, lambda inner: positions.get(id(inner)), [])
    return bool(formulas.sources_of_chance(formula))


def _check_formula(formula: formulas.Formula, names: Sequence[str]) -> None:
    sources = formulas.sources_of_chance(formula)
    if sources == 0:
        decided_by = listing(names[i] for i in sorted(formulas.parents(formula)))
        raise InputError(
            f"it is a function of {decided_by}. Compute it in the model, or make a new "
            "distribution object for it if it is meant to be independent."
        )
    if sources > 1:
        raise InputError(
            "it is built from several distributions; declare each of them as an input."
        )


def read_law(value: Any) -> Law:
    """The checked law of one independent input."""
    if isinstance(value, Choice):
        return choice_law(value)
    if isinstance(value, Law):
        return checked(value)
    if chaos.is_a(value, "Distribution") and len(value) == 1:
        formula = chaos.read_formula(value, lambda _: None, [])
        _check_formula(formula, [])
        return checked(formulas.as_law(formula))
    if law := scipy_law(value):
        return checked(law)
    raise InputError(
        "expected a chaospy or frozen scipy.stats distribution of one value, a Choice, or a "
        f"plain number; got {value!r:.60}. For a range, write chaospy.Uniform(low, high)."
    )


def checked(law: Law) -> Law:
    if isinstance(law, DiscreteLaw):
        if len(law.values) < 2 or not np.isfinite(law.values).all():
            raise InputError("it needs two or more finite values; give a plain number to fix it.")
        return law
    x = law.from_score(np.array([-6.0, -1.0, 0.0, 1.0, 6.0]))
    if (
        isinstance(law, ScipyLaw)
        and law.name == "lognorm"
        and (abs(np.log(x - law.loc)) > 100).any()
    ):
        raise InputError("its values overflow. " + chaos.LOGNORMAL_HINT)
    if not np.isfinite(x).all() or (np.diff(x) < 0).any():
        raise InputError("its quantiles are not finite and increasing; check its parameters.")
    if x[3] - x[1] < 1e4 * np.spacing(abs(x[2])):
        raise InputError(
            "its spread is lost in the rounding of its value; fix it with a plain number, "
            "or declare the deviation as the input."
        )
    return law


def add_block(declared: Declared, members: list[int], block: ChainBlock) -> None:
    """Add a block, split into the parts that are independent of each other."""
    for law in block.marginals():
        checked(law)
    linked = (
        block.correlation if isinstance(block, GaussianCopula) else np.ones((len(members),) * 2)
    )
    for group in _components(linked):
        if len(group) == 1:
            declared.laws[members[group[0]]] = block.marginals()[group[0]]
        else:
            declared.blocks.append(([members[k] for k in group], block.subset(group)))


def _components(linked: Array) -> list[list[int]]:
    count, labels = connected_components(linked != 0, directed=False)
    return [np.flatnonzero(labels == label).tolist() for label in range(count)]


def _add_conditionals(declared: Declared, steps: dict[int, formulas.Formula]) -> None:
    if not steps:
        return
    linked = np.eye(len(declared.names))
    for child, formula in steps.items():
        linked[child, list(formulas.parents(formula))] = 1
    for members, _ in declared.blocks:
        linked[members[0], members] = 1
    sorter = graphlib.TopologicalSorter({i: formulas.parents(f) for i, f in steps.items()})
    children = [i for i in sorter.static_order() if i in steps]
    for group in _components(linked):
        if not steps.keys() & set(group):
            continue
        heads = [([group.index(i) for i in m], b) for m, b in declared.blocks if m[0] in group]
        roots = {
            i: {"op": "law", "law": declared.laws.pop(i).spec()}
            for i in group
            if i in declared.laws
        }
        chain = roots | {i: steps[i] for i in children if i in group}
        nodes = {id(node): node for formula in chain.values() for node in formulas.walk(formula)}
        for node in nodes.values():  # from positions among all inputs to those in the block
            if node["op"] == "input":
                node["index"] = group.index(node["index"])
        block = ConditionalBlock(heads, [(group.index(i), f) for i, f in chain.items()])
        with naming_input(*(declared.names[i] for i in group)):
            _check_conditional(block)
        declared.blocks = [(m, b) for m, b in declared.blocks if m[0] not in group]
        declared.blocks.append((group, block))


def _check_conditional(block: ConditionalBlock) -> None:
    for law in block.marginals():
        checked(law)
    w = 1.3 * np.random.default_rng(0).normal(size=(512, block.size))
    x = block.physical(w)
    again = block.physical(block.scores(x)) if np.isfinite(x).all() else np.nan
    if not np.allclose(again, x, rtol=0, atol=1e-4 * np.nanstd(x, axis=0).max()):
        raise InputError("one input takes values that are not valid as another's parameter.")
