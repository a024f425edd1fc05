"""From the unit that a file states to the one that the study declares. Pint does the arithmetic."""

import re
import threading
import unicodedata
from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.errors import InputError

Conversion = Callable[[Array], Array]
_LONGEST = 60
_PINT = threading.RLock()  # runs are read in threads, and there must be one registry
_NO_UNIT = re.compile(r"[-\u2013\u2014]{1,2}|1|(?i:none|dimensionless|unitless|fraction)")
# What engineers write, where Pint reads nothing or something else.
_SPELLINGS = (
    (r"^\s*/", "1/"),
    (r"(?i:deg(?:rees?)?)[ _.]*([CFKR])(?:elsius|ahrenheit)?\b", r"deg\1"),
    (r"(?i)\bdeg(?:rees?)?[ _]celsius\b", "degC"),
    (r"° ?([CFKR])\b", r"deg\1"),
    (r"\bK(g|m|N|Nm|Pa|W|Wh|J|V|Hz)\b", r"k\1"),
    (r"(?<=/)(\(?)(m2?|kg|g|mol)K\b", r"\1\2*K"),
    (r"\b([kMm]?N)(m?m)\b", r"\1*\2"),  # Nm is a yarn count to Pint
    (r"(?<=[A-Za-z\d])[-.·⋅](?=[A-Za-zμ])", "*"),
    (r"(?<=[A-Za-z])(-?\d)\b", r"^\1"),  # mm2, and the s-1 of netCDF's conventions
    (r"\b([kMm]?)Ohms?\b", r"\1ohm"),
    (r"\bRPM\b", "rpm"),
    (r"\bmils?\b", "thou"),  # an angle to Pint
    (r"\b[A-Z][a-z]{4,}\b", lambda word: word[0].lower()),
)
# Several units go by these names. And a tower of powers would take Pint for ever.
_UNCLEAR = re.compile(
    r"(?i)\b(k?tons?|gal(lons?)?|gpm|db\w*|decibel\w*|np|neper|octave|decade|(?-i:Mm))\b"
    r"|(\^|\*\*)[-+(\s]*(\d{3}|[\d.)\s]+(\^|\*\*))"
)


def is_unit(text: str) -> bool:
    with _PINT:
        return _parsed(text) is not None


def can_convert(stated: str, declared: str) -> bool:
    try:
        conversion(stated, declared)
    except InputError:
        return False
    return True


@lru_cache(maxsize=1000)
def conversion(stated: str, declared: str, *, of_differences: bool = False) -> Conversion:
    """A difference, such as an sd, has no offset: 1 °C of it is 1 K. Raises why there is none."""
    if stated.split() == declared.split() or all(map(_NO_UNIT.fullmatch, (stated, declared))):
        return lambda values: values
    with _PINT:
        return _by_pint(stated, declared, of_differences)


def _by_pint(stated: str, declared: str, of_differences: bool) -> Conversion:
    pair = [_parsed(stated), _parsed(declared)]
    # MM and mpa are the study's mm and MPa in another case; but mW is not MW.
    if stated.casefold() == declared.casefold() and (
        any(unit is None for unit in pair) or pair[0].dimensionality != pair[1].dimensionality
    ):
        return lambda values: values
    for text, unit in zip((stated, declared), pair):
        if unit is None:
            raise InputError(f"{text!r} is no unit that is known, or is the name of several")
    for k, text in enumerate((stated, declared)):
        other = (stated, declared)[1 - k]
        if text in ("C", "F") and (other in ("C", "F") or _is_temperature(pair[1 - k])):
            pair[k] = _parsed(f"deg{text}")
    source, target = pair
    quantity = _registry().Quantity
    if of_differences or "delta_" in f"{source} {target}":
        source, target = ((quantity(1.0, unit) - quantity(0.0, unit)).units for unit in pair)
    if source == target:
        return lambda values: values
    # Pint takes a radian for 1, and would make 60 rpm 6.28 Hz.
    roots = [quantity(1.0, unit).to_root_units().units for unit in (source, target)]
    if roots[0] != roots[1]:
        raise InputError(f"{source} and {target} measure different things")

    def converted(values: Array) -> Array:
        with _PINT:
            magnitudes = quantity(np.asarray(values, np.result_type(values, float)), source).m_as(
                target
            )
        return _rounded(magnitudes)

    return converted


def _is_temperature(unit: Any) -> bool:
    return unit.dimensionality == {"[temperature]": 1}


def _rounded(values: Array) -> Array:
    """A value within a few last bits of a short decimal becomes it, so that 0.012 m is 12 mm."""
    with np.errstate(all="ignore"):
        scale = 10.0 ** (12 - np.floor(np.log10(abs(values))))
        short = np.round(values * scale) / scale
        return np.where(abs(short - values) <= 1e-14 * abs(values), short, values)


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


@lru_cache(maxsize=1000)
def _parsed(text: str) -> Any:
    text = unicodedata.normalize("NFKC", re.sub("[º˚]", "°", text)).replace("\u2212", "-")
    if len(text) > _LONGEST or _UNCLEAR.search(text):
        return None
    if _NO_UNIT.fullmatch(text):
        return _registry().dimensionless
    for pattern, spelling in _SPELLINGS:
        text = re.sub(pattern, spelling, text)
    # W/m2 K is W/(m2 K) to an engineer, and (W/m2) K to Pint.
    if (quotient := re.fullmatch(r"([^/()]+)/([^/()]+)", text)) is not None:
        text = f"({quotient[1]})/({quotient[2]})"
    try:
        return _registry().parse_units(text)
    except Exception:  # its parser raises many kinds
        return None
