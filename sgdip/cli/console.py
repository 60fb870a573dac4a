"""Results to stdout, messages and progress to stderr, whatever those are connected to."""

import codecs
import errno
import io
import os
import sys
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, TextIO

from sgdip.common.text import scientific

_MOST_CELLS_SHOWN = 3
_ASCII = {"─": "-", "–": "-", "−": "-", "±": "+-", "×": "x", "‖": "|", "≤": "<=", "…": "...", "Ã": "A~", "ε": "eps"}


def _spelled_out(error: UnicodeError) -> tuple[str, int]:
    """Replace a character that the console cannot encode: ν becomes nu, and c₀ becomes c0."""
    assert isinstance(error, UnicodeEncodeError)
    character = error.object[error.start]
    name = unicodedata.name(character, "")
    plain = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    greek = name.split()[-1].lower() if name.startswith("GREEK") else ""
    return _ASCII.get(character) or plain or greek or "?", error.start + 1


def prepare_streams() -> None:
    """Make stdout and stderr spell out what they cannot encode."""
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
    """Print a part of the results, on stdout."""
    _write(text, sys.stdout)


def tell(text: str) -> None:
    """Print a message, on stderr."""
    _write(text, sys.stderr)


@contextmanager
def progress_bar(unit: str) -> Iterator[Callable[[int, int], None]]:
    """Give a function of (done, total) that moves a progress bar. The bar is drawn only on a terminal.

    It shows no time left: cells differ a thousandfold in length, and most stops are not known in advance.
    """
    if not sys.stderr.isatty():
        yield lambda done, total: None
        return
    from rich import console, progress

    with progress.Progress(
        progress.BarColumn(), progress.MofNCompleteColumn(), unit, progress.TimeElapsedColumn(),
        "elapsed{task.description}",
        console=console.Console(stderr=True, soft_wrap=True), transient=True,
        redirect_stdout=sys.stdout.isatty(), refresh_per_second=2,
    ) as bar:  # fmt: skip
        yield _Bar(bar)


class _Bar:
    """The `on_progress` of a `Runner`, for one of rich's bars."""

    def __init__(self, bar: Any) -> None:
        self.update = partial(bar.update, bar.add_task("", total=None))

    def __call__(self, done: int, total: int) -> None:
        self.update(completed=done, total=total, description="")

    def within_cells(self, running: list[tuple[float, float]]) -> None:
        """Show how far the running cells are. Each has its steps so far, and its last step or 0 if none is fixed."""
        places = [f"{steps / last:.0%}" if last else f"step {scientific(steps, 2)}" for steps, last in running]
        shown = places if len(places) <= _MOST_CELLS_SHOWN else [*places[:_MOST_CELLS_SHOWN], "…"]
        self.update(description=f"; now at {', '.join(shown)}" if shown else "")
