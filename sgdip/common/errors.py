"""The two errors that sgdip explains to its user instead of showing a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A config, an option or a data file is wrong. The message names the place and the cause."""


class RunError(RuntimeError):
    """The input was fine, but the work could not be finished."""


def unknown(kind: str, word: object, choices: Iterable[str]) -> str:
    """Say that `word` is not among `choices`, and which of them was probably meant."""
    choices = list(choices)
    close = get_close_matches(str(word), choices, n=1)
    hint = f"did you mean '{close[0]}'?" if close else f"choose from {', '.join(choices)}"
    return f"unknown {kind} '{word}'; {hint if choices else 'there are none to give'}"
