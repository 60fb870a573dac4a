"""Telling a list of (row, column, value) with no Matrix Market banner from a dense matrix of three columns."""

import numpy as np

from sgdip.common.errors import note
from sgdip.common.types import Array
from sgdip.formats.variable import Unreadable

_WAY_OUT = "start it with the lines '%%MatrixMarket matrix coordinate real general' and 'ROWS COLUMNS ENTRIES'"


def check_not_triplets(table: Array, first_field: str, name: str) -> None:
    """Refuse what looks just like triplets, and mention what could be them."""
    places = table[:, :2]
    if len(table) < 3 or (places % 1).any() or (places < 0).any():
        return
    has_size_line = table[0, 2] == len(table) - 1 and (places <= places[0]).all()
    counts = [len(np.unique(indices)) for indices in places.T]
    could_be = len(np.unique(places, axis=0)) == len(table) and min(counts) > 1
    is_sorted = any((np.diff(indices) >= 0).all() for indices in places.T)
    both_repeat = max(counts) < len(table)
    is_typical = could_be and is_sorted and both_repeat and len(table) > 3
    if first_field.isdecimal() and (has_size_line or is_typical or name.lower().endswith((".mtx", ".mtx.gz"))):
        raise Unreadable(
            f"it looks like a list of row, column and value. If so, {_WAY_OUT}. "
            f"If it is a dense matrix, write its first entry as {first_field}.0"
        )
    if not first_field.endswith(".0") and (has_size_line or (could_be and (both_repeat or (table[:, 2] % 1).any()))):
        note(f"{name}: taken as a dense {len(table)}×3 matrix. If it lists row, column and value, {_WAY_OUT}")
