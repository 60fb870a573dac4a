"""Telling a NaN from 0/0 apart from divergence, by taking the run once more to the step that made it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sgdip.common.errors import InputError
from sgdip.common.types import Array
from sgdip.engines.eager import EagerRule, is_finite
from sgdip.engines.streams import Streams
from sgdip.engines.trajectory import Advance
from sgdip.rules.calling import place_of

_MODERATE = 1e50  # an iterate beyond this has diverged
_STEPS_AT_ONCE = 256
_DELAY = 3  # steps that a NaN in the state may take to reach x


def naming_breakdowns(
    advance: Advance,
    again: Callable[[Streams], Any],
    eager_rule: EagerRule,
    streams: Streams,
    tell: Callable[[str], None],
) -> Advance:
    """`again` starts single runs anew, on the system of `eager_rule`. `tell` hears of the first breakdown."""
    sound_at: int | None = 0

    def watched(output_steps: Array) -> Array:
        nonlocal sound_at
        z = advance(output_steps)
        if sound_at is None or np.isfinite(z[-1]).all():
            sound_at = sound_at if sound_at is None else int(output_steps[-1])
            return z
        at, run = np.argwhere(~np.isfinite(z).all(axis=2))[0]
        alone = streams.only(int(run))
        k = _first_unsound(again(alone), int(output_steps[at - 1]) if at else sound_at, int(output_steps[at]))
        if k and (cause := _cause(again(alone), eager_rule, alone, k)):
            tell(cause)
        sound_at = None
        return z

    return watched


def _first_unsound(runs: Any, sound: int, unsound: int) -> int | None:
    """None if the run has grown large on the way."""
    for first in range(sound, unsound + 1, _STEPS_AT_ONCE):
        output_steps = np.arange(first, min(first + _STEPS_AT_ONCE, unsound + 1))
        sizes = np.abs(runs.advance(output_steps)[:, 0]).max(axis=1)
        if len(beyond := np.flatnonzero(~(sizes < _MODERATE))):
            return None if np.isfinite(sizes[beyond[0]]) else int(output_steps[beyond[0]])
    return None


def _cause(runs: Any, eager_rule: EagerRule, streams: Streams, last: int) -> str | None:
    system, key, first = eager_rule.system, streams.rng_keys, max(1, last - _DELAY)
    runs.advance(np.array([first - 1]))
    state = eager_rule.typed(runs.state_of(0), eager_rule.first_state(key))
    for k in range(first, last + 1):
        [drawn] = streams.draw((k - 1) * system.draws_a_step, k * system.draws_a_step)
        before = {name: np.copy(value) if np.ndim(value) else value for name, value in state.items()}
        state = eager_rule.step(state, k, drawn, key)
        if k == last or not is_finite(state):
            try:
                with np.errstate(all="raise", under="ignore"):
                    eager_rule.output(eager_rule.step(before, k, drawn, key), k)
            except InputError as error:
                cause = str(error.__cause__)
                if "overflow" not in cause:
                    what = "0/0 or x/0" if "divide" in cause else cause
                    return f"{place_of(error.__cause__)}step {k}, on {system.name_of(drawn)}, gives NaN from {what}"
            return None
    return None
