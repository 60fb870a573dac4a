"""What a running method looks like from outside: its iterates at the steps that one asks for."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from sgdip.common.errors import InputError
from sgdip.common.types import Array

# From ascending output steps, none of them earlier than the last one, to iterates (output steps, runs, coordinates).
Advance = Callable[[Array], Array]


@dataclass(frozen=True)
class Trials:
    """How a method is to be run."""

    runs: int
    seed: int
    compiled: bool
    poll: Callable[[], None] = lambda: None  # is called often, and raises to abandon the work
    first_run: int = 0  # the runs' numbers, which decide their row indices, count from here
    checked: bool = True  # whether a user's rule gets the self-check, which a repetition of runs can do without


class Runs(Protocol):
    """What each engine provides."""

    def advance(self, output_steps: Array) -> Array:
        """Take the runs on, as an `Advance`."""

    def state_of(self, run: Any) -> dict[str, Any]:
        """Return the state of one run. An engine that runs a graph also takes a slice of runs."""


@dataclass(frozen=True, eq=False)
class MayEnd:
    """The `Advance` of runs that can end by themselves. Such a run keeps its last iterate from then on."""

    advance: Advance
    ends: Array  # each run's last step, of the shape (runs,); it is infinite until the run has ended

    def __call__(self, output_steps: Array) -> Array:
        return self.advance(output_steps)


def ends_of(advance: Advance) -> Array | float:
    return advance.ends if isinstance(advance, MayEnd) else np.inf


class Trajectory(NamedTuple):
    """The runs of one method on one case.

    Attributes
    ----------
    advance
        Gives the iterates z.
    basis
        The matrix with x = basis·z, or None if z is x itself.
    seekable
        Whether `advance` is a closed form, which can also go back to earlier steps.
    expected
        For the exact engine, which has no iterates: the expected error and its parts at some steps.
    dips
        For the exact engine, if a schedule can hide a minimum between output steps: the steps of those minima.
    """

    advance: Advance
    basis: Array | None = None
    seekable: bool = False
    expected: Callable[[Array], dict[str, Array]] | None = None
    dips: Callable[[Array], Array] | None = None


Start = Callable[[Trials], Trajectory]
Launcher = Callable[[Start, Trials], Trajectory]  # starts the runs, and may divide them among several cores


def on_one_core(start: Start, trials: Trials) -> Trajectory:
    return start(trials)


def stepping(runs: list[Iterator[Array]], origin: Array, trials: Trials) -> Advance:
    """Return the `Advance` of one Python generator for each run, which yields x after the steps 1, 2, …"""
    done = 0
    iterates = [origin] * len(runs)
    ends = np.full(len(runs), np.inf)
    unfinished = dict(enumerate(runs))

    def step() -> None:
        for number, run in list(unfinished.items()):
            try:
                iterates[number] = next(run)
            except StopIteration:
                ends[number] = done
                del unfinished[number]

    def advance(output_steps: Array) -> Array:
        nonlocal done
        outputs = []
        for output_step in output_steps.tolist():
            while unfinished and done < output_step:
                trials.poll()
                step()
                done += 1
            shape = np.shape(iterates[0])
            if shape != origin.shape:
                raise InputError(f"iterate must yield x with the shape {origin.shape}, not {shape}")
            outputs.append(np.array(iterates, dtype=float))
        return np.stack(outputs)

    return MayEnd(advance, ends)
