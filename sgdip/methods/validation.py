"""Trying a user's rule before any run: whether it is random, and whether its graph means what its text does."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from sgdip.common.errors import InputError, note
from sgdip.common.types import Array
from sgdip.engines.choose import start_rule
from sgdip.engines.eager import EagerRule, is_finite
from sgdip.engines.self_check import CheckedRuns
from sgdip.engines.streams import Streams
from sgdip.engines.trajectory import Trials
from sgdip.methods.prepared import RuleTraits
from sgdip.rules.purity import are_same, keeping_no_count, watching_chance
from sgdip.rules.rule import Values
from sgdip.rules.tracing import NotCompilable

if TYPE_CHECKING:
    from sgdip.methods.prepared_rule import PreparedRule

_TRIED_STEPS, _CHECKED_STEPS = 4, 24
_KEY = np.zeros(1, np.uint64)


def validate(method: "PreparedRule", must_compile: bool) -> RuleTraits:
    _ = [method.constants[name] for name in method.constants.functions]  # these may draw random numbers
    system = method.full_system
    eager_rule, obstacle = EagerRule(method.bare_rule, system), None
    with np.errstate(all="ignore"), keeping_no_count(method.formulas.values()), watching_chance() as has_drawn:
        is_repeatable = are_same(_tried(eager_rule), _tried(eager_rule))
        traits = RuleTraits(
            method.is_random, False, _leaves_out_empty_blocks(eager_rule), _starts_undefined(eager_rule)
        )
        method = method.with_traits(traits)
        try:
            traced = method.traced(system) if is_repeatable else None
        except NotCompilable as error:
            obstacle = error
        is_random = has_drawn()
    if is_random:
        cause = "it draws random numbers, and not from the argument rng"
        obstacle = NotCompilable(f"{eager_rule.rule.place}: the rule cannot be compiled: {cause}")
        return fall_back(obstacle, traits._replace(random=True), must_compile and not system.stacked)
    if not is_repeatable:
        cause = "two calls with the same arguments differ; keep what it remembers in the state"
        raise InputError(f"{eager_rule.rule.place}: {cause}")
    if obstacle is None and traced:
        rule, streams = method.rule(system), Streams("uniform", 0, 1, system.block_data["norm"])
        start = partial(start_rule, rule, traced, system, trials=Trials(1, 0, compiled=False))
        try:
            with np.errstate(all="ignore"):
                runs = CheckedRuns(start, traced, EagerRule(rule, system), None, streams, range(1, _CHECKED_STEPS))
                runs.advance(np.array([_CHECKED_STEPS]))
        except NotCompilable as error:
            obstacle = error
    return fall_back(obstacle, traits, must_compile) if obstacle else traits


def fall_back(obstacle: NotCompilable, traits: RuleTraits, must_compile: bool) -> RuleTraits:
    """Tell the user that a rule runs as it is written; or refuse it, if they asked for the compiled engine."""
    if must_compile:
        raise InputError(f"{obstacle}. With engine: auto it runs as it is written") from None
    note(f"{obstacle}. It runs as it is written, which is much slower.")
    return traits._replace(eager=True)


def _after(eager_rule: EagerRule, blocks: Array) -> Values:
    state = eager_rule.first_state(_KEY)
    for k, block in enumerate(blocks, start=1):
        state = eager_rule.step(state, k, np.full(eager_rule.system.draws_a_step, block), _KEY)
    return state


def _tried(eager_rule: EagerRule) -> Values:
    longest = np.argsort(-eager_rule.system.block_data["norm"], kind="stable")
    state = _after(eager_rule, np.resize(longest[:_TRIED_STEPS], _TRIED_STEPS))
    return state | {"its output": eager_rule.output(state, _TRIED_STEPS)}


def _leaves_out_empty_blocks(eager_rule: EagerRule) -> bool:
    """A block of zeros says nothing about x. A rule that divides by its norm takes no step there."""
    system, norms = eager_rule.system, eager_rule.system.block_data["norm"]
    empty, longest = norms.argmin(0, keepdims=True), norms.argmax(0, keepdims=True)
    if (
        system.scattered
        or norms.all()
        or is_finite(_after(eager_rule, empty))
        or not is_finite(_after(eager_rule, longest))
    ):
        return False
    note(
        f"{eager_rule.rule.place}: {system.name_of(empty)} is empty, and the rule gives NaN from 0/0 there. "
        "A step on an empty one is left out."
    )
    return True


def _starts_undefined(eager_rule: EagerRule) -> bool:
    """As an `output` of total / k is. The start is then reported as it is."""
    return not np.isfinite(eager_rule.output(eager_rule.first_state(_KEY), 0)).all()
