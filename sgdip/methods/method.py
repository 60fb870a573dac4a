"""What every method provides."""

import inspect
from collections.abc import Iterator
from itertools import zip_longest
from typing import Any, ClassVar

import numpy as np

from sgdip.common.errors import InputError
from sgdip.common.expression import Lookup, evaluate, in_steps
from sgdip.common.spec import Spec
from sgdip.common.types import Array, Matrix, Schedule
from sgdip.engines.streams import Streams
from sgdip.engines.trajectory import Trajectory, Trials, stepping
from sgdip.problems.problem import Case
from sgdip.theory.forecast import Plan

AS_GOOD_AS_ZERO = 1e-100  # a step size, relative to an ordinary one, that is still safe to divide by


class Method(Spec):
    """An iterative method. Its fields are its parameters in a config.

    To add one, subclass it and write `iterate`, which runs at the speed of Python; set `draws_rows` if a step uses
    one random row. A subclass of `RowAction` is compiled instead. The other functions here are internal.
    """

    draws_rows: ClassVar[bool] = False
    doubling: ClassVar[float] = 2  # the factor of k that halves the regularisation

    def iterate(self, A: Matrix, y: Array, rows: Iterator[int]) -> Iterator[Array]:
        """Yield x after every step of one run from x = 0. `rows` gives that run's random row indices."""
        raise NotImplementedError

    @classmethod
    def redefines(cls, name: str) -> bool:
        """Whether a user's class has a field of this name, which then means what that class makes of it."""
        return any(
            name in inspect.get_annotations(base) for base in cls.__mro__ if not base.__module__.startswith("sgdip.")
        )

    def key(self, name: str) -> Any:
        """The value of one of sgdip's own keys; None if the method lacks it, or has given the name another meaning."""
        value = self.__dict__.get(name)
        return None if value is None or self.redefines(name) else value

    def is_random(self) -> bool:
        return self.draws_rows

    def epoch(self, case: Case) -> float:
        """The steps that cost as much as one pass over the data."""
        return len(case.y) if self.draws_rows else 1

    def check(self, case: Case) -> None:
        """Raise an InputError if the method cannot run on this case."""

    def check_rule(self, case: Case, compiled: bool) -> None:
        """Raise an InputError if the engine cannot run the method as it is written."""

    def symbols(self, case: Case) -> Lookup:
        """The values of the symbols in an expression."""
        return symbols_of(case)

    def step_size(self, case: Case) -> float | None:
        """The value of c₀, or of μ₀, if the method has one."""
        return None

    def plan(self, case: Case, runs: int, last_step: int, oracle: bool) -> Plan:
        """What a closed form knows of its own path. `experiment.foresight` has the plans of the iterations."""
        return Plan()

    def start(self, case: Case, rank: int | None, trials: Trials) -> Trajectory:
        A = case.operator.A if case.operator.matrix_free else _read_only(case.operator.A)
        streams = self.streams(case, trials)
        runs = [self.iterate(A, case.y.copy(), streams.of_run(run)) for run in range(trials.runs)]
        return Trajectory(stepping(_side_by_side(runs, A.shape[1]), np.zeros((trials.runs, A.shape[1])), trials))

    def streams(self, case: Case, trials: Trials) -> Streams:
        return Streams("uniform", trials.seed, trials.runs, np.ones(len(case.y)), trials.first_run)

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


def symbols_of(case: Case, **given: float) -> Lookup:
    """c = 1/max‖Aᵢ‖², s = 1/‖A‖², the number n of blocks Aᵢ, the noise's norm δ, ν, and whatever is `given`."""

    def symbol(name: str) -> float:
        if name in given:
            return given[name]
        if name == "s":
            return case.operator.norm() ** -2
        if name in ("c", "n"):
            norms = case.operator.block_norms(1)
            return len(norms) if name == "n" else float(norms.max()) ** -2
        if name == "nu":
            return case.nu
        if name == "delta" and case.delta is not None:
            return case.delta
        raise ValueError("delta needs the noise level" if name == "delta" else f"{name} has no value here")

    return symbol


def positive(key: str, expression: Any, symbols: Lookup) -> float:
    """The value of the expression that a config has under `key`."""
    try:
        return evaluate(expression, symbols)
    except ValueError as error:
        raise InputError(f"{key}: {error}") from None


def step_schedule(expression: float | str, symbols: Lookup) -> Schedule:
    steps = schedule_of("step", expression, symbols, least=0)
    return lambda k: np.maximum(steps(k), AS_GOOD_AS_ZERO * symbols("c"))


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
