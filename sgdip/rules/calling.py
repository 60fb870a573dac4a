"""Calling a user's function on real arrays: the form in which it gets a matrix, and the report of its errors."""

import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from sgdip.common.errors import InputError
from sgdip.common.types import Matrix
from sgdip.rules.sparse_matrix import dense, proxy_for, unwrapped

Form = Callable[[Matrix], Matrix]

_LIBRARIES = (Path(__file__).parents[1], Path(np.__file__).parent, Path(scipy.__file__).parent)


def _as_dense(A: Matrix) -> Matrix:
    return dense(unwrapped(A)) if scipy.sparse.issparse(A) else A


# A function of a sparse matrix is tried with these forms in turn, at every size. Nearly all functions work on the
# proxy. One that expects SciPy's own results, as in `A[i].toarray()`, gets SciPy's array, and one that calls
# `scipy.linalg` gets NumPy's.
SPARSE_FORMS: tuple[Form, ...] = (proxy_for, unwrapped, _as_dense)


def in_some_form(function: Callable[[Form], Any], forms: tuple[Form, ...]) -> Any:
    """Return `function(form)` for the first of the forms with which it succeeds, or else raise its first error."""
    errors: list[Exception] = []
    for form in forms:
        try:
            return function(form)
        except InputError:
            raise
        except Exception as error:
            errors.append(error)
        if isinstance(errors[-1], MemoryError):
            break
    if len(errors) > 1 and isinstance(errors[-1], MemoryError):
        raise errors[0] from errors[-1]
    raise errors[0]


def forms_of(A: Matrix) -> tuple[Form, ...]:
    return SPARSE_FORMS if scipy.sparse.issparse(A) else (unwrapped,)


@contextmanager
def explained() -> Iterator[None]:
    """Report an error of a user's function as bad input, with the line that raised it."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        message = f"{place_of(error)}{type(error).__name__}: {error}"
        if isinstance(error.__cause__, MemoryError):
            message += f"; perhaps {error.__cause__}"
        raise InputError(message) from error


def place_of(error: Any) -> str:
    """Return the last line of the user's own code on the way to an error, as the start of a message."""
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        is_cython = frame.filename.endswith(".pyx")  # such a frame has a path relative to its library
        if not (is_cython or any(Path(frame.filename).is_relative_to(library) for library in _LIBRARIES)):
            text = f" ({frame.line})" if frame.line else ""
            return f"{frame.filename}, line {frame.lineno}{text}: "
    return ""
