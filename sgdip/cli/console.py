"""Results to stdout, messages and progress to stderr, whatever those are connected to."""

import codecs
import errno
import io
import os
import sys
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TextIO

_ASCII = {"─": "-", "–": "-", "−": "-", "±": "+-", "×": "x", "‖": "|", "≤": "<=", "…": "...", "Ã": "A~", "ε": "eps"}


def _spelled_out(error: UnicodeError) -> tuple[str, int]:
    """For consoles without Unicode: ν becomes nu, and c₀ becomes c0."""
    assert isinstance(error, UnicodeEncodeError)
    character = error.object[error.start]
    name = unicodedata.name(character, "")
    plain = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    greek = name.split()[-1].lower() if name.startswith("GREEK") else ""
    return _ASCII.get(character) or plain or greek or "?", error.start + 1


def prepare_streams() -> None:
    codecs.register_error("spelled_out", _spelled_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="spelled_out")


def _write(text: str, stream: TextIO) -> None:
    try:
        print(text, file=stream, flush=True)
    except OSError as error:  # the reader has seen enough, as `head` does; the files are still wanted
        if error.errno not in (errno.EPIPE, errno.EINVAL):  # the second is Windows' word for a closed pipe
            raise
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def show(text: str) -> None:
    _write(text, sys.stdout)


def tell(text: str) -> None:
    _write(text, sys.stderr)


@contextmanager
def progress_bar(unit: str) -> Iterator[Callable[[int, int], None]]:
    """Gives a function of (done, total). It draws only on a terminal."""
    if not sys.stderr.isatty():
        yield lambda done, total: None
        return
    from rich import console, progress

    with progress.Progress(
        progress.BarColumn(), progress.MofNCompleteColumn(), unit, progress.TimeElapsedColumn(), "elapsed,",
        progress.TimeRemainingColumn(), "left",
        console=console.Console(stderr=True, soft_wrap=True), transient=True, speed_estimate_period=600,
        redirect_stdout=sys.stdout.isatty(), refresh_per_second=2,
    ) as bar:  # fmt: skip
        task = bar.add_task("", total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
