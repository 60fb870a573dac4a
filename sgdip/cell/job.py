"""What one cell is asked to compute."""

from dataclasses import dataclass
from typing import Literal

from sgdip.common.errors import InputError
from sgdip.methods.method import Method
from sgdip.methods.prepared import UNEXAMINED, Conduct, Prepared, prepare
from sgdip.problems.noise import Noise
from sgdip.problems.problem import Case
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
    conduct: Conduct = UNEXAMINED
    must_compile: bool = False  # a user's rule that turns out not to compile is then refused

    def is_exact(self) -> bool:
        return self.engine == "exact"

    def prepared(self, case: Case) -> Prepared:
        return prepare(self.method, case, self.conduct)

    def check(self, case: Case) -> None:
        method = self.prepared(case)
        method.check()
        self.stop.check(method)
        if not self.is_exact():
            return
        if not method.has_moments:
            raise InputError("the exact engine knows only plain sgd, on single rows that are drawn uniformly")
        if self.stop.needs_iterates or self.error == "relative_squared_l1":
            raise InputError("the exact engine gives the mean squared error, for the stops oracle, target and fixed")
        if case.operator.sparse:
            raise InputError("the exact engine needs an SVD, which a sparse matrix does not get")
