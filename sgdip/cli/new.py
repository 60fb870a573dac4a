"""The command `sgdip new`."""

import os
import shlex
from pathlib import Path

import click

from sgdip.cli.console import tell
from sgdip.common.errors import InputError, unknown
from sgdip.common.files import write_atomically

TEMPLATE = """\
# `sgdip list` names the problems, methods and stopping rules. docs/config.md explains every key.
title: SGD and Landweber on phillips
problem: {name: phillips, n: 200}  # or your own: {matrix: A.mat, solution: x.mat}
nu: 1                              # the solution's smoothness
eps: [1e-3, 1e-2, 5e-2]            # relative noise levels
error: relative
runs: 20                           # of each stochastic method
methods:                           # each stops at its smallest error, unless it has a `stop`
  - method: sgd
    label: SGD
    c0: c/20                       # the step size; c = 1/max‖aᵢ‖², and n is the number of rows
    # sweep: {c0: [c, c/20, c/n]}  # in place of c0: one cell for each value
  - method: landweber
    label: Landweber
    # stop: discrepancy
# figure: {x: delta}               # the error against the noise level, in place of the epochs
"""


@click.command()
@click.argument("name")
@click.option("--from", "original", metavar="BUNDLED", help="Copy a bundled config, such as table1.")
def new(name: str, original: str | None) -> None:
    """Write NAME.yaml: a short config to start from."""
    path = Path(name if name.lower().endswith((".yaml", ".yml")) else f"{name}.yaml")
    if path.name.startswith("."):
        raise InputError(f"'{name}' is no name for a config")
    if os.path.lexists(path):
        raise InputError(f"{path}: this file exists; choose another name, or remove it")
    write_atomically(path, TEMPLATE if original is None else _bundled(original))
    tell(f"wrote {path}; run it with `sgdip run {shlex.quote(str(path))}`")


def _bundled(name: str) -> bytes:
    from sgdip.config.model import bundled

    stem = name.removesuffix(".yaml").removeprefix("configs/")
    if stem not in bundled():
        raise InputError(f"--from: {unknown('experiment', name, bundled())}")
    return bundled()[stem].read_bytes()
