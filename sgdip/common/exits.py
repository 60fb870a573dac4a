"""A user's code may not end the program: `sys.exit(0)` would pass for success."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager

from sgdip.common.errors import RunError


@contextmanager
def exit_as_error() -> Iterator[None]:
    try:
        yield
    except SystemExit as error:
        frames = traceback.extract_tb(error.__traceback__)
        call = [frame for frame in frames if "_sitebuiltins" not in frame.filename][-1]  # where plain exit() lives
        cause = f"{call.name} called sys.exit({error.code!r}) before the work was done"
        raise RunError(f"{call.filename}, line {call.lineno}: {cause}") from error
