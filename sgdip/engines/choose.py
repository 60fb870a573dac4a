"""Starting a rule on the engine that suits it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from sgdip.engines.breakdown import naming_breakdowns
from sgdip.engines.eager import EagerRule, EagerRuns
from sgdip.engines.self_check import CheckedRuns
from sgdip.engines.streams import Streams
from sgdip.engines.trajectory import Advance, Trials
from sgdip.engines.vectorised import VectorisedRuns
from sgdip.rules.rule import Rule
from sgdip.rules.system import System
from sgdip.rules.tracing import TracedRule


def start_rule(rule: Rule, traced: TracedRule | None, system: System, streams: Streams, trials: Trials) -> Any:
    """The runs, with `advance` and `state_of`. Without a trace, the rule is called as it is written."""
    trials = replace(trials, runs=streams.runs)
    if traced is None:
        return EagerRuns(EagerRule(rule, system), streams, trials)
    if not trials.compiled or any(
        program.has(lambda node: node.op == "opaque") for program in traced.programs().values()
    ):
        return VectorisedRuns(traced, rule, system, streams, trials)
    from sgdip.engines.llvm.launch import CompiledRuns

    return CompiledRuns(traced, rule, system, streams, trials)


def start_users_rule(
    rule: Rule, traced: TracedRule | None, system: System, streams: Streams, trials: Trials, tell: Callable[[str], None]
) -> Advance:
    """Checked against its text. `tell` hears where a NaN came from."""
    lifted = system.lifted()
    start, again = (partial(start_rule, rule, traced, form, trials=trials) for form in (system, lifted))
    eager_rule = EagerRule(rule, lifted)
    runs = CheckedRuns(start, traced, eager_rule, system.basis, streams) if traced else start(streams)
    return naming_breakdowns(runs.advance, again, eager_rule, streams, tell)
