"""Starting a rule on the engine that suits it."""

from sgdip.engine import run_by_run, vectorised
from sgdip.engine.rule import Rule
from sgdip.engine.streams import Streams
from sgdip.engine.system import System
from sgdip.engine.tracing import NotCompilable, Traced, trace
from sgdip.engine.trajectory import Advance, Trials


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
        return run_by_run.start(rule, system, streams, trials)
    operations = {node.op for program in traced.programs().values() for node in program.needed.values()}
    if trials.compiled and "opaque" not in operations:
        from sgdip.engine.compiled import launch

        return launch.start(traced, rule, system, streams, trials)
    return vectorised.start(traced, rule, system, streams, trials)
