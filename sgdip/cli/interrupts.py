"""Ctrl-C stays Ctrl-C, even where a library reports it as an error of its own."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

_pressed = threading.Event()


def watch_ctrl_c() -> None:
    """From now on, remember whether Ctrl-C has been pressed."""

    def on_interrupt(*_: Any) -> None:
        _pressed.set()
        raise KeyboardInterrupt

    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:  # a background job ignores the signal
        signal.signal(signal.SIGINT, on_interrupt)


@contextmanager
def ctrl_c_as_abort(*advice: str) -> Iterator[None]:
    """Turn Ctrl-C into `click.Abort` with this advice, and so any error that comes after Ctrl-C.

    An extension that is interrupted while it loads raises ImportError, and may crash Python as that exits.
    """
    try:
        yield
    except KeyboardInterrupt:
        raise click.Abort(*advice) from None
    except Exception as error:
        if _pressed.is_set() and not isinstance(error, click.Abort):
            raise click.Abort(*advice) from error
        raise
