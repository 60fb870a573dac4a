"""Starting a rule on the engine that suits it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from sgdip.engines.breakdown import reporting_breakdowns
from sgdip.engines.eager import EagerRule, EagerRuns
from sgdip.engines.self_check import CheckedRuns
from sgdip.engines.streams import Streams
from sgdip.engines.trajectory import Advance, Runs, Trials
from sgdip.engines.vectorised import VectorisedRuns
from sgdip.rules.rule import Rule
from sgdip.rules.system import System
from sgdip.rules.tracing import TracedRule


def start_rule(rule: Rule, traced: TracedRule | None, system: System, streams: Streams, trials: Trials) -> Runs:
    """Start one run for each of the streams. A rule without a graph runs in eager mode."""
    trials = replace(trials, runs=streams.runs)
    if traced is None:
        return EagerRuns(EagerRule(rule, system), streams, trials)
    calls_python = any(program.has(lambda node: node.op == "opaque") for program in traced.programs().values())
    if calls_python or not trials.compiled:
        return VectorisedRuns(traced, rule, system, streams, trials)
    from sgdip.engines.llvm.launch import CompiledRuns

    return CompiledRuns(traced, rule, system, streams, trials)


def start_users_rule(
    rule: Rule,
    traced: TracedRule | None,
    system: System,
    streams: Streams,
    trials: Trials,
    report_breakdown: Callable[[str], None],
) -> Advance:
    """Start the runs with the self-check. `report_breakdown` is told where a NaN came from."""
    lifted = system.lifted
    eager_rule = EagerRule(rule, lifted)
    start = partial(start_rule, rule, traced, system, trials=trials)
    restart = partial(start_rule, rule, traced, lifted, trials=trials)
    if traced is None:
        advance = start(streams).advance
    else:
        advance = CheckedRuns(start, traced, eager_rule, system.basis, streams).advance
    return reporting_breakdowns(advance, restart, eager_rule, streams, report_breakdown)
