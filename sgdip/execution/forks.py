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
    """Say whether forking is safe. On another thread than the main one, a fork could inherit a lock that is held."""
    return sys.platform == "linux" and threading.current_thread() is threading.main_thread()


def remember_generators() -> None:
    """Remember the random generators that exist before any cell. Each fork seeds them anew, or all would draw alike."""
    _GENERATORS[:] = live_generators()


@contextmanager
def forked(function: Function) -> Iterator[Function]:
    """Give a function with the results, errors and warnings of this one, in a fork that ends with the block."""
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
    """The text of a fork's traceback, which cannot be pickled. It is shown as the cause of the fork's error."""


class _Fork:
    """The parent's side of a fork. Calling it sends the argument through a pipe, and waits for the reply."""

    def __init__(self, function: Function) -> None:
        self.pipe, childs_end = Pipe()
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
                    _serve(function, childs_end)
                finally:
                    os._exit(1)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
            childs_end.close()

    def __call__(self, argument: Any) -> Any:
        try:
            self.pipe.send(argument)
            result, failure, caught_warnings = self.pipe.recv()
        except (EOFError, OSError):
            raise RunError(_cause_of_death(self.end())) from None
        for warning, filename, line in caught_warnings:
            warnings.warn_explicit(warning, type(warning), filename, line, registry=_SHOWN_WARNINGS)
        if failure:
            error, traceback_text = failure
            raise error from WorkerTraceback(f"\n{traceback_text}")
        return result

    def end(self) -> int:
        """End the fork, and return its exit code, which is negative for a signal."""
        with self.ending:
            if self.exit_code is None:
                self.exit_code = 0
                with suppress(ProcessLookupError, ChildProcessError):  # a program may reap all its children itself
                    os.kill(self.pid, signal.SIGKILL)
                    _, status = os.waitpid(self.pid, 0)
                    self.exit_code = os.waitstatus_to_exitcode(status)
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
    """Answer each argument from the parent with the result, the failure and the warnings of the call, for ever."""
    caught_warnings: list[tuple[BaseException, str, int]] = []

    def catch(message: Any, category: Any, filename: str, lineno: int, file: Any = None, line: Any = None) -> None:
        caught_warnings.append((_portable(message, UserWarning), filename, lineno))

    warnings.showwarning = catch
    while True:
        argument = pipe.recv()
        result = failure = None
        try:
            with exit_as_error():
                result = function(argument)
        except BaseException as error:
            failure = _portable(error, RuntimeError), traceback.format_exc()
        _flush()
        pipe.send((result, failure, caught_warnings))
        caught_warnings.clear()


def _portable(error: BaseException, stand_in: type[Exception]) -> BaseException:
    """Return an error or a warning itself if it survives pickling, and otherwise a stand-in with its name and text."""
    with suppress(Exception):
        if str(pickle.loads(pickle.dumps(error))) == str(error):
            return error
    return stand_in(f"{type(error).__name__}: {error}")


def _flush() -> None:
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError, OSError, ValueError):  # there is none, or it is closed
            stream.flush()


def _cause_of_death(exit_code: int) -> str:
    if exit_code == -signal.SIGKILL:
        return "a worker process was killed, most likely for lack of memory; try fewer --jobs"
    cause = signal.strsignal(-exit_code) if exit_code < 0 else f"exit code {exit_code}"
    return f"a worker process crashed ({cause}); --jobs 1 computes the cells in the main process"
