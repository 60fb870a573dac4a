"""Names for the array types in signatures."""

from collections.abc import Callable
from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Matrix: TypeAlias = Any  # a float64 ndarray or a scipy.sparse.csr_array
Schedule: TypeAlias = Callable[[Array], Array]  # steps k = 1, 2, … -> a value for each, such as η_k
