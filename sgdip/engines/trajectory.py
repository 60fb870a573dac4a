"""What a running method looks like from outside: its iterates at the steps that one asks for."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sgdip.common.errors import InputError
from sgdip.common.types import Array

Advance = Callable[[Array], Array]  # further step counts, rising -> iterates (marks, runs, coordinates)


@dataclass(frozen=True)
class Trials:
    """How a method is to be run."""

    runs: int
    seed: int
    compiled: bool
    poll: Callable[[], None] = lambda: None  # called often; raises to abandon the work
    first_run: int = 0  # the runs' numbers, which decide their row indices, count from here
    checked: bool = True  # whether a user's rule is held against its text, which a repetition of runs can do without


@dataclass(frozen=True, eq=False)
class MayEnd:
    """The `Advance` of runs that can end by themselves. They stand still from then on."""

    advance: Advance
    ends: Array  # each run's last step, written once it is passed; until then infinite

    def __call__(self, output_steps: Array) -> Array:
        return self.advance(output_steps)


def ends_of(advance: Advance) -> Array | float:
    return advance.ends if isinstance(advance, MayEnd) else np.inf


class Trajectory(NamedTuple):
    advance: Advance
    basis: Array | None = None  # x = basis·z for the iterates z; None if they are x itself
    seekable: bool = False  # a closed form, which can also go back
    expected: Callable[[Array], dict[str, Array]] | None = None  # the exact engine's errors; it has no iterates
    dips: Callable[[Array], Array] | None = None  # where those are least between marks, if a schedule can hide that


Start = Callable[[Trials], Trajectory]
Launcher = Callable[[Start, Trials], Trajectory]  # starts the runs, and may share them out among several cores


def on_one_core(start: Start, trials: Trials) -> Trajectory:
    return start(trials)


def stepping(runs: list[Iterator[Array]], origin: Array, trials: Trials) -> Advance:
    """Advance a generator for each run, which yields x after steps 1, 2, …"""
    done, iterates, ends = 0, [origin] * len(runs), np.full(len(runs), np.inf)
    going = dict(enumerate(runs))

    def step() -> None:
        for number, run in list(going.items()):
            try:
                iterates[number] = next(run)
            except StopIteration:
                ends[number] = done
                del going[number]

    def advance(output_steps: Array) -> Array:
        nonlocal done
        out = []
        for output_step in output_steps.tolist():
            while going and done < output_step:
                trials.poll()
                step()
                done += 1
            if (shape := np.shape(iterates[0])) != origin.shape:
                raise InputError(f"iterate must yield x with the shape {origin.shape}, not {shape}")
            out.append(np.array(iterates, dtype=float))
        return np.stack(out)

    return MayEnd(advance, ends)
