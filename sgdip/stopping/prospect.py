"""Whether the singular directions that a method has yet to fit could lower its error.

Coordinate j of the mean iterate heads for uⱼᵀy/σⱼ, at a rate in proportion to σⱼ². The method sets the pace, but the
order is the same for all. So Landweber's flow from the present iterate shows what is still to gain, however long the
plateau before it. A penalty or a bound may hold a coordinate back for good, so only those flow that are seen to move.
For a method that weights the unknowns, as OSEM does, the flow is a rough model, and may show too small a gain.
"""

from functools import cached_property

import numpy as np

from sgdip.common.types import Array
from sgdip.problems.operator import Spectrum
from sgdip.stopping.history import CLEAR_GAIN, POINTS_A_DECADE, doubling
from sgdip.stopping.measures import SQUARED
from sgdip.stopping.records import ErrorEvaluator, Records, Thinning
from sgdip.stopping.stop import Context

_CHEAP_SVD = 1e9  # rows · columns · the lesser of them, up to which a sparse matrix gets one: under a second
_TIMES_A_DECADE = 10
_LOOKS = 2  # doublings of k in which a movement counts, since chance can hide it in one
# As k doubles, a free coordinate moves twice as far as before, or as far if the step falls like 1/k. One that settles
# like 1/k, as an average does, moves half as far.
_KEEPS_PACE = 0.75
_AT_REST = 1e-3  # of its way. While a faster direction settles, a slow coordinate may lose pace, or turn
_SURE_DRAWS = 10  # expected of a row, after which it shows whether its direction moves
_ROUNDING = 1e-12  # of a coordinate, relative to the largest


class Prospect:
    def __init__(self, context: Context) -> None:
        method, self._case = context.method, context.evaluator.case
        self._limit, self._gauge = method.limit, ErrorEvaluator(self._case, SQUARED, context.evaluator.basis)
        by_norm = getattr(method.keys, "sampler", None) == "row_norm"  # which undoes their scaling, on average
        chooses = getattr(method.keys, "batch", 1) == "all" and method.is_random  # rows or columns, maybe by norm
        self._sides_drawn_by_norm = 2 if chooses else int(by_norm)
        self._operator, scale = (self._case.operator, np.ones(1)) if by_norm else method.scaled
        self._y: Array = scale * self._case.y
        rows, columns = self._operator.A.shape
        self._is_small = not self._operator.matrix_free and rows * columns * min(rows, columns) <= _CHEAP_SVD
        self._may_know = context.evaluator.has_iterates and (self._is_small or not self._operator.sparse)
        self._thinning = Thinning(POINTS_A_DECADE)
        self._k: list[int] = []
        self._iterates: list[Array] = []  # the mean of the runs
        self._lowest = np.inf  # squared and in L², whichever error is asked for

    def add(self, records: Records) -> None:
        if self._may_know and (kept := self._thinning.select(records.k)):
            z = records.z[kept]
            self._k += records.k[kept].tolist()
            self._iterates += list(z.mean(axis=1))
            self._lowest = min(self._lowest, self._gauge.errors(z).mean(axis=1).min())

    @property
    def is_known(self) -> bool:
        """Whether there is an SVD to tell by. The first to ask has it computed."""
        return self._may_know and self._spectrum is not None

    def remains(self) -> bool:
        """Whether the mean iterate can gain clearly, and get below the lowest error. Few runs may dip that far."""
        stages = [np.array(self._iterates[doubling(self._k, back)]) for back in range(_LOOKS + 2)]
        now = float(self._gauge.errors(stages[0].mean(axis=0)))
        needed = max(now - self._lowest, 0) + (1 - CLEAR_GAIN) * self._lowest
        stages = [stage @ self._projection for stage in stages]
        z, goals = stages[0].mean(axis=0), self._coordinates[1]
        free = np.any([_moves(goals - z, *stages[back : back + 3]) for back in range(_LOOKS)], axis=0)
        free |= self._await_their_draws()
        # A subspace freezes what it drops. That would move too, unless the others show that the method holds them back.
        dropped = np.sum(self._projection**2, axis=0) < 0.5
        if dropped.any() and (free[~dropped].any() or self._gain(z, ~dropped) <= needed):
            free |= dropped
        return bool(self._gain(z, free) > needed)

    def _await_their_draws(self) -> Array:
        """The directions that rest on rows or columns so short that a draw by norm has hardly come to them yet."""
        assert self._spectrum is not None
        U, sigma, V = self._spectrum
        waiting = np.zeros(len(sigma), bool)
        for vectors in (U, V)[: self._sides_drawn_by_norm]:
            shares = vectors**2
            draws = self._k[-1] * (shares @ sigma**2) / np.sum(sigma**2)
            waiting |= (draws < _SURE_DRAWS) @ shares > 0.5
        return waiting

    def _gain(self, z: Array, free: Array) -> float:
        """The most by which the squared error falls while the `free` coordinates flow from z to their goals."""
        z_true, goals, rates = self._coordinates
        times = 10 ** np.arange(-2, 1 - np.log10(rates[-1]), 1 / _TIMES_A_DECADE)
        moves = -np.expm1(-np.outer(times, rates)) * (goals - z) * free
        return float(np.max(np.sum(moves * (2 * (z_true - z) - moves), axis=1)))

    @cached_property
    def _spectrum(self) -> Spectrum | None:
        spectrum = self._operator.full_svd() if self._is_small else self._operator.spectrum()
        return None if spectrum is None else spectrum.leading(spectrum.numerical_rank())

    @cached_property
    def _projection(self) -> Array:
        """From the iterates, as the runs have them, to singular coordinates."""
        assert self._spectrum is not None
        basis, V = self._gauge.basis, self._spectrum.V
        return V if basis is None else basis.T @ V

    @cached_property
    def _coordinates(self) -> tuple[Array, Array, Array]:
        """Those of x† and of the method's goal, and their rates."""
        assert self._spectrum is not None and self._case.x_true is not None
        U, sigma, V = self._spectrum
        goals = U.T @ self._y / sigma if self._limit is None else V.T @ self._limit
        return V.T @ self._case.x_true, goals, (sigma / sigma[0]) ** 2


def _moves(way: Array, late: Array, middle: Array, early: Array) -> Array:
    """From three doublings of k: which coordinates go further than they jitter, and far or steadily on their way."""
    latest, before = late.mean(axis=0) - middle.mean(axis=0), middle.mean(axis=0) - early.mean(axis=0)
    jitter = np.std(np.diff(late, axis=0), axis=0) if len(late) > 1 else 0
    far, steadily = np.abs(latest) > _AT_REST * np.abs(way), np.sign(way) * latest > _KEEPS_PACE * np.abs(before)
    return np.asarray((np.abs(latest) > jitter + _ROUNDING * np.abs(late).max()) & (far | steadily))
