"""Running a reader in a process of its own, where a damaged file can crash or hang it without harm."""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

from sgdip.formats.variable import Unreadable, damaged

PATIENCE_SECONDS = 30.0
_SLOWEST_BYTES_A_SECOND = 1e6

# The child's program. multiprocessing's children would run the user's script again if it has no main guard.
_CHILD = "import sys; sys.path[:] = sys.argv[1:]; from sgdip.formats.isolation import _serve; _serve()"


def isolated(reader: Callable[..., Any], path: Path, *arguments: Any) -> Any:
    """Return `reader(path, *arguments)`. Only our own processes write the pickles of the call and the answer."""
    seconds = PATIENCE_SECONDS + path.stat().st_size / _SLOWEST_BYTES_A_SECOND
    command = [sys.executable, "-c", _CHILD, *map(str, sys.path)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as child:
        assert child.stdin and child.stdout
        timer = threading.Timer(seconds, child.kill)
        timer.start()
        try:
            pickle.dump((reader, (path, *arguments)), child.stdin)
            child.stdin.close()
            answer = pickle.load(child.stdout)
        except (EOFError, pickle.UnpicklingError):
            raise damaged(f"its reader crashed, ran out of memory, or took over {seconds:.0f} s") from None
        finally:
            timer.cancel()
            child.kill()
    if isinstance(answer, Exception):
        raise answer
    return answer


def _serve() -> None:
    """In the child: make the call that arrives on stdin, and write its answer or its error to stdout."""
    reader, arguments = pickle.load(sys.stdin.buffer)
    try:
        answer = reader(*arguments)
    except (Unreadable, MemoryError) as error:
        answer = error
    except Exception as error:
        answer = damaged(error)
    pickle.dump(answer, sys.stdout.buffer, protocol=5)  # which writes arrays without a copy
    sys.stdout.buffer.flush()
    os._exit(0)  # a library that has met a damaged file may not survive its own clean-up
