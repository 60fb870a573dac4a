"""What one cell is asked to compute."""

from dataclasses import dataclass
from typing import Literal

from sgdip.cell.foresight import has_moments
from sgdip.common.errors import InputError
from sgdip.methods.method import Method
from sgdip.problems.noise import Noise
from sgdip.problems.problem import Case
from sgdip.stopping.fixed import Fixed
from sgdip.stopping.oracle import Oracle
from sgdip.stopping.records import ErrorKind
from sgdip.stopping.stop import Stop

Engine = Literal["numba", "numpy", "exact"]


@dataclass(frozen=True)
class Job:
    """Everything beside the problem that a cell's numbers depend on."""

    nu: float
    eps: float
    noise: Noise
    method: Method
    stop: Stop
    runs: int
    seed: int
    max_epochs: float
    record_every: int | None
    error: ErrorKind
    engine: Engine
    subspace: bool

    def is_exact(self) -> bool:
        return self.engine == "exact" and self.method.is_random()

    def check(self, case: Case) -> None:
        self.method.check(case)
        self.method.check_rule(case, self.engine == "numba")
        self.stop.check(self.method, case)
        if not self.is_exact():
            return
        if not has_moments(self.method):
            raise InputError("the exact engine knows only plain sgd, on single rows that are drawn uniformly")
        if not isinstance(self.stop, Oracle | Fixed) or self.error == "relative_squared_l1":
            raise InputError("the exact engine gives the mean squared error, for the stops oracle, target and fixed")
        if case.operator.sparse:
            raise InputError("the exact engine needs an SVD, which a sparse matrix does not get")
