"""Running a method that is written as a generator, `Method.iterate`."""

from collections.abc import Callable, Collection, Iterator
from functools import partial
from typing import Any

import numpy as np

from sgdip.common.errors import InputError
from sgdip.common.signatures import arguments_of, names_to_bind, takes
from sgdip.common.types import Array
from sgdip.engines.streams import GeneratorWithRows, Streams
from sgdip.engines.trajectory import Trajectory, Trials, stepping
from sgdip.methods.method import Method, formula
from sgdip.problems.operator import read_only
from sgdip.problems.problem import Case
from sgdip.rules.constants import Constants
from sgdip.rules.rule import FULL_MATRIX


def start_iterate(
    method: Method,
    case: Case,
    constant_names: set[str],
    constants: Callable[[], Constants],
    streams: Streams,
    trials: Trials,
) -> Trajectory:
    """Start one generator for each run. `constants` is called only if `iterate` asks for one of `constant_names`."""
    iterate = formula(method, "iterate")
    A = case.operator.A if case.operator.matrix_free else read_only(case.operator.A)
    offered = constant_names | {"rng"}
    names = _further_arguments(iterate, f"{type(method).__name__}.iterate", offered)
    takes_only_rows = offered.isdisjoint(names) and takes(iterate, 3)

    def argument(name: str, run: int) -> Any:
        if name in constant_names:
            return constants().provider(name)({FULL_MATRIX: A})
        if name == "rng":
            return GeneratorWithRows(streams, run)
        return streams.of_run(run)

    def start_run(run: int) -> Iterator[Array]:
        y = case.y.copy()
        if takes_only_rows:
            return iterate(A, y, streams.of_run(run))
        return iterate(A, y, **{name: argument(name, run) for name in names})

    runs = [start_run(run) for run in range(trials.runs)]
    return Trajectory(stepping(runs, np.zeros(A.shape[1]), trials))


def _further_arguments(iterate: Callable[..., Any], subject: str, offered: Collection[str]) -> tuple[str, ...]:
    """Return the names that `iterate` requires after A and y. The first that is not `offered` is for the rows."""
    after_A_and_y = partial(iterate, None, None)
    try:
        arguments = arguments_of(after_A_and_y)
    except ValueError:
        raise InputError(f"{subject}: its first two arguments must be A and y") from None
    others = [name for name, is_required in arguments.items() if is_required and name not in offered]
    return names_to_bind(after_A_and_y, subject, always=(), if_required=(*others[:1], *sorted(offered)))
