"""The command line. Each command imports what it needs when it runs, so that help and errors come at once."""

import os
import sys


def main() -> None:
    """Run the program. It is imported only here, so that Ctrl-C is answered while it loads."""
    try:
        from sgdip.cli.program import run_program

        run_program()
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr, flush=True)
        os._exit(130)
