"""What sgdip tells its user in place of a traceback: two errors, and notes."""

import traceback
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches


class InputError(ValueError):
    """A config, an option or a data file is wrong.

    The message names the place and the cause. The command line prints it, and exits with the code 2.

    Examples
    --------
    >>> import sgdip
    >>> try:
    ...     sgdip.run({"problem": "philips", "eps": 0.01, "methods": "sgd"})
    ... except sgdip.InputError as error:
    ...     print(error)
    config: problem.name: unknown problem 'philips'; did you mean 'phillips'?
    """


class RunError(RuntimeError):
    """The input was fine, but the work could not be finished.

    The disk may be full, a worker may have been killed, or a cluster may be out of reach. The cells that were finished
    stay in the cache. The command line prints the message, and exits with the code 1.

    Examples
    --------
    >>> import pathlib, sgdip
    >>> pathlib.Path("taken").touch()
    >>> config = {"problem": {"name": "shaw", "n": 16}, "eps": 0.05, "methods": "cgls"}
    >>> try:
    ...     sgdip.run(config, out="taken")
    ... except sgdip.RunError as error:
    ...     print(error)
    cannot write taken: ...
    """


class Note(UserWarning):
    """Nothing is wrong, but the user should know. The command line prints it on stderr."""


def _warn(text: str) -> None:
    """Issue a note as a warning. `warnings.warn` would hide it if an earlier run in this process had the same one."""
    warnings.warn_explicit(text, Note, "sgdip", 0, module=__name__, registry={})


_LISTENER: ContextVar[Callable[[str], None]] = ContextVar("listener", default=_warn)


def note(text: str) -> None:
    """Tell the user something, in a sentence.

    A note that comes while a config is expanded or a cell is computed is also stored with the result. Never call this
    from a memoised function, since only its first caller would get the note.
    """
    _LISTENER.get()(text)


@contextmanager
def collecting_notes(silently: bool = False) -> Iterator[list[str]]:
    """Give the list of the distinct notes that this thread issues in the block.

    Each note is passed on when it first comes, to an enclosing block or else to the user. `silently` passes none on.
    """
    notes: list[str] = []
    outer_listener = _LISTENER.get()

    def listen(text: str) -> None:
        if text not in notes:
            notes.append(text)
            if not silently:
                outer_listener(text)

    token = _LISTENER.set(listen)
    try:
        yield notes
    finally:
        _LISTENER.reset(token)


@contextmanager
def exit_as_error() -> Iterator[None]:
    """Turn a call of `sys.exit` by a user's code into an error, since `sys.exit(0)` would pass for success."""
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
    if close:
        hint = f"did you mean '{close[0]}'?"
    elif choices:
        hint = f"choose from {', '.join(choices)}"
    else:
        hint = "there are none to give"
    return f"unknown {kind} '{word}'; {hint}"
