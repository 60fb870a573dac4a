"""A rule called as it is written, for one run after another: if it cannot be traced, or its blocks are operators."""

from typing import Any

import numpy as np

from sgdip.common.errors import InputError
from sgdip.common.types import Array
from sgdip.engines.streams import Streams
from sgdip.engines.trajectory import Advance, Trials
from sgdip.engines.vectorised import first_state
from sgdip.rules.graph import Kind
from sgdip.rules.rule import Function, Rule, Values
from sgdip.rules.system import System
from sgdip.rules.tracing import Kinds, place_of, trace_start


class _Run:
    def __init__(self, rule: Rule, system: System, kinds: Kinds, state: dict[str, Array]) -> None:
        self.rule, self.system, self.kinds, self.state = rule, system, kinds, state

    def step(self, drawn: Array, known: Values) -> None:
        system, i = self.system, int(drawn[0])
        if system.stacked:
            rows: Any = slice(*system.A.starts[i : i + 2])
            A = system.A.blocks[i]
        else:
            rows = (
                drawn if system.scattered else np.arange(i * system.batch, min((i + 1) * system.batch, len(system.y)))
            )
            A = system.A[rows]
        given = {"A": A, "y": system.y[rows].copy()} | {name: data[i] for name, data in system.block_data.items()}
        if system.single:
            given["A"] = A if isinstance(A, np.ndarray) else A.toarray()
            given["a"] = given["A"][0]
        self._change(self.rule.update, known | given, {Kind.ROWS: rows, Kind.BLOCKS: i})

    def full_pass(self, known: Values) -> None:
        assert self.rule.full_pass
        self._change(self.rule.full_pass, known | {"A": self.system.A, "y": self.system.y.copy()}, {})

    def output(self, k: int) -> Array:
        return np.array(self._call(self.rule.output, {"k": np.float64(k)}, {})["x"], float)

    def _call(self, function: Function, given: Values, parts: dict[Kind, Any]) -> Values:
        parts = {Kind.SCALAR: 0} | parts
        state = {name: self.state[name][parts.get(kind, ...)].copy() for name, kind in self.kinds.items()}
        try:
            return function(state | given)
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"{place_of(error)}{type(error).__name__}: {error}") from error

    def _change(self, function: Function, given: Values, parts: dict[Kind, Any]) -> None:
        for name, value in self._call(function, given, parts).items():
            if name not in self.kinds:
                raise InputError(f"the rule gives '{name}', which is not part of its state: {', '.join(self.kinds)}")
            part = parts.get(self.kinds[name], ...)
            try:
                self.state[name][slice(part, part + 1) if isinstance(part, int) else part] = value
            except (ValueError, TypeError):
                raise InputError(f"the rule gives '{name}' another shape than it has in the first state") from None


def start(rule: Rule, system: System, streams: Streams, trials: Trials) -> Advance:
    initial, kinds = trace_start(rule, system)
    first = first_state(initial, rule, system, trials.runs)
    runs = [_Run(rule, system, kinds, {name: first[name][run] for name in kinds}) for run in range(trials.runs)]
    done, draws = 0, system.draws_a_step

    def advance(marks: Array) -> Array:
        nonlocal done
        out = []
        for mark in marks.tolist():
            for step in range(done, mark):
                trials.poll()
                k = np.array([step + 1.0])
                known = {"k": k[0]} | {name: schedule(k)[0] for name, schedule in rule.schedules.items()}
                for run, drawn in zip(runs, streams.draw(step * draws, (step + 1) * draws), strict=True):
                    if rule.full_pass and step % rule.period == 0:
                        run.full_pass(known)
                    run.step(drawn, known)
            done = mark
            out.append([run.output(mark) for run in runs])
        return np.array(out)

    return advance
