"""The usual forms of `np.einsum`, as products and sums. These suit a tracer and a sparse matrix alike."""

from functools import reduce
from typing import Any

import numpy as np


def contracted(subscripts: Any, *operands: Any) -> Any:
    """Return `np.einsum(subscripts, *operands)` if that is a sum of entrywise products or a matrix times a vector.

    Return None for any other form.
    """
    if not isinstance(subscripts, str) or "." in subscripts:
        return None
    inputs, arrow, output = subscripts.replace(" ", "").partition("->")
    if not arrow:
        output = "".join(sorted(letter for letter in inputs if letter.isalpha() and inputs.count(letter) == 1))
    letters = inputs.split(",")  # of each operand
    if len(output) > 1 or any(len(set(own)) < len(own) for own in letters):
        return None

    if len(set(letters)) == 1:
        summed_axes = [axis for axis, letter in enumerate(letters[0]) if letter != output]
        if output and len(summed_axes) != 1:
            return None
        return reduce(np.multiply, operands).sum(axis=summed_axes[0] if output else None)
    if not output or sorted(map(len, letters)) != [1, 2]:
        return None
    by_letters = dict(zip(letters, operands, strict=True))
    of_vector, of_matrix = sorted(letters, key=len)
    if of_matrix == output + of_vector:
        return by_letters[of_matrix] @ by_letters[of_vector]
    if of_matrix == of_vector + output:
        return by_letters[of_vector] @ by_letters[of_matrix]
    return None
