"""What the attributes of a variable in netCDF or HDF5 say about its values (the CF conventions)."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.errors import from_extra
from pce_sa.meshes.locks import NETCDF_LOCK
from pce_sa.tables.variables import Unreadable, decoded, with_gaps

_MASKING = ("_FillValue", "missing_value", "valid_min", "valid_max", "valid_range")
_NUMBERS = (*_MASKING, "scale_factor", "add_offset")
PACKING = (*_NUMBERS, "_Unsigned")


def unit_of(attributes: Mapping[str, Any]) -> str:
    """Instants, as in "days since 2000-01-01", have none."""
    unit = next((_text(attributes[k]) for k in attributes if k.lower() in ("units", "unit")), "")
    return "" if " since " in unit else unit


def _text(attribute: Any) -> str:
    text = decoded(np.asarray(attribute).item()) if np.size(attribute) == 1 else ""
    return text.strip(" \0") if isinstance(text, str) else ""


def unpacked_values(
    path: Path, stored: Array, attributes: Mapping[str, Any], is_netcdf: bool
) -> Array:
    """Masked, with NaN, and scaled. Only netCDF has a default for the fill value."""
    if stored.dtype.kind not in "iuf" or not stored.size:
        return stored
    purpose = f"{path}, which has fill values or scale factors,"
    library = from_extra("netCDF4", "netcdf" if is_netcdf else "hdf5", purpose)
    numbers = {n: _in_type(n, attributes[n], stored) for n in _NUMBERS if n in attributes}
    if is_netcdf and stored.itemsize > 1:  # a byte has none
        default = library.default_fillvals[stored.dtype.str[1:]]
        numbers.setdefault("_FillValue", np.array([default], stored.dtype))
    if _text(attributes.get("_Unsigned", "")).lower() == "true" and stored.dtype.kind == "i":
        signed, stored = stored.dtype, stored.view(stored.dtype.str.replace("i", "u"))
        for name in numbers.keys() & _MASKING:
            if numbers[name].dtype.kind == "i":
                numbers[name] = numbers[name].astype(signed).view(stored.dtype)
    if _has_unpacked_limits(stored, numbers):
        scale, offset = numbers.get("scale_factor", 1), numbers.get("add_offset", 0)
        low, high = _limits(numbers)
        numbers["valid_range"] = np.sort(np.rint((np.array([low, high]) - offset) / scale))
    return _through_netcdf4(library, stored, numbers)


def _through_netcdf4(library: Any, stored: Array, numbers: Mapping[str, Array]) -> Array:
    """On a copy in memory, in a type that is wide enough for every attribute and for the result.

    In the file itself, netCDF4 would pass over a limit or a missing value that is a double where
    the variable is single, and it crashes on some types of plain HDF5.
    """
    dtype = np.result_type(stored, np.int64, *numbers.values())
    attributes = {name: value.astype(dtype) for name, value in numbers.items()}
    fill = attributes.pop("_FillValue", [None])[0]
    with NETCDF_LOCK, library.Dataset("copy", "w", memory=0) as copy:
        dimension = copy.createDimension("n", stored.size)
        variable = copy.createVariable("v", dtype, dimension, fill_value=fill)
        variable[:] = stored.ravel()
        variable.setncatts(attributes)
        values = variable[:].reshape(stored.shape)
    return with_gaps(values.data, np.ma.getmaskarray(values))


def _limits(numbers: Mapping[str, Array]) -> Array:
    ends = [numbers.get("valid_min", [-np.inf])[0], numbers.get("valid_max", [np.inf])[0]]
    return numbers.get("valid_range", np.array(ends))


def _has_unpacked_limits(stored: Array, numbers: Mapping[str, Array]) -> bool:
    """Limits are meant for the stored integers, but some archives state them for the scaled values.

    Those are floats, which either are not whole or admit none of the integers.
    """
    stated = [value for name, value in numbers.items() if name.startswith("valid_")]
    is_packed = stored.dtype.kind != "f" and numbers.keys() & {"scale_factor", "add_offset"}
    if not (is_packed and stated and all(value.dtype.kind == "f" for value in stated)):
        return False
    low, high = limits = _limits(numbers)
    return bool((np.rint(limits) != limits).any() or not ((low <= stored) & (stored <= high)).any())


def _in_type(name: str, attribute: Any, stored: Array) -> Array:
    """A mask's numbers are rounded as the stored ones were."""
    value = np.ravel(attribute)
    if value.dtype.kind not in "iuf":
        try:
            value = np.array(_text(attribute).replace(",", " ").split() or "none", float, ndmin=1)
        except ValueError:
            raise Unreadable(f"has {attribute!r} for its {name}; make that a number") from None
    if name in _MASKING and stored.dtype.kind == "f":
        with np.errstate(over="ignore"):
            return value.astype(stored.dtype)
    return value


def as_instants(values: Array, attributes: Mapping[str, Any], is_axis: bool) -> Array:
    """Dates, if the unit counts from one.

    Another calendar has no dates that NumPy knows. An axis then counts in days from its first
    instant, and any other variable keeps its numbers.
    """
    import xarray

    stated = {name: _text(attributes[name]) for name in ("units", "calendar") if name in attributes}
    if " since " not in stated.get("units", "") or values.dtype.kind not in "iuf":
        return values
    known = np.isfinite(values)
    try:
        with warnings.catch_warnings(action="ignore", category=xarray.SerializationWarning):
            dates = xarray.decode_cf(xarray.Dataset({"t": ("n", values[known], stated)})).t.values
    except (ValueError, OverflowError):  # such as months, which have no one length
        return values
    if dates.dtype.kind == "M":
        instants = np.full(values.shape, "NaT", dates.dtype)
        instants[known] = dates
    elif is_axis and dates.size:
        instants = np.full(values.shape, np.nan)
        instants[known] = [(date - dates[0]).total_seconds() / 86400 for date in dates]
    else:
        return values
    return instants
