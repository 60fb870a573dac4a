"""Calling a function in a process of its own, so that it does not compete for the interpreter's lock.

The process is a fork: a copy of this one that shares its matrices and SVDs, and knows every class, even one from a
notebook. Only arguments and results are pickled. Forking is safe on Linux alone; elsewhere the function stays here.
"""

import ctypes
import gc
import os
import pickle
import signal
import sys
import threading
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Pipe
from typing import Any

from sgdip.common.errors import RunError, exit_as_error
from sgdip.rules.purity import live_generators, reseed

_PR_SET_PDEATHSIG = 1  # of prctl(2): the signal that a process gets when its parent ends
_GENERATORS: list[Any] = []
_SHOWN_WARNINGS: dict[Any, Any] = {}  # so that a warning from several workers is shown once

Function = Callable[[Any], Any]


def can_fork() -> bool:
    """Not in a program that calls sgdip from threads: a fork would inherit the locks that the others hold."""
    return sys.platform == "linux" and threading.current_thread() is threading.main_thread()


def remember_generators() -> None:
    """Those from before any cell starts belong to no run. Each fork seeds them anew, or it would repeat another."""
    _GENERATORS[:] = live_generators()


@contextmanager
def forked(function: Function) -> Iterator[Function]:
    """Gives `function`, with its results, errors and warnings, but run in a fork that ends with the block."""
    fork = None
    if can_fork():
        with suppress(OSError):  # the system grants no more processes
            fork = _Fork(function)
    try:
        yield fork or function
    finally:
        if fork:
            fork.end()


class WorkerTraceback(Exception):
    """Shown as the cause of an error from a fork, since a traceback cannot be pickled."""


class _Fork:
    def __init__(self, function: Function) -> None:
        self.pipe, far_end = Pipe()
        self.ending = threading.Lock()
        self.exit_code: int | None = None
        parent = os.getpid()
        _flush()  # or the copy would print what is pending once more
        # Ctrl-C is for the parent to answer, so the fork keeps it blocked.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            with warnings.catch_warnings():  # about other threads: the fork takes none of their locks
                warnings.simplefilter("ignore", DeprecationWarning)
                self.pid = os.fork()
            if self.pid == 0:
                try:
                    _detach(parent)
                    _serve(function, far_end)
                finally:
                    os._exit(1)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
            far_end.close()

    def __call__(self, argument: Any) -> Any:
        try:
            self.pipe.send(argument)
            result, failure, heard = self.pipe.recv()
        except (EOFError, OSError):
            raise RunError(_obituary(self.end())) from None
        for warning, filename, line in heard:
            warnings.warn_explicit(warning, type(warning), filename, line, registry=_SHOWN_WARNINGS)
        if failure:
            raise failure[0] from WorkerTraceback(f"\n{failure[1]}")
        return result

    def end(self) -> int:
        """Gives the exit code: negative for a signal."""
        with self.ending:
            if self.exit_code is None:
                self.exit_code = 0
                with suppress(ProcessLookupError, ChildProcessError):  # a program may reap all its children itself
                    os.kill(self.pid, signal.SIGKILL)
                    self.exit_code = os.waitstatus_to_exitcode(os.waitpid(self.pid, 0)[1])
            return self.exit_code


def _detach(parent: int) -> None:
    """Make a new fork end with its parent, even one that is killed, and leave the parent's things alone."""
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))
    if os.getppid() != parent:  # it has ended already
        os._exit(1)
    reseed(_GENERATORS)
    gc.freeze()  # a collection would copy every page that it visits
    sys.stdout = getattr(sys.stdout, "rich_proxied_file", sys.stdout)  # bypass the progress bar and its lock
    sys.stderr = getattr(sys.stderr, "rich_proxied_file", sys.stderr)


def _serve(function: Function, pipe: Any) -> None:
    heard: list[tuple[BaseException, str, int]] = []

    def hear(message: Any, category: Any, filename: str, lineno: int, file: Any = None, line: Any = None) -> None:
        heard.append((_portable(message, UserWarning), filename, lineno))

    warnings.showwarning = hear
    while True:
        argument, result, failure = pipe.recv(), None, None
        try:
            with exit_as_error():
                result = function(argument)
        except BaseException as error:
            failure = _portable(error, RuntimeError), traceback.format_exc()
        _flush()
        pipe.send((result, failure, heard))
        heard.clear()


def _portable(error: BaseException, stand_in: type[Exception]) -> BaseException:
    """The error or warning itself if it survives pickling, and otherwise its name and its words."""
    with suppress(Exception):
        if str(pickle.loads(pickle.dumps(error))) == str(error):
            return error
    return stand_in(f"{type(error).__name__}: {error}")


def _flush() -> None:
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError, OSError, ValueError):  # there is none, or it is closed
            stream.flush()


def _obituary(exit_code: int) -> str:
    if exit_code == -signal.SIGKILL:
        return "a worker process was killed, most likely for lack of memory; try fewer --jobs"
    cause = signal.strsignal(-exit_code) if exit_code < 0 else f"exit code {exit_code}"
    return f"a worker process crashed ({cause}); --jobs 1 computes the cells in the main process"
