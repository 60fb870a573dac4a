"""What the table of problems knows of each one: its function, and what must be known before calling that."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from sgdip.common.further_keys import FurtherKeys

# These keys of `problem` keep their meaning even if a function has an argument of the same name. Any other key, such
# as `shape` or `solution`, goes to the function if it has such an argument.
_OWN_KEYS = ("name", "n", "label", "normalise", "matrix")


class Memory(NamedTuple):
    """An estimate, in bytes."""

    kept: int  # by the finished problem
    peak: int  # while it is built


def _memory_of_a_kernel(n: int, **further: Any) -> Memory:
    """Estimate the bytes of a dense n×n matrix, which is computed from a few arrays of its size."""
    return Memory(kept=8 * n * n, peak=5 * 8 * n * n)


def unknown_memory(*arguments: Any, **further: Any) -> Memory:
    return Memory(kept=0, peak=0)


@dataclass(frozen=True, eq=False)
class Recipe:
    """An entry of `PROBLEMS`."""

    build: Callable[..., tuple[Any, ...]]  # (n, **further keys) -> (A, x), or (A, x, weights) if `weighted`
    multiple_of: int = 1  # what n must be
    weighted: bool = False  # whether it lives in L², with quadrature weights
    default_n: int = 1000
    memory: Callable[..., Memory] = _memory_of_a_kernel  # takes the arguments of `build`
    image: bool = False  # whether x is an n×n image, listed by columns
    normalise: bool = True  # whether its own x is by default divided by its maximum norm, unless it is `weighted`

    @cached_property
    def keys(self) -> FurtherKeys:
        """The keys of `problem` that `build` takes after n."""
        return FurtherKeys.of(self.build, reserved=_OWN_KEYS, positional=1)
