"""An estimate of how much the singular directions that a method has yet to fit could lower its error.

In the basis of the right singular vectors, coordinate j of the mean iterate heads for its goal uⱼᵀy/σⱼ, at a rate in
proportion to σⱼ². The method sets the pace, but the order is the same for all methods. So the gradient flow

    zⱼ(t) = zⱼ + (1 − exp(−tσⱼ²)) (goalⱼ − zⱼ),

started at the present mean iterate z, shows what is still to gain, however long the plateau before it.

A penalty or a bound may hold a coordinate back for good. So the flow moves only the free coordinates: those that are
seen to move, and those that have had no chance to. For a method that weights the unknowns, as OSEM does, the flow is a
rough model, and may show too small a gain.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from sgdip.common.types import Array
from sgdip.methods.prepared import Prepared
from sgdip.problems.operator import Spectrum
from sgdip.stopping.error_evaluator import ErrorEvaluator
from sgdip.stopping.measures import SQUARED
from sgdip.stopping.monitor import Context
from sgdip.stopping.oracle.history import CLEAR_GAIN, POINTS_A_DECADE, octave
from sgdip.stopping.records import Records
from sgdip.stopping.thinning import Thinning

_CHEAP_SVD = 1e9  # rows · columns · the lesser of them, up to which a sparse matrix gets an SVD: under a second
_TIMES_A_DECADE = 10  # at which the flow is evaluated

# When a coordinate counts as moving. From one octave of k to the next, a free coordinate moves twice as far, or as far
# if the step size falls like 1/k. One that settles like 1/k, as an average does, moves half as far.
_STEADY = 0.75  # the least ratio of its moves in two consecutive octaves
_FAR = 1e-3  # or the least share of the way to its goal: it may slow down, or turn, while a faster direction settles
_OCTAVES = 2  # in either of which a move counts, since chance can hide it in one
_ROUNDING = 1e-12  # of a coordinate, relative to the largest

_ENOUGH_DRAWS = 10  # of a row, in expectation, after which it shows whether its direction moves


class _Flow(NamedTuple):
    """The data of the gradient flow, in singular coordinates. Each has the shape (rank,)."""

    z_true: Array
    goals: Array
    rates: Array  # (σⱼ/σ₁)²


class RemainingGain:
    """Follows the mean iterate. All its errors are squared and in L², whichever error the experiment asks for."""

    def __init__(self, context: Context) -> None:
        method = context.method
        self._case = context.evaluator.case
        self._evaluator = ErrorEvaluator(self._case, SQUARED, context.evaluator.basis)
        self._limit = method.limit
        self._rows_drawn_by_norm, self._columns_drawn_by_norm = _drawn_by_norm(method)

        # The system that the mean iterate follows. Drawing rows by their norms undoes their scaling, on average.
        if getattr(method.keys, "sampler", None) == "row_norm":
            self._operator = self._case.operator
            self._y = self._case.y
        else:
            self._operator, row_factors = method.scaled
            self._y = row_factors * self._case.y

        rows, columns = self._operator.A.shape
        self._is_small = not self._operator.matrix_free and rows * columns * min(rows, columns) <= _CHEAP_SVD
        self._may_have_svd = context.evaluator.has_iterates and (self._is_small or not self._operator.sparse)

        self._thinning = Thinning(POINTS_A_DECADE)
        self._k: list[int] = []
        self._mean_iterates: list[Array] = []  # (dimension,), at each of those steps
        self._lowest_error = np.inf  # the lowest mean error at those steps

    def add(self, records: Records) -> None:
        """Take in the next records."""
        if not self._may_have_svd:
            return
        kept = self._thinning.select(records.k)
        if kept:
            z = records.z[kept]
            self._k += records.k[kept].tolist()
            self._mean_iterates += list(z.mean(axis=1))
            self._lowest_error = min(self._lowest_error, self._evaluator.errors(z).mean(axis=1).min())

    @property
    def can_be_estimated(self) -> bool:
        """Whether there is an SVD to estimate by. It is computed when this is first asked."""
        return self._may_have_svd and self._spectrum is not None

    def is_worth_waiting_for(self) -> bool:
        """Whether the flow gains clearly, and takes the mean iterate's error clearly below the lowest error so far.

        The mean error also holds the scatter of the runs, which is left out here, since few runs may dip that far.
        """
        octaves = [np.array(self._mean_iterates[octave(self._k, back)]) for back in range(_OCTAVES + 2)]
        present_error = float(self._evaluator.errors(octaves[0].mean(axis=0)))
        needed_gain = max(present_error - self._lowest_error, 0) + (1 - CLEAR_GAIN) * self._lowest_error

        octaves = [iterates @ self._to_singular for iterates in octaves]
        z = octaves[0].mean(axis=0)
        free = self._seldom_drawn()
        for back in range(_OCTAVES):
            free |= _moving(self._flow.goals - z, *octaves[back : back + 3])

        # The coordinates that a subspace has truncated cannot move. Assume that they would converge, unless the
        # retained ones have stagnated although they could still lower the error.
        truncated = np.sum(self._to_singular**2, axis=0) < 0.5
        if truncated.any():
            retained_are_held_back = not free[~truncated].any() and self._largest_gain(z, ~truncated) > needed_gain
            if not retained_are_held_back:
                free |= truncated
        return self._largest_gain(z, free) > needed_gain

    def _seldom_drawn(self) -> Array:
        """Return a mask (rank,) of the directions that lie mostly on rows or columns which have hardly been drawn."""
        assert self._spectrum is not None
        U, sigma, V = self._spectrum
        seldom = np.zeros(len(sigma), bool)
        for vectors, is_drawn_by_norm in ((U, self._rows_drawn_by_norm), (V, self._columns_drawn_by_norm)):
            if is_drawn_by_norm:
                shares = vectors**2  # of each direction that lies on each row or column
                expected_draws = self._k[-1] * (shares @ sigma**2) / np.sum(sigma**2)
                seldom |= (expected_draws < _ENOUGH_DRAWS) @ shares > 0.5
        return seldom

    def _largest_gain(self, z: Array, free: Array) -> float:
        """Return the most by which the error falls at any time, while the coordinates in the mask flow from z."""
        z_true, goals, rates = self._flow
        times = 10 ** np.arange(-2, 1 - np.log10(rates[-1]), 1 / _TIMES_A_DECADE)
        moves = -np.expm1(-np.outer(times, rates)) * (goals - z) * free  # (times, rank)
        gains = np.sum(moves * (2 * (z_true - z) - moves), axis=1)  # ‖z − z_true‖² − ‖z + move − z_true‖²
        return float(np.max(gains))

    @cached_property
    def _spectrum(self) -> Spectrum | None:
        spectrum = self._operator.full_svd() if self._is_small else self._operator.spectrum()
        if spectrum is None:
            return None
        return spectrum.leading(spectrum.numerical_rank())

    @cached_property
    def _to_singular(self) -> Array:
        """The matrix (dimension, rank) that takes iterates, as the runs hold them, to singular coordinates."""
        assert self._spectrum is not None
        basis = self._evaluator.basis
        return self._spectrum.V if basis is None else basis.T @ self._spectrum.V

    @cached_property
    def _flow(self) -> _Flow:
        assert self._spectrum is not None and self._case.x_true is not None
        U, sigma, V = self._spectrum
        goals = U.T @ self._y / sigma if self._limit is None else V.T @ self._limit
        return _Flow(V.T @ self._case.x_true, goals, (sigma / sigma[0]) ** 2)


def _drawn_by_norm(method: Prepared) -> tuple[bool, bool]:
    """Return whether the method may draw its rows by their norms, and whether its columns."""
    draws_for_itself = getattr(method.keys, "batch", 1) == "all" and method.is_random
    if draws_for_itself:  # in its rule, where nothing tells how
        return True, True
    return getattr(method.keys, "sampler", None) == "row_norm", False


def _moving(way_to_goal: Array, late: Array, middle: Array, early: Array) -> Array:
    """Return a mask (rank,) of the coordinates that move by more than they jitter, and either far or steadily.

    `late`, `middle` and `early` (steps, rank) hold the mean iterates in three consecutive octaves of k.
    """
    latest_move = late.mean(axis=0) - middle.mean(axis=0)
    earlier_move = middle.mean(axis=0) - early.mean(axis=0)
    jitter = np.std(np.diff(late, axis=0), axis=0) if len(late) > 1 else 0
    is_significant = np.abs(latest_move) > jitter + _ROUNDING * np.abs(late).max()
    is_far = np.abs(latest_move) > _FAR * np.abs(way_to_goal)
    is_steady = np.sign(way_to_goal) * latest_move > _STEADY * np.abs(earlier_move)
    return np.asarray(is_significant & (is_far | is_steady))
