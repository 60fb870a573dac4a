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
from sgdip.theory.covariance import PackedCovariance, row_variances, weighted_gram
from sgdip.theory.filters import landweber_filter
from sgdip.theory.strides import StrideControl, StrideLog, Strides, StrideStates

PARTS = ("approximation", "propagation", "stochastic")

# The relative change that one stride may span
FINE = 0.08  # for the exact engine
COARSE = 0.4  # for a plan

# The coefficients of this many strides are made at once, unless they would have more than so many entries.
_BATCH_STRIDES = 32
_BATCH_VALUES = 2**15

_MOST_VALUES = 10**7  # strides times rank, which the log must hold
_MOST_STEPS_READ = 2**25  # of a schedule, in a coarse pass
_WEAK_FEEDBACK = 1e-4  # η‖aᵢ‖² over the coordinates of which C keeps only the diagonal
_POWER_STEPS = 30
_ROUNDING = 1e-28  # of a squared error, relative to ‖x†‖²
_DIVERGED = 1e100


@dataclass(frozen=True, eq=False)
class Model:
    """SGD on Az = y from z = 0, with uniformly drawn rows. Of the n rows, those that are zero may be left out."""

    A: Array  # (rows, rank), with orthogonal columns
    y: Array  # (rows,)
    n: int
    eta: Schedule
    z_true: Array  # (rank,)
    outside: float  # the squared norm of the part of x† that the basis misses
    smooth: bool = False  # whether η is known to be c₀k^(−α); any other schedule is read at every step

    def unstable(self) -> bool:
        """Whether the covariance grows without bound if the first step size is kept.

        Row variances vᵢ = aᵢᵀCaᵢ force the stationary covariance η·(Σ vᵢaᵢaᵢᵀ)ⱼₗ/(σⱼ² + σₗ²), which has its own
        row variances. The covariance grows if that map has a spectral radius above one, which the power method finds.
        """
        eta = float(self.eta(np.array(1.0)))
        squares = self.A**2
        if eta * squares.sum(axis=1).max() < 2:  # no step expands the error
            return False
        squared_sigma = squares.sum(axis=0)
        pair_sums = np.add.outer(squared_sigma, squared_sigma)
        variances = np.ones(len(self.y))
        for _ in range(_POWER_STEPS):
            stationary = eta * weighted_gram(self.A, variances / np.linalg.norm(variances)) / pair_sums
            variances = row_variances(self.A, stationary)
        return bool(np.linalg.norm(variances) > 1)


class _State(NamedTuple):
    """The recursion at step k. C, G and F are packed."""

    k: int
    filters: Array  # (rank,), the share of the way from zero to its limit that each coordinate of the mean has gone
    C: Array
    G: Array
    F: Array
    F_slope: Array  # the change of F in a step, which predicts its next value


class Moments:
    """Integrates the recursion as far as it is asked to, and keeps its strides, so that it can also go back."""

    def __init__(self, model: Model, resolution: float = FINE, poll: Callable[[], None] = lambda: None) -> None:
        self._model = model
        self._resolution = resolution
        self._poll = poll

        A = model.A
        squares = A**2
        self._rates = squares.sum(axis=0) / model.n  # the diagonal of Λ
        self._noise = model.y - A @ model.z_true
        self._noise_limit = A.T @ self._noise / (model.n * self._rates)  # the limit of μ
        self._largest_squared_row = squares.sum(axis=1).max()
        self._rounding = _ROUNDING * (model.z_true @ model.z_true + model.outside) + 1e-300

        # Steps much above 2/‖aᵢ‖² cannot last, so that is the largest step of a schedule that is not known.
        largest_eta = float(model.eta(np.array(1.0))) if model.smooth else 2 / self._largest_squared_row
        self._packing = PackedCovariance(A, model.n, negligible=_WEAK_FEEDBACK / largest_eta)
        self._pair_rates = self._rates[self._packing.rows] + self._rates[self._packing.columns]  # of ΛC + CΛ
        self._batch = int(np.clip(_BATCH_VALUES // len(self._pair_rates), 1, _BATCH_STRIDES))

        filters = np.zeros(A.shape[1])
        zero = np.zeros_like(self._pair_rates)
        self._state = _State(0, filters, C=zero, G=self._forcing(filters[None])[0], F=zero, F_slope=zero)
        self._control = StrideControl(model.eta, model.smooth, resolution, poll)
        self._log = StrideLog()
        self._has_diverged = False

    def __call__(self, output_steps: Array) -> dict[str, Array]:
        """Return the expected `error` and its `PARTS` at these steps. They are infinite once SGD has diverged.

        A schedule that needs too many strides is refused. But a `COARSE` pass, which only advises, then gives NaN.
        """
        only_advises = self._resolution > FINE
        last = max(1, int(output_steps.max()))
        if only_advises and not self._model.smooth:
            last = min(last, _MOST_STEPS_READ)
        most_strides = _MOST_VALUES // len(self._rates)
        with np.errstate(all="ignore"):  # an overflow is a result
            while self._state.k < last and not self._has_diverged and self._log.count < most_strides:
                self._poll()
                self._advance(self._control.propose(self._state.k, last, self._batch))
            reached = self._state.k
            parts = self._interpolate(np.minimum(output_steps, reached))
        if reached < last and not self._has_diverged and not only_advises:
            raise InputError(
                f"the step size changes too often for the exact engine, which got to step {reached:,}; "
                "stop before that, or use another engine"
            )
        beyond = np.inf if self._has_diverged else np.nan
        return {name: np.where(output_steps <= reached, values, beyond) for name, values in parts.items()}

    def dips(self, output_steps: Array) -> Array:
        """Return the output steps, each moved to the deepest dip before the next, if that is lower than both.

        A schedule that restarts makes such dips.
        """
        errors_at_outputs = self(output_steps)["error"]
        k, errors = self._log.errors()
        moved = output_steps.copy()
        for index, (first, last) in enumerate(pairwise(np.searchsorted(k, output_steps))):
            between = errors[first:last]
            if between.min(initial=np.inf) < min(errors_at_outputs[index : index + 2]):
                moved[index] = k[first + between.argmin()]
        return moved

    def _interpolate(self, output_steps: Array) -> dict[str, Array]:
        """Return the error and its parts at steps that have been passed, each by a part of the stride that holds it."""
        strides, states = self._log.around(output_steps)
        steps = output_steps[:, None] - strides.k
        closed = landweber_filter(strides.mean_eta_of(steps) * self._rates, steps)
        filters = states.filters + (1 - states.filters) * closed
        of_C, of_G, of_final_G = strides.weights(2 * self._rates, steps)
        variance = np.sum(of_C * states.C + of_G * states.G + of_final_G * states.final_G, axis=1)
        approximation = (filters - 1) * self._model.z_true
        propagation = filters * self._noise_limit
        return {
            "error": np.sum((approximation + propagation) ** 2, axis=1) + self._model.outside + variance,
            "approximation": np.sum(approximation**2, axis=1) + self._model.outside,
            "propagation": np.sum(propagation**2, axis=1),
            "stochastic": variance,
        }

    def _mean_error(self, filters: Array) -> Array:
        """Return μ (count, rank) for the filters (count, rank)."""
        return (filters - 1) * self._model.z_true + filters * self._noise_limit

    def _forcing(self, filters: Array) -> Array:
        """Return G − F, which depends only on the mean, packed (count, entries), for the filters (count, rank)."""
        mean = self._mean_error(filters)
        residuals = mean @ self._model.A.T - self._noise
        gradient = self._rates * (mean - self._noise_limit)
        return self._packing.mean_outer(residuals**2) - self._packing.outer(gradient)

    def _advance(self, strides: Strides) -> None:
        """Take the strides, up to the first that proves too long."""
        # The row variances respond to themselves by at most this factor, which amplifies the strides' errors too.
        feedback = strides.mean_eta[:, 0] * self._largest_squared_row / 2
        tolerances = self._resolution**3 / 2 * np.maximum(1 - feedback, 1e-3)
        states = self._states_after(strides, tolerances)
        filters = np.array([state.filters for state in states])
        C_and_G = np.array([(state.C, state.G) for state in states])
        C, G = C_and_G[:, :, self._packing.diagonal].transpose(1, 0, 2)  # their diagonals, (strides + 1, rank)

        # A stride must resolve the error and the forcing, down to the level of rounding.
        errors = np.sum(self._mean_error(filters) ** 2 + np.abs(C), axis=1) + self._model.outside + self._rounding
        forcings = np.abs(G).sum(axis=1) + self._rounding * self._rates[0] ** 2
        changes = np.abs(np.diff(np.log([errors, forcings]))).max(axis=0)
        caution = np.where(feedback <= 1, 1 + 3 * feedback, 10)
        accepted = self._control.accept(strides, changes * caution)

        diverged = ~(errors[1 : accepted + 1] < _DIVERGED)
        if diverged.any():
            accepted = int(diverged.argmax()) + 1
            self._has_diverged = True
        self._log.add(strides, StrideStates(errors[:-1, None], filters[:-1], C[:-1], G[:-1], G[1:]), accepted)
        self._state = states[accepted]

    def _states_after(self, strides: Strides, tolerances: Array) -> list[_State]:
        """Return the present state, and the one after each stride.

        The new C depends on the final G, which depends on the new C through F. So F is predicted from its slope, and
        then corrected: by its defect if that is within the stride's tolerance, and otherwise by conjugate gradients.
        """
        k, first_filters, C, G, F, F_slope = self._state
        closed = landweber_filter(strides.mean_eta * self._rates, strides.h)
        remaining = np.cumprod(np.vstack([1 - first_filters, 1 - closed[:-1]]), axis=0)
        filters = first_filters + np.cumsum(remaining * closed, axis=0)
        forcings = self._forcing(filters)
        weights = zip(*strides.weights(self._pair_rates, strides.h), strict=True)

        states = [self._state]
        for index, (of_C, of_G, of_final_G) in enumerate(weights):
            h = int(strides.h[index, 0])
            explicit_part = of_C * C + of_G * G
            predicted_F = F + h * F_slope
            predicted_G = forcings[index] + predicted_F

            correction = self._packing.feedback(explicit_part + of_final_G * predicted_G) - predicted_F
            allowed = float(tolerances[index]) ** 2 * (of_final_G * predicted_G).dot(predicted_G)
            if (of_final_G * correction).dot(correction) > allowed:  # never for a single step, whose weight is zero
                correction = self._packing.solve_feedback(of_final_G, correction, np.sqrt(allowed))

            k += h
            F = predicted_F + correction
            G = predicted_G + correction
            F_slope = F_slope + correction / h
            C = explicit_part + of_final_G * G
            states.append(_State(k, filters[index], C, G, F, F_slope))
        return states
