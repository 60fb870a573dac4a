"""netCDF's attribute conventions, which say what the numbers that an HDF5 dataset stores mean."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sgdip.common.types import Array

# netCDF's default fill values, which stand in the places that were never written.
_DEFAULT_FILLS = (9.969209968386869e36, 1 - 2**15, 1 - 2**31, 2 - 2**63, 2**16 - 1, 2**32 - 1, 2**64 - 2)


def unpacked(stored: Array, attributes: Mapping[str, Any], dataset_fill: Any) -> Any:
    """Apply the scale and the offset. Missing values are masked, so that they are later refused with their place."""
    fills = [fill for name in ("_FillValue", "missing_value") for fill in np.ravel(attributes.get(name, []))]
    if _kind(stored) in "iuf" and dataset_fill.item() in _DEFAULT_FILLS:
        fills.append(dataset_fill)
    low, high = attributes.get("valid_range", (attributes.get("valid_min"), attributes.get("valid_max")))
    is_missing = _equals_any(stored, fills)

    if _kind(stored) == "i" and text_of(attributes.get("_Unsigned", "")).lower() == "true":
        unsigned = stored.dtype.str.replace("i", "u")
        stored = stored.view(unsigned)
        is_missing |= _equals_any(stored, fills)  # a fill value may be written with a sign or without
        low, high = (limit.astype(unsigned) if _kind(limit) == "i" else limit for limit in (low, high))

    values = stored
    if "scale_factor" in attributes or "add_offset" in attributes:
        scale = np.asarray(attributes.get("scale_factor", 1), float)
        offset = np.asarray(attributes.get("add_offset", 0), float)
        values = stored * scale + offset

    for limit, is_beyond in ((low, np.less), (high, np.greater)):
        if limit is not None:
            limits_unpacked_values = _kind(limit) == "f" and _kind(stored) != "f"  # against the conventions, but common
            is_missing = is_missing | is_beyond(values if limits_unpacked_values else stored, limit)
    return np.ma.masked_array(values, is_missing) if is_missing.any() else values


def text_of(value: Any) -> str:
    """Return the text of an attribute, which may be bytes, or an array of one string as netCDF's type `string` is."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    return text.strip(" \0")


def _equals_any(stored: Array, fills: list[Any]) -> Array:
    """Mark the entries that equal a fill value. Against the conventions, one may be text, or have another precision."""
    is_fill = np.zeros(np.shape(stored), bool)
    for fill in fills:
        number = np.float64(text_of(fill)) if isinstance(fill, str | bytes) else np.asarray(fill)
        is_single = _kind(stored) == "f" and np.float32 in (number.dtype, stored.dtype)
        precision = np.float32 if is_single else None
        with np.errstate(over="ignore"):
            is_fill |= np.asarray(stored, precision) == np.asarray(number, precision)
    return is_fill


def _kind(value: Any) -> str:
    """Return NumPy's letter for the kind of number: i, u or f."""
    return np.asarray(value).dtype.kind
