"""What every method provides."""

from collections.abc import Iterator
from itertools import zip_longest
from typing import ClassVar

import numpy as np

from sgdip.common.errors import InputError
from sgdip.common.expression import Lookup, evaluate, in_steps
from sgdip.common.spec import Spec
from sgdip.common.types import Array, Matrix
from sgdip.engine.streams import Streams
from sgdip.engine.trajectory import Schedule, Trajectory, Trials, stepping
from sgdip.expectation.forecast import Plan
from sgdip.problems.problem import Case


class Method(Spec):
    """An iterative method. Its fields are its parameters in a config.

    To add one, subclass it and write `iterate`; set `draws_rows` if a step uses one random row.
    The other functions are internal: the built-in methods override them for speed.
    """

    draws_rows: ClassVar[bool] = False
    always_stable: ClassVar[bool] = False  # so a huge error is amplified noise, and no fault of a step size
    doubling: ClassVar[float] = 2  # the factor of k that halves the regularisation

    def iterate(self, A: Matrix, y: Array, rows: Iterator[int]) -> Iterator[Array]:
        """Yield x after every step of one run from x = 0. `rows` gives that run's random row indices."""
        raise NotImplementedError

    def is_random(self) -> bool:
        return self.draws_rows

    def epoch(self, case: Case) -> float:
        """The steps that cost as much as one pass over the data."""
        return len(case.y) if self.draws_rows else 1

    def check(self, case: Case) -> None:
        """Raise an InputError if the method cannot run on this case."""

    def step_size(self, case: Case) -> float | None:
        """The value of c₀, or of μ₀, if the method has one."""
        return None

    def unstable(self, case: Case) -> bool:
        """Whether the step size alone shows that the iteration must diverge."""
        return False

    def plan(self, case: Case, runs: int, last_step: int, oracle: bool) -> Plan:
        """What can be foreseen from the true solution; the floor matters only to an `oracle`."""
        return Plan()

    def start(self, case: Case, rank: int | None, trials: Trials) -> Trajectory:
        A = _read_only(case.operator.A)
        streams = Streams("uniform", trials.seed, trials.runs, case.operator.block_norms(1), trials.first_run)
        runs = [self.iterate(A, case.y.copy(), streams.of_run(run)) for run in range(trials.runs)]
        return Trajectory(stepping(_side_by_side(runs, A.shape[1]), np.zeros((trials.runs, A.shape[1])), trials))

    def limit(self, case: Case) -> Array | None:
        """The regularised solution that the method converges to, if it has one."""
        return None


def _read_only(A: Matrix) -> Matrix:
    """Other cells, and the caller of `solve`, use the same matrix."""
    if not isinstance(A, np.ndarray):
        return type(A)((_read_only(A.data), A.indices, A.indptr), shape=A.shape)
    view = A.view()
    view.flags.writeable = False
    return view


def _side_by_side(runs: list[Iterator[Array]], columns: int) -> Iterator[list[Array]]:
    """Every run's iterate, step by step. A run that has ended stays where it is."""
    last = [np.zeros(columns)] * len(runs)
    for iterates in zip_longest(*runs):
        if iterates[0] is not None and np.shape(iterates[0]) != (columns,):
            raise InputError(f"iterate must yield x with the shape ({columns},), not {np.shape(iterates[0])}")
        yield (last := [old if new is None else new for old, new in zip(last, iterates, strict=True)])


def symbols_of(case: Case, batch: int = 1, **given: float) -> Lookup:
    """c = 1/max‖Aᵢ‖², s = 1/‖A‖², the number n of blocks Aᵢ, the noise's norm δ, ν, and whatever is `given`."""

    def symbol(name: str) -> float:
        if name in given:
            return given[name]
        if name == "s":
            return case.operator.norm() ** -2
        if name in ("c", "n"):
            norms = case.operator.block_norms(batch)
            return len(norms) if name == "n" else float(norms.max()) ** -2
        if name == "nu":
            return case.nu
        if name == "delta" and case.delta is not None:
            return case.delta
        raise ValueError("delta needs the noise level" if name == "delta" else f"{name} has no value here")

    return symbol


def value_of(key: str, expression: float | str, case: Case, batch: int = 1, **given: float) -> float:
    """The positive value of the expression that a config has under `key`."""
    try:
        return evaluate(expression, symbols_of(case, batch, **given))
    except ValueError as error:
        raise InputError(f"{key}: {error}") from None


def schedule_of(key: str, expression: float | str, symbols: Lookup, least: float = -np.inf) -> Schedule:
    """An expression in the step k, whose values must be finite and at least `least`."""
    try:
        values = in_steps(expression, symbols)
    except ValueError as error:
        raise InputError(f"{key}: {error}") from None

    def checked(k: Array) -> Array:
        found = values(k)
        if (bad := ~(np.isfinite(found) & (found >= least))).any():
            at = bad.argmax()
            advice = "; max(0, …) ends a schedule at zero" if found.flat[at] < 0 else ""
            raise InputError(f"{key}: '{expression}' is {found.flat[at]:g} at k = {np.ravel(k)[at]:.0f}{advice}")
        return found

    return checked
