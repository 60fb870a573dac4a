"""What sgdip tells its user in place of a traceback: two errors, and notes."""

import traceback
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class InputError(ValueError):
    """A config, an option or a data file is wrong. The message names the place and the cause."""


class RunError(RuntimeError):
    """The input was fine, but the work could not be finished."""


class Note(UserWarning):
    """Nothing is wrong, but the user should know. The command line prints it on stderr."""


def note(text: str) -> None:
    warnings.warn(text, Note, stacklevel=1)  # one place, so Python shows each text once


@contextmanager
def exit_as_error() -> Iterator[None]:
    """A user's code may not end the program: `sys.exit(0)` would pass for success."""
    try:
        yield
    except SystemExit as error:
        frames = traceback.extract_tb(error.__traceback__)
        call = [frame for frame in frames if "_sitebuiltins" not in frame.filename][-1]  # where plain exit() lives
        cause = f"{call.name} called sys.exit({error.code!r}) before the work was done"
        raise RunError(f"{call.filename}, line {call.lineno}: {cause}") from error


def unknown(kind: str, word: object, choices: Iterable[str]) -> str:
    """Say that `word` is not among `choices`, and which of them was probably meant."""
    choices = list(choices)
    close = get_close_matches(str(word), choices, n=1)
    hint = f"did you mean '{close[0]}'?" if close else f"choose from {', '.join(choices)}"
    return f"unknown {kind} '{word}'; {hint if choices else 'there are none to give'}"
