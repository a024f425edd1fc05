"""Errors and warnings, and the argument checks that raise them."""

import difflib
import functools
import importlib
import numbers
import os
import warnings
from collections.abc import Iterable
from inspect import currentframe
from typing import Any


class PceSaError(Exception):
    """The base of all errors that pce_sa raises.

    Examples
    --------
    >>> issubclass(InputError, PceSaError)
    True
    """


class InputError(PceSaError, ValueError):
    """An argument, a distribution or a file cannot be used as given. It is also a ValueError.

    Examples
    --------
    >>> try:
    ...     analyze(model, inputs, budget=-1)
    ... except InputError as error:
    ...     print(str(error)[:29])
    budget must be a whole number
    """


class ModelError(PceSaError):
    """The model gave too few usable runs to go on, or the executor broke down.

    Examples
    --------
    >>> try:
    ...     analyze(lambda load, span: 1 / 0, inputs, budget=20)
    ... except ModelError as error:
    ...     print("ZeroDivisionError" in str(error))
    True
    """


class StoreError(PceSaError):
    """The run store cannot be read, written or reused.

    Examples
    --------
    >>> _ = analyze(model, inputs, FullGrid(3), store="kept.runs", version="1")
    >>> try:
    ...     analyze(model, inputs, FullGrid(3), store="kept.runs", version="2")
    ... except StoreError:
    ...     print("These runs belong to another model.")
    These runs belong to another model.
    """


class AccuracyWarning(UserWarning):
    """A result or a value should not be trusted as it stands.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=AccuracyWarning):
    ...     trusted = analyze(model, inputs, FullGrid(3))  # else it would raise
    """


class StudyWarning(UserWarning):
    """Runs failed, or something else deserves a look, though the result may be sound.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=StudyWarning):
    ...     clean = analyze(model, inputs, FullGrid(3))  # a failed run would raise
    """


def warn(message: str, category: type[Warning] = AccuracyWarning) -> None:
    """Warn at the user's own line, however deep in the package we are."""
    package = os.path.dirname(__file__) + os.sep, functools.__file__  # a cached property's too
    frame, level = currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def from_extra(module: str, extra: str, purpose: str) -> Any:
    """A library that is not always installed."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"{purpose} needs {module.partition('.')[0]}; install pce_sa with its {extra} extra: "
            f"pip install 'pce-sa[{extra}]'"
        ) from None


def whole_number(name: str, value: object, least: int, most: int | None = None) -> int:
    """`value` as an int, or an error that states the allowed range."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        if number.is_integer() and number >= least and (most is None or number <= most):
            return int(number)
    allowed = f"of at least {least}" if most is None else f"from {least} to {most:,}"
    raise InputError(f"{name} must be a whole number {allowed}; got {value!r}.")


def positive_number(name: str, value: object) -> float:
    """`value` as a float, or an error unless it is finite and above zero."""
    is_number = not isinstance(value, bool)
    if is_number and isinstance(value, numbers.Real) and 0 < float(value) < float("inf"):
        return float(value)
    raise InputError(f"{name} must be a number above 0; got {value!r}.")


def listing(names: Iterable[object], most: int = 12) -> str:
    """Quoted names for a message, cut short when there are many."""
    quoted = [repr(name) for name in names]
    rest = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest


def nearest_name(name: object, known: Iterable[str]) -> str | None:
    """The known name of which this may be a misspelling."""
    folded = {option.casefold(): option for option in known}
    close = difflib.get_close_matches(str(name).casefold(), folded, n=1)
    return folded[close[0]] if close else None


def suggest(name: object, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else lists them."""
    options = list(dict.fromkeys(known))
    if (nearest := nearest_name(name, options)) is not None:
        return f"Did you mean {nearest!r}?"
    return f"Choose from {listing(options, 20)}."
