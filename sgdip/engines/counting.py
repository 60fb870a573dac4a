"""The passes over the entries of A that a rule costs, counted in a pilot run in eager mode.

The rule gets A, and each constant that is like A, behind the proxy of `counting_matrix.py`, which reports every product
and every row that is picked. Each report belongs to a *site*: a place in the rule's code, in one round of its loops.
The reports are then read as the tracer would read the rule:

- A site whose result never changes computes a constant, and costs nothing.
- A site that always repeats an earlier read of the same call is a common subexpression, and costs nothing either.

Single random numbers come from a low-discrepancy sequence, so that a rare branch gets its true share.
"""

import sys
from collections import Counter, defaultdict
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import lru_cache
from types import CodeType, FrameType
from typing import Any

import numpy as np

from sgdip.common.errors import InputError
from sgdip.common.types import Array
from sgdip.engines.cost import Cost, assumption_on_fixed_rows, passes_of, weyl_sequence
from sgdip.engines.counting_matrix import Access, counting_proxy
from sgdip.engines.eager import EagerRule
from sgdip.engines.streams import Streams
from sgdip.rules.generator import CounterGenerator
from sgdip.rules.rule import COUNTED, FULL_MATRIX, Function, Rule, Values
from sgdip.rules.system import System

_ENOUGH_PASSES = 200  # the pilot run ends here, where one branch more or less is half a percent
_MOST_PASSES = 4000  # or here, if those for constants are included, which eager mode computes in every step
_FEW_PASSES = 20  # a pilot run that has read less than this may have missed a rare branch that matters
_LEAST_STEPS = 64
_MOST_STEPS = 2**14
_MOST_READS = 2**16  # for a rule that loops over all rows
_STEPS_AT_ONCE = 8


def counted_costs(rule: Rule, system: System, streams: Streams) -> dict[str, Cost]:
    """Return the cost of `update` beside its block, and that of `full_pass` if there is one. `streams` has one run."""
    logs = {"update": _Log(rule.update, gets_all_of_A=system.blocks == 1)}
    if rule.full_pass:
        logs["full_pass"] = _Log(rule.full_pass, gets_all_of_A=True)
    eager_rule = EagerRule(rule, system)
    counting_rule = EagerRule(replace(rule, update=logs["update"], full_pass=logs.get("full_pass")), system)
    counting_rule.shape_classes = eager_rule.shape_classes

    generator = _EvenGenerator(streams.rng_keys, 0, 0)
    draws = system.draws_a_step
    with np.errstate(all="ignore"):
        state = eager_rule.first_state(streams.rng_keys)
        for done in range(0, _MOST_STEPS, _STEPS_AT_ONCE):
            has_taken_too_long = sum(log.reads for log in logs.values()) >= _MOST_READS
            if has_taken_too_long or (done >= _LEAST_STEPS and _has_seen_enough(list(logs.values()))):
                break
            drawn = streams.draw(done * draws, (done + _STEPS_AT_ONCE) * draws).reshape(-1, draws)
            try:
                state = counting_rule.advance(state, eager_rule.schedules_at(done + 1, len(drawn)), drawn, generator)
            except InputError:  # a true fault shows again in the real runs, if they get that far
                break
    return {name: log.cost() for name, log in logs.items()}


def _has_seen_enough(logs: list["_Log"]) -> bool:
    passes = [(site, own) for log in logs for site, own in log.passes_by_site.items()]
    counted = sum(own for site, own in passes if site.counts)
    return counted >= _ENOUGH_PASSES or sum(own for _, own in passes) >= _MOST_PASSES


class _EvenGenerator(CounterGenerator):
    """An `rng` whose single uniform numbers are quasi-random."""

    def _uniform_numbers(self, steps: Array, entries: int) -> Array:
        return weyl_sequence(steps, self._draw) if entries == 1 else super()._uniform_numbers(steps, entries)


@dataclass(eq=False)
class _Site:
    """What is known about the reads at one site."""

    first: Access
    visits: int = 0
    has_changed: bool = False  # from one visit to another
    has_read_anything_new: bool = False  # that its call had not read before

    @property
    def is_constant(self) -> bool:
        return self.visits > 1 and not self.has_changed and self.first.may_be_constant

    @property
    def counts(self) -> bool:
        return self.has_read_anything_new and not self.is_constant


@dataclass
class _Call:
    """The reads of one call of a function, which was made from the `frame`."""

    frame: FrameType
    reads: list[tuple[_Site, Access]] = field(default_factory=list)
    parts_read: set[Hashable] = field(default_factory=set)
    rounds: Counter[Hashable] = field(default_factory=Counter)  # how often each place in the code has been reached

    def current_site(self) -> Hashable:
        """Return the stack of expressions that is being evaluated, and how often this call has been there."""
        expressions = []
        frame: FrameType | None = sys._getframe(1)
        while frame is not None and frame is not self.frame:
            expressions.append((frame.f_code, _source_positions(frame.f_code)[frame.f_lasti // 2]))
            frame = frame.f_back
        place = tuple(expressions)
        self.rounds[place] += 1
        return place, self.rounds[place]


@lru_cache(maxsize=256)
def _source_positions(code: CodeType) -> list[Hashable]:
    """Return the place in the text of each two-byte instruction. Python may change which of them makes a call."""
    if sys.version_info < (3, 11):  # which has no positions, and changes no instructions
        return list(range(len(code.co_code) // 2))
    return list(code.co_positions())


class _Log:
    """One of a rule's functions, which now records what its calls read."""

    def __init__(self, function: Function, gets_all_of_A: bool) -> None:
        self._function = function
        self._matrices = (FULL_MATRIX, "A") if gets_all_of_A else (FULL_MATRIX,)
        self._sites: dict[Hashable, _Site] = {}
        self._calls: list[list[tuple[_Site, Access]]] = []  # the reads of each call
        self.reads = 0
        self.passes_by_site: dict[_Site, float] = defaultdict(float)  # in all calls so far

    def __call__(self, values: Values) -> Values:
        call = _Call(sys._getframe())

        def counted(matrix: Any) -> Any:
            return counting_proxy(matrix, lambda access: self._record(call, access))

        proxies = {name: counted(values[name]) for name in self._matrices if name in values}
        changes = self._function(values | proxies | {COUNTED: counted})
        self._calls.append(call.reads)
        return changes

    def _record(self, call: _Call, access: Access) -> None:
        site = self._sites.setdefault(call.current_site(), _Site(access))
        self.reads += 1
        site.visits += 1
        site.has_changed |= access.parts != site.first.parts
        site.has_read_anything_new |= not access.parts <= call.parts_read
        call.parts_read |= access.parts
        call.reads.append((site, access))
        self.passes_by_site[site] += access.products / 2 + access.picked_share

    def cost(self) -> Cost:
        """Return the mean cost of a call, with what had to be assumed."""
        if not self._calls:
            return Cost(0, "sgdip cannot see what it reads of A")
        calls = [[access for site, access in reads if site.counts] for reads in self._calls]
        costs = np.array([_passes(accesses) for accesses in calls])
        mean = float(costs.mean())
        guesses = [access.products for accesses in calls for access in accesses if access.is_guess]
        if guesses:
            assumed = "one pass is assumed" if any(guesses) else "nothing is counted"
            return Cost(mean, f"it hands A to a function whose cost is unknown, and {assumed} for that")

        varies = np.ptp(costs) > 1e-9 * mean
        is_too_short = len(costs) >= _LEAST_STEPS and 0 < costs.sum() < _FEW_PASSES
        if varies or is_too_short:
            return Cost(mean, f"it may vary, and the mean over the first {len(costs):,} calls of one run is assumed")
        cost = float(costs[0])  # the mean has more rounding errors
        constants = [site.first for site in self._sites.values() if site.is_constant]
        fixed_rows = {access.parts: access.picked_share for access in constants if access.picked_share}
        return Cost(cost, assumption_on_fixed_rows(list(fixed_rows.values()), cost))


def _passes(accesses: list[Access]) -> float:
    products = sum(access.products for access in accesses)
    picked_share = sum(access.picked_share for access in accesses)
    return passes_of(products, picked_share)
