"""The number of a rule's steps in an epoch, which is one pass over the entries of A; see docs/glossary.md."""

import math
from typing import NamedTuple

from sgdip.engines.cost import traced_cost
from sgdip.engines.counting import counted_costs
from sgdip.engines.streams import Streams
from sgdip.rules.rule import Rule
from sgdip.rules.system import System
from sgdip.rules.tracing import TracedRule


class StepCost(NamedTuple):
    """What a rule reads of A. The defaults are those of a rule that has only its block."""

    beside_block: float = 0  # the passes over A of a step, without its block and without the full passes
    reads_block: bool = True  # false also if the block is all of A, since `beside_block` then counts its products
    full_pass: float = 1  # the passes of one call of `full_pass`
    assumption: str | None = None  # what had to be assumed, for a note

    def steps_per_epoch(self, blocks: float, blocks_of_system: float, period: int | None) -> float:
        """Return the steps in an epoch, where A has so many `blocks`, and a full pass comes every `period` steps.

        A full pass reads `blocks_of_system` blocks. Those are fewer than A's if the rule runs on a smaller system.
        """
        full_pass_blocks = self.full_pass * blocks_of_system
        if not self.beside_block:  # even a step that reads nothing is charged its block
            return blocks if period is None else blocks * period / (full_pass_blocks + period)
        passes_per_step = self.beside_block
        if self.reads_block:
            passes_per_step += 1 / blocks
        if period is not None:
            passes_per_step += full_pass_blocks / blocks / period
        return steps_for(passes_per_step)


def steps_for(passes_per_step: float) -> float:
    """Return the steps in an epoch. A number that is whole up to rounding is made whole."""
    steps = 1 / passes_per_step
    return float(round(steps)) if math.isclose(steps, round(steps), rel_tol=1e-11) else steps


def count_step(rule: Rule, traced: TracedRule | None, system: System, streams: Streams, reads_block: bool) -> StepCost:
    """Count from the trace if it tells how often each path is taken, and otherwise in a pilot run on the streams."""
    names = ["update", "full_pass"] if rule.full_pass else ["update"]
    from_trace = {name: traced_cost(traced, name, rule, system.A) for name in names} if traced else {}
    costs = {name: cost for name, cost in from_trace.items() if cost}
    if len(costs) < len(names):
        costs = counted_costs(rule, system, streams) | costs

    update = costs["update"]
    full_pass = costs.get("full_pass")
    assumption = update.assumption or (full_pass.assumption if full_pass else None)
    if not update.passes and system.blocks == 1 and "A" in rule.arguments:
        cause = assumption or "it takes neither a product with A nor a row of it"
        assumption = f"{cause}, so each step counts as an epoch"
    return StepCost(update.passes, reads_block, full_pass.passes if full_pass else 1, assumption)
