"""Starting a rule on the engine that suits it."""

from sgdip.engines import as_written, vectorised
from sgdip.engines.streams import Streams
from sgdip.engines.trajectory import Advance, Trials
from sgdip.rules.rule import Rule
from sgdip.rules.system import System
from sgdip.rules.tracing import NotCompilable, Traced, trace


def traced_for(rule: Rule, system: System, compiled: bool) -> Traced | None:
    """None if the rule must be called run by run. That is slow, and so the compiled engine refuses it."""
    if system.stacked:
        return None
    try:
        return trace(rule, system)
    except NotCompilable as error:
        if compiled:
            raise NotCompilable(f"{error}. With --engine numpy it runs as it is written") from None
        return None


def drive(rule: Rule, system: System, streams: Streams, trials: Trials) -> Advance:
    traced = traced_for(rule, system, trials.compiled)
    if traced is None:
        return as_written.start(rule, system, streams, trials)
    operations = {node.op for program in traced.programs().values() for node in program.needed.values()}
    if trials.compiled and "opaque" not in operations:
        from sgdip.engines.llvm import launch

        return launch.start(traced, rule, system, streams, trials)
    return vectorised.start(traced, rule, system, streams, trials)
