"""The expected squared error of SGD, from the closed recursion for its mean and its covariance.

The rows aᵢ are given in the basis of the right singular vectors, so that Λ = AᵀA/n is diagonal. Let e = x − x†, μ = Ee
and C = Cov e. The mean has the residuals ρᵢ = aᵢᵀμ − (y − Ax†)ᵢ and the gradient g = Aᵀρ/n. With d = e − μ, a step is

    μ′ = μ − ηg,    d′ = (I − ηaᵢaᵢᵀ)d − η(ρᵢaᵢ − g).

The index i is independent of d, and Ed = 0, so the two terms of d′ are uncorrelated:

    C′ = C − η(ΛC + CΛ) + η²G,    G = E[ρᵢ² aᵢaᵢᵀ] − ggᵀ + F,    F = E[(aᵢᵀCaᵢ) aᵢaᵢᵀ],

and E‖e‖² = ‖μ‖² + tr C. Over a stride of many steps, the decay of μ and of each entry of C has a closed form, and ηG is
taken to be linear. G at the stride's end depends on C there, and conjugate gradients solve for it. Strides are sized by
the change of the error, of tr G and of η², so a few thousand of them reach 1e9 steps.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sgdip.common.errors import InputError
from sgdip.common.types import Array, Schedule
from sgdip.theory.covariance import Entries, along_rows, spread
from sgdip.theory.strides import Nodes, StrideLog, Strides, Walk, mean_step, progress

__all__ = ["COARSE", "FINE", "PARTS", "Model", "Moments", "mean_step", "progress"]

PARTS = ("approximation", "propagation", "stochastic")
FINE, COARSE = 0.08, 0.4  # the relative change that one stride of the integrator may span

_BATCH_STRIDES, _BATCH_VALUES = 32, 2**15  # the most strides, and entries, whose coefficients are made at once
_MOST_VALUES = 10**7  # strides times rank, which the history must hold
_MOST_READ = 2**25  # steps of a schedule, in a coarse pass
_WEAK_FEEDBACK = 1e-4  # η‖aᵢ‖² over the coordinates of which C keeps only the diagonal
_DIVERGED = 1e100


@dataclass(frozen=True, eq=False)
class Model:
    """SGD on Az = y with uniformly drawn rows; of the n rows, only those that are not zero are listed."""

    A: Array
    y: Array
    n: int
    eta: Schedule
    z_true: Array
    outside: float  # the squared norm of the part of x† that the basis misses
    smooth: bool = False  # whether η is known to be c₀k^(−α); any other schedule is read at every step

    def unstable(self) -> bool:
        """Whether the covariance grows without bound if the first step size is kept.

        It does if the map from the row variances aᵢᵀCaᵢ to their stationary values has a spectral radius above one.
        """
        A, eta, squares = self.A, float(self.eta(np.array(1.0))), self.A**2
        if eta * squares.sum(axis=1).max() < 2:  # no step expands the error
            return False
        rates = squares.sum(axis=0)
        v = np.ones(len(self.y))
        for _ in range(30):  # power iteration
            v = along_rows(A, eta * spread(A, v / np.linalg.norm(v)) / np.add.outer(rates, rates))
        return bool(np.linalg.norm(v) > 1)


class _State(NamedTuple):
    k: int
    filters: Array  # how far the mean has gone, in each coordinate, from zero to its limit
    C: Array
    G: Array
    F: Array
    trend: Array  # of F, in a step


class Moments:
    """Call with step counts to get the error and its `PARTS` there.

    They are infinite once SGD has diverged. A schedule that needs too many strides is refused; but a `COARSE` pass,
    which only advises, then gives NaN.
    """

    def __init__(self, model: Model, resolution: float = FINE, poll: Callable[[], None] = lambda: None) -> None:
        self.model, self.resolution, self.poll = model, resolution, poll
        A, squares = model.A, model.A**2
        self.rates = squares.sum(axis=0) / model.n
        self.noise = model.y - A @ model.z_true
        self.noise_limit = A.T @ self.noise / (model.n * self.rates)
        self.longest_row = squares.sum(axis=1).max()
        self.rounding = 1e-28 * (model.z_true @ model.z_true + model.outside) + 1e-300

        # Steps much above 2/‖aᵢ‖² cannot last, so that is the largest step of a schedule that is not known.
        largest_step = float(model.eta(np.array(1.0))) if model.smooth else 2 / self.longest_row
        self.entries = Entries(A, model.n, tail=_WEAK_FEEDBACK / largest_step)
        self.pair_rates = self.rates[self.entries.rows] + self.rates[self.entries.columns]
        self.batch = int(np.clip(_BATCH_VALUES // len(self.pair_rates), 1, _BATCH_STRIDES))

        filters, zero = np.zeros(A.shape[1]), np.zeros_like(self.pair_rates)
        self.state = _State(0, filters, zero, self._forcing(filters[None])[0], zero, zero)
        self.walk = Walk(model.eta, model.smooth, resolution, poll)
        self.history, self.diverged = StrideLog(), False

    def __call__(self, output_steps: Array) -> dict[str, Array]:
        last, most_strides = max(1, int(output_steps.max())), _MOST_VALUES // len(self.rates)
        advises = self.resolution > FINE
        if advises and not self.model.smooth:
            last = min(last, _MOST_READ)
        with np.errstate(all="ignore"):  # an overflow is a result
            while self.state.k < last and not self.diverged and self.history.count < most_strides:
                self.poll()
                self._advance(self.walk.strides(self.state.k, last, self.batch))
            parts = self._parts(np.minimum(output_steps, self.state.k))
        if self.state.k < last and not self.diverged and not advises:
            raise InputError(
                f"the step size changes too often for the exact engine, which got to step {self.state.k:,}; "
                "stop before that, or use another engine"
            )
        beyond = np.inf if self.diverged else np.nan
        return {name: np.where(output_steps <= self.state.k, values, beyond) for name, values in parts.items()}

    def dips(self, output_steps: Array) -> Array:
        """For each mark, the step up to the next one at which the error is least. A restarting schedule hides some."""
        at_marks, (k, errors) = self(output_steps)["error"], self.history.errors()
        found = output_steps.copy()
        for at, (first, last) in enumerate(pairwise(np.searchsorted(k, output_steps))):
            if errors[first:last].min(initial=np.inf) < min(at_marks[at : at + 2]):
                found[at] = k[first + errors[first:last].argmin()]
        return found

    def _parts(self, output_steps: Array) -> dict[str, Array]:
        """Each mark is reached by a part of the stride that holds it."""
        strides, nodes = self.history.around(output_steps)
        steps = output_steps[:, None] - strides.k
        filters = nodes.filters + (1 - nodes.filters) * progress(strides.mean_of(steps) * self.rates, steps)
        decay, early, late = strides.weights(2 * self.rates, steps)
        variance = np.sum(decay * nodes.C + early * nodes.G + late * nodes.next_G, axis=1)
        approximation, propagation = (filters - 1) * self.model.z_true, filters * self.noise_limit
        return {
            "error": np.sum((approximation + propagation) ** 2, axis=1) + self.model.outside + variance,
            "approximation": np.sum(approximation**2, axis=1) + self.model.outside,
            "propagation": np.sum(propagation**2, axis=1),
            "stochastic": variance,
        }

    def _mean_error(self, filters: Array) -> Array:
        return (filters - 1) * self.model.z_true + filters * self.noise_limit

    def _forcing(self, filters: Array) -> Array:
        """G − F, for each row of filters."""
        mean = self._mean_error(filters)
        residual, gradient = mean @ self.model.A.T - self.noise, self.rates * (mean - self.noise_limit)
        return self.entries.mean_outer(residual**2) - self.entries.outer(gradient)

    def _advance(self, strides: Strides) -> None:
        """Take the strides, up to the first that proves too long."""
        moved = progress(strides.mean * self.rates, strides.h)
        # The row variances respond to themselves by at most this factor, which amplifies the strides' errors too.
        feedback = strides.mean[:, 0] * self.longest_row / 2
        states = self._states(strides, moved, tolerances=self.resolution**3 / 2 * np.maximum(1 - feedback, 1e-3))
        filters, diagonal = np.array([state.filters for state in states]), self.entries.diagonal
        C, G = np.array([(state.C, state.G) for state in states])[:, :, diagonal].transpose(1, 0, 2)

        # A stride must resolve the error and the forcing, down to the level of rounding.
        errors = np.sum(self._mean_error(filters) ** 2 + np.abs(C), axis=1) + self.model.outside + self.rounding
        forcings = np.abs(G).sum(axis=1) + self.rounding * self.rates[0] ** 2
        changes = np.abs(np.diff(np.log([errors, forcings]))).max(axis=0)
        taken = self.walk.accept(strides, changes * np.where(feedback <= 1, 1 + 3 * feedback, 10))
        if (blown := ~(errors[1 : taken + 1] < _DIVERGED)).any():
            taken, self.diverged = int(blown.argmax()) + 1, True
        self.history.add(strides, Nodes(errors[:-1, None], filters[:-1], C[:-1], G[:-1], G[1:]), taken)
        self.state = states[taken]

    def _states(self, strides: Strides, moved: Array, tolerances: Array) -> list[_State]:
        """The present state, and the one after each stride. The last G of a stride is implicit, through F."""
        k, start, C, G, F, trend = self.state
        remaining = np.cumprod(np.vstack([1 - start, 1 - moved[:-1]]), axis=0)
        filters = start + np.cumsum(remaining * moved, axis=0)
        weights = strides.weights(self.pair_rates, strides.h)
        states = [self.state]
        for h, reached, forcing, decay, early, late, tolerance in zip(
            strides.h[:, 0].tolist(), filters, self._forcing(filters), *weights, tolerances.tolist(), strict=True
        ):
            known, guess = decay * C + early * G, F + h * trend
            G = forcing + guess
            defect = self.entries.feedback(known + late * G) - guess
            allowed = tolerance**2 * (late * G).dot(G)
            if (late * defect).dot(defect) > allowed:  # never for a single step, where `late` is zero
                defect = self.entries.amplified(late, defect, np.sqrt(allowed))
            k, F, G, trend = k + h, guess + defect, G + defect, trend + defect / h
            C = known + late * G
            states.append(_State(k, reached, C, G, F, trend))
        return states
