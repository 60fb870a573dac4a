"""Telling a breakdown, such as 0/0, from divergence.

When a run's iterate is no longer finite, that run is repeated to find the step. The step is then taken in eager mode
with NumPy's floating-point errors switched on, which gives the line of the user's rule. An error that compiled code
has turned into a NaN, such as an index out of range, is raised there too.
"""

from collections.abc import Callable

import numpy as np

from sgdip.common.errors import InputError
from sgdip.common.types import Array
from sgdip.engines.eager import EagerRule, is_finite
from sgdip.engines.streams import Streams
from sgdip.engines.trajectory import Advance, Runs
from sgdip.rules.calling import place_of

_DIVERGED = 1e50  # an entry of an iterate
_STEPS_AT_ONCE = 256
_DELAY = 3  # steps that a NaN in the state may take to reach x


def reporting_breakdowns(
    advance: Advance,
    restart: Callable[[Streams], Runs],
    eager_rule: EagerRule,
    streams: Streams,
    report: Callable[[str], None],
) -> Advance:
    """Return `advance`, which now reports the first breakdown. `restart` starts runs on the system of `eager_rule`."""
    last_finite_step: int | None = 0  # None once a run has been looked into

    def advance_and_report(output_steps: Array) -> Array:
        nonlocal last_finite_step
        z = advance(output_steps)
        if last_finite_step is None:
            return z
        if np.isfinite(z[-1]).all():
            last_finite_step = int(output_steps[-1])
            return z

        record, run = np.argwhere(~np.isfinite(z).all(axis=2))[0]
        if record > 0:
            last_finite_step = int(output_steps[record - 1])
        own_streams = streams.only(int(run))
        k = _first_step_not_finite(restart(own_streams), last_finite_step, int(output_steps[record]))
        cause = _cause(restart(own_streams), eager_rule, own_streams, k) if k else None
        if cause:
            report(cause)
        last_finite_step = None
        return z

    return advance_and_report


def _first_step_not_finite(run: Runs, first: int, last: int) -> int | None:
    """Search the steps from `first` to `last` of one run. Return None if the run has grown large on the way."""
    for start in range(first, last + 1, _STEPS_AT_ONCE):
        steps = np.arange(start, min(start + _STEPS_AT_ONCE, last + 1))
        sizes = np.abs(run.advance(steps)[:, 0]).max(axis=1)
        for k, size in zip(steps.tolist(), sizes, strict=True):
            if not size < _DIVERGED:
                return None if np.isfinite(size) else k
    return None


def _cause(run: Runs, eager_rule: EagerRule, streams: Streams, last: int) -> str | None:
    """Return the message for the first of the steps up to `last` whose state is not finite. An overflow has none."""
    system = eager_rule.system
    key = streams.rng_keys
    first = max(1, last - _DELAY)
    run.advance(np.array([first - 1]))
    state = eager_rule.typed(run.state_of(0), eager_rule.first_state(key))
    for k in range(first, last + 1):
        [drawn] = streams.draw((k - 1) * system.draws_a_step, k * system.draws_a_step)
        before = {name: np.copy(value) if np.ndim(value) else value for name, value in state.items()}
        state = eager_rule.step(state, k, drawn, key)
        if k == last or not is_finite(state):
            break
    try:
        with np.errstate(all="raise", under="ignore"):
            eager_rule.output(eager_rule.step(before, k, drawn, key), k)
    except InputError as error:
        cause = str(error.__cause__)
        if "overflow" not in cause:
            operation = "0/0 or x/0" if "divide" in cause else cause
            return f"{place_of(error.__cause__)}step {k}, on {system.name_of(drawn)}, gives NaN from {operation}"
    return None
