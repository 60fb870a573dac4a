"""The commands as one program, and how it ends: its messages and exit codes."""

import gc
import os
import sys
import warnings
from typing import Any

import click

from sgdip import __version__
from sgdip.cli.check import check
from sgdip.cli.console import prepare_streams, tell
from sgdip.cli.interrupts import ctrl_c_as_abort, watch_ctrl_c
from sgdip.cli.listing import listing
from sgdip.cli.new import new
from sgdip.cli.report import report
from sgdip.cli.run import run
from sgdip.cli.solve import solve
from sgdip.common.errors import InputError, Note, RunError, collecting_notes, exit_as_error


class _Group(click.Group):
    def invoke(self, context: click.Context) -> Any:
        with exit_as_error(), collecting_notes():  # a note that several cells or configs issue is shown once
            return super().invoke(context)


@click.group(
    cls=_Group,
    commands=[new, run, check, report, solve, listing],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(__version__, prog_name="sgdip")
def cli() -> None:
    """Experiments with stochastic iterative methods on linear inverse problems.

    Start with `sgdip run table1`, see what is bundled with `sgdip list`, or begin a study with `sgdip new NAME`.
    """


def _show_warning(message: Warning | str, category: type[Warning], *args: object, **kwargs: object) -> None:
    tell(f"{'note' if issubclass(category, Note) else 'warning'}: {message}")


def run_program() -> None:
    """Run the command line, and exit with 0, with 1 for a failure, 2 for bad input, or 130 for Ctrl-C."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # cells use one each, so starting more only costs time
    gc.set_threshold(50_000)  # imports make many objects and no garbage
    prepare_streams()
    warnings.showwarning = _show_warning
    watch_ctrl_c()
    try:
        with ctrl_c_as_abort():
            sys.exit(cli.main(prog_name="sgdip", standalone_mode=False))
    except click.ClickException as error:
        error.show()
        sys.exit(error.exit_code)
    except (InputError, RunError) as error:
        tell(f"error: {error}")
        sys.exit(2 if isinstance(error, InputError) else 1)
    except MemoryError:
        tell("error: out of memory")
        sys.exit(1)
    except (click.Abort, KeyboardInterrupt) as error:
        tell("; ".join(["interrupted", *error.args]))
        os._exit(130)  # a thread may be deep in an SVD or the compiler, and has nothing to save
    finally:
        gc.freeze()  # this spares the last garbage collection, as Python exits
