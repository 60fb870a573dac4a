"""The validation of a user's rule, before any run.

A rule is traced once into a graph, and the graph is then run in its place. That is only right if the rule is a pure
function of its arguments, and if the graph means what the Python text does. A study must also know beforehand whether
the runs differ, since a deterministic method runs once. So each user's rule is tried on a few steps of the real system:

    trial                                              finding                       consequence
    four eager steps, twice from the same start        a number outside the state    an InputError
                                                       changes, or the two differ
    the same, watching every random generator          one other than `rng` is used  eager mode, with several runs
    a step on a block of zeros, if there is one        the rule gives 0/0            such steps are left out
    `output` at k = 0                                  it has no value               the start is reported
    tracing                                            it raises NotCompilable       eager mode
    the first steps of the graph against eager ones    they differ                   eager mode

The findings are the `RuleTraits`, which travel with each cell. Eager mode comes with a note, or is refused if the user
asked for the compiled engine.

The last trial is repeated at ever later steps of the real runs (`engines/self_check.py`). If it fails there, it raises
NotCompilable too; the cell or `solve` then calls `fall_back`, and restarts from step 0 in eager mode. Making the trial
here as well means that most such rules are found, or refused, before any cell of a study has been computed.
"""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np

from sgdip.common.errors import InputError, note
from sgdip.common.types import Array
from sgdip.engines.choose import start_rule
from sgdip.engines.eager import EagerRule, is_finite
from sgdip.engines.self_check import CheckedRuns
from sgdip.engines.streams import Streams
from sgdip.engines.trajectory import Trials
from sgdip.methods.prepared import RuleTraits
from sgdip.rules.purity import are_same, detecting_random_draws, refusing_side_effects
from sgdip.rules.rule import Rule, Values
from sgdip.rules.system import FROBENIUS_NORM, System
from sgdip.rules.tracing import NotCompilable, TracedRule

_TRIAL_STEPS = 4  # in eager mode
_CHECKED_STEPS = 24  # of the graph
_RNG_KEY = np.zeros(1, np.uint64)

Compiler = Callable[[RuleTraits], tuple[Rule, TracedRule | None]]


def validate_rule(
    bare_rule: Rule,
    system: System,
    functions: Iterable[Callable[..., Any]],
    compiled: Compiler,
    traits: RuleTraits,
    must_compile: bool,
) -> RuleTraits:
    """Return `traits`, with what the trials find.

    `functions` are the user's own, from which `bare_rule` was made. Their constants must have been computed already,
    since those are free to draw random numbers. `compiled` gives the whole rule and its graph for some traits.
    """
    eager_rule = EagerRule(bare_rule, system)
    rule = bare_rule
    traced: TracedRule | None = None
    obstacle: NotCompilable | None = None
    with np.errstate(all="ignore"), refusing_side_effects(functions), detecting_random_draws() as has_drawn:
        is_repeatable = are_same(_trial(eager_rule), _trial(eager_rule))
        traits = traits._replace(
            leaves_out_empty_blocks=_leaves_out_empty_blocks(eager_rule),
            starts_undefined=_starts_undefined(eager_rule),
        )
        try:
            if is_repeatable:
                rule, traced = compiled(traits)
        except NotCompilable as error:
            obstacle = error
        uses_another_generator = has_drawn()

    if uses_another_generator:
        cause = "it draws random numbers, and not from the argument rng"
        obstacle = NotCompilable(f"{bare_rule.place}: the rule cannot be compiled: {cause}")
        return fall_back(obstacle, traits._replace(random=True), must_compile and not system.is_matrix_free)
    if not is_repeatable:
        cause = "two calls with the same arguments differ; keep what it remembers in the state"
        raise InputError(f"{bare_rule.place}: {cause}")
    if traced is not None:
        obstacle = _first_discrepancy(rule, traced, system)
    if obstacle is not None:
        return fall_back(obstacle, traits, must_compile)
    return traits


def fall_back(obstacle: NotCompilable, traits: RuleTraits, must_compile: bool) -> RuleTraits:
    """Switch a rule to eager mode, with a note; or refuse it, if the user asked for the compiled engine."""
    if must_compile:
        raise InputError(f"{obstacle}. With engine: auto it runs in eager mode") from None
    note(f"{obstacle}. It runs in eager mode, at the slower speed of Python.")
    return traits._replace(eager=True)


def _first_discrepancy(rule: Rule, traced: TracedRule, system: System) -> NotCompilable | None:
    """Compare the first steps of the graph, on the NumPy engine, with eager ones."""
    streams = Streams("uniform", 0, 1, system.block_data[FROBENIUS_NORM])
    start = partial(start_rule, rule, traced, system, trials=Trials(1, 0, compiled=False))
    try:
        with np.errstate(all="ignore"):
            runs = CheckedRuns(start, traced, EagerRule(rule, system), None, streams, range(1, _CHECKED_STEPS))
            runs.advance(np.array([_CHECKED_STEPS]))
    except NotCompilable as error:
        return error
    return None


def _state_after(eager_rule: EagerRule, blocks: Array) -> Values:
    """Return the state after one step on each of these blocks."""
    state = eager_rule.first_state(_RNG_KEY)
    for k, block in enumerate(blocks, start=1):
        state = eager_rule.step(state, k, np.full(eager_rule.system.draws_a_step, block), _RNG_KEY)
    return state


def _trial(eager_rule: EagerRule) -> Values:
    """Return the state and the output after a few steps on the blocks of the largest norms."""
    by_falling_norm = np.argsort(-eager_rule.system.block_data[FROBENIUS_NORM], kind="stable")
    state = _state_after(eager_rule, np.resize(by_falling_norm[:_TRIAL_STEPS], _TRIAL_STEPS))
    return state | {"<output>": eager_rule.output(state, _TRIAL_STEPS)}


def _leaves_out_empty_blocks(eager_rule: EagerRule) -> bool:
    """Return whether the rule gives NaN on a block of zeros, but not on an ordinary block.

    A block of zeros says nothing about x, so a rule that divides by its norm had best take no step there.
    """
    system = eager_rule.system
    norms = system.block_data[FROBENIUS_NORM]
    if system.is_minibatch or norms.all():
        return False
    empty = norms.argmin(0, keepdims=True)
    largest = norms.argmax(0, keepdims=True)
    if is_finite(_state_after(eager_rule, empty)) or not is_finite(_state_after(eager_rule, largest)):
        return False
    note(
        f"{eager_rule.rule.place}: {system.name_of(empty)} is empty, and the rule gives NaN from 0/0 there. "
        "A step on an empty one is left out."
    )
    return True


def _starts_undefined(eager_rule: EagerRule) -> bool:
    """Return whether `output` has no value at k = 0, as total / k has none."""
    first_output = eager_rule.output(eager_rule.first_state(_RNG_KEY), 0)
    return not np.isfinite(first_output).all()
