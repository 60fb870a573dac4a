"""Generalised cross-validation (Golub, Heath and Wahba, 1979), for any iteration. For m rows,

    G_k = ‖Ax_k − y‖² / (m − t_k)²,

where t_k, the trace of the derivative of Ax_k by y, counts the degrees of freedom that x_k has fitted. As Girard
(1989) proposed, t_k is estimated by running the method again on y + hp, for random signs p. Such a run is a probe.

The minimum of G is flat, and chance dips in it hide wild iterates. So a later iterate x replaces the choice x* only if

    m log(G*/G) > MARGIN + PRICE · ‖x − x*‖/‖x‖.

The left side counts in noise variances: fitting one more direction of pure noise gives χ₁² − 2. Correlated
noise gives much more, so x must also not lie far beyond the corner of the L-curve, where ‖Ax − y‖·‖x‖ is least.

On a well-posed system with no rows to spare, the residual and m − t vanish together, and G says nothing. There the
residual collapses, which it cannot do on a noise floor, and the stop follows it down.
"""

import math
from dataclasses import replace
from typing import ClassVar

import numpy as np
from pydantic import Field

from sgdip.common.types import Array
from sgdip.stopping.monitor import Context, Monitor, RunMonitor
from sgdip.stopping.records import Records
from sgdip.stopping.stop import EXACT_FIT, Stop

# Which candidate replaces the choice. MARGIN and PRICE were chosen on the eight classic problems, with other noise than
# that of benchmarks/solve.py.
MARGIN = 2
PRICE = 50
PAST_THE_CORNER = 2  # the largest factor by which ‖Ax − y‖·‖x‖ may exceed its least value
COLLAPSE = 100  # a residual this many times smaller than the choice's replaces it, whatever G says
SPACING = 1.03  # the least ratio between the steps of two candidates

# How far a run looks
PATIENCE = 3  # how often a run halves its regularisation in search of a better choice
CLEARLY_WORSE = 50  # a rise of m log G that chance does not explain
ONCE_WORSE = 1.5  # the factor of k for which a run goes on once G is clearly worse
START_UP_EPOCHS = 8  # in which a residual may still rise before it falls

# The probes
_PERTURBATION = 1e-2  # h, over the root mean square of y. A much smaller one measures the rounding errors of CGLS
_TINY_PERTURBATION = 1e-10  # h for a greedy method, whose probe must take the same rows as its run
_PROBED_ROWS = 2000  # over all probes together. A probe averages over its rows, so a large problem needs only one
_MOST_PROBES = 4  # the traces of CGLS have outliers, and its runs are short
_MOST_PROBES_BY_ROWS = 2  # for a method that draws rows


class GCV(Stop):
    """Generalised cross-validation, guarded against chance minima. It needs no noise level."""

    title: ClassVar[str] = "generalised cross-validation"
    why_chosen: ClassVar[str] = "nothing later was clearly better"
    looks_far: ClassVar[bool] = True
    run_by_run: ClassVar[bool] = True
    looks_back: ClassVar[bool] = True
    takes_any_step: ClassVar[bool] = False

    probes: int | None = Field(
        default=None, ge=1, le=100, description="Extra runs that estimate the trace; by default 1 to 4, by the size."
    )

    def monitor(self, context: Context) -> Monitor:
        most = _MOST_PROBES_BY_ROWS if context.method.draws_rows else _MOST_PROBES
        enough = math.ceil(_PROBED_ROWS / len(context.evaluator.case.y))
        return _GCVMonitor(context, self.probes or min(most, enough))


def signs(probe: int, rows: int) -> Array:
    """Return the random signs p (rows,) of the probe with this number."""
    return 2.0 * (np.random.RandomState(probe).random_sample(rows) < 0.5) - 1


class _Probe:
    """The same runs on the data y + hp, with iterates x′. Then pᵀA(x′ − x)/h estimates t, even if x is not linear."""

    def __init__(self, context: Context, p: Array) -> None:
        case = context.evaluator.case
        perturbation = _TINY_PERTURBATION if context.method.is_discontinuous else _PERTURBATION
        h = perturbation * np.linalg.norm(case.y) / np.sqrt(len(p))
        self._trajectory = context.rerun(replace(case, y=case.y + h * p))

        # Aᵀp/h is needed in two bases, which differ where a method chooses its rank from the data.
        functional = case.operator.A.T @ p / h
        self._on_probe = _in_basis(functional, self._trajectory.basis)
        self._on_runs = _in_basis(functional, context.evaluator.basis)

    def traces(self, records: Records) -> Array:
        """Advance the probe to these records, and return its estimates (records, runs) of t."""
        return self._trajectory.advance(records.k) @ self._on_probe - records.z @ self._on_runs


def _in_basis(vector: Array, basis: Array | None) -> Array:
    return vector if basis is None else vector @ basis


class _GCVMonitor(RunMonitor):
    def __init__(self, context: Context, probes: int) -> None:
        super().__init__(context)
        y = context.evaluator.case.y
        self._rows = len(y)
        self._data_norm = np.linalg.norm(y)
        self._probes = [_Probe(context, signs(number, len(y))) for number in range(probes)]
        self._latest_candidate = 0.0  # its step

        # At each run's choice
        self._score = np.full(context.runs, np.inf)  # m log G
        self._residual = np.full(context.runs, np.inf)
        self._chosen_z = np.empty(0)  # (runs, dimension)

        self._corner = np.full(context.runs, np.inf)  # the least ‖Ax − y‖·‖x‖ among the choices that fit half of y
        self._last_rival = np.zeros(context.runs)  # the last step that was not clearly worse, or was fitting fast

    def update(self, records: Records) -> None:
        if records.k[0] == 0:  # the start stands only until there is a candidate
            self.keep_runs(records, 0, self.running)
            self._chosen_z = records.z[0].copy()
        candidates = records[self._select_candidates(records.k)]
        if not len(candidates.k):
            return
        residuals = self.context.evaluator.residuals_of(candidates)
        traces = np.median([probe.traces(candidates) for probe in self._probes], axis=0)
        freedom = self._rows - traces
        scores = np.where(freedom > 0, 2 * self._rows * np.log(residuals / freedom), np.inf)
        for index in range(len(candidates.k)):
            self._judge(candidates.one(index), scores[index], residuals[index])
        self.done = not self.running.any()

    def _select_candidates(self, steps: Array) -> Array:
        """Return a mask of the steps that lie `SPACING` apart."""
        selected = np.zeros(len(steps), bool)
        for index, k in enumerate(steps.tolist()):
            if k > SPACING * self._latest_candidate:
                selected[index] = True
                self._latest_candidate = k
        return selected

    def _judge(self, candidate: Records, score: Array, residual: Array) -> None:
        """Hold one record, with its m log G (runs,) and its residual (runs,), against each run's choice."""
        k = candidate.k[0]
        z = candidate.z[0]
        size = np.linalg.norm(z, axis=1)
        gain = self._score - score
        distance = np.linalg.norm(z - self._chosen_z, axis=1) / size

        scores_better = gain > MARGIN + PRICE * distance
        is_near_corner = residual * size <= PAST_THE_CORNER * self._corner
        fits_exactly = residual <= EXACT_FIT * self._data_norm
        has_collapsed = residual < self._residual / COLLAPSE
        better = self.running & ((scores_better & is_near_corner) | fits_exactly | has_collapsed)

        is_rival = better | (gain > -CLEARLY_WORSE) | (residual < self._residual / 2)
        self._last_rival[is_rival] = k

        if better.any():
            self.keep_runs(candidate, 0, better)
            self._score[better] = score[better]
            self._residual[better] = residual[better]
            self._chosen_z[better] = z[better]
            fits_half = residual <= self._data_norm / 2
            np.minimum(self._corner, residual * size, out=self._corner, where=better & fits_half)
        self.running &= (k < self._horizon()) & ~fits_exactly

    def _horizon(self) -> Array:
        """Return the step (runs,) up to which each run looks: far while G is flat, less far once it has risen."""
        start_up = START_UP_EPOCHS * self.context.epoch
        while_flat = self.context.method.doubling**PATIENCE * np.maximum(self.k, start_up)
        once_worse = ONCE_WORSE * np.maximum(self._last_rival, start_up)
        return np.minimum(while_flat, once_worse)
