"""Starting a rule on the engine that suits it."""

from sgdip.engines import as_written, vectorised
from sgdip.engines.streams import Streams
from sgdip.engines.trajectory import Advance, Trials
from sgdip.rules.rule import Rule
from sgdip.rules.system import System
from sgdip.rules.tracing import trace


def start_rule(rule: Rule, system: System, streams: Streams, trials: Trials, is_as_written: bool) -> Advance:
    if is_as_written or system.stacked:
        return as_written.start(rule, system, streams, trials)
    traced = trace(rule, system)
    operations = {node.op for program in traced.programs().values() for node in program.needed.values()}
    if trials.compiled and "opaque" not in operations:
        from sgdip.engines.llvm import launch

        return launch.start(traced, rule, system, streams, trials)
    return vectorised.start(traced, rule, system, streams, trials)
