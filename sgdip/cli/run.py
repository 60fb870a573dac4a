"""`sgdip run`"""

import hashlib
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import click

from sgdip.cli.console import progress_bar, show, tell
from sgdip.common.errors import InputError

JOBS = click.option(
    "--jobs", type=click.IntRange(1, 4096), metavar="N", help="Cells computed at once.  [default: all cores]"
)


@click.command()
@click.argument("configs", nargs=-1, required=True, metavar="CONFIG...")
@click.option(
    "--out", type=click.Path(path_type=Path), metavar="DIR", help="Where to write.  [default: results/<name>]"
)
@click.option("--engine", type=click.Choice(["auto", "numba", "numpy", "exact"], case_sensitive=False))
@JOBS
@click.option(
    "--set", "settings", multiple=True, metavar="KEY=VALUE", help="Change a config value, such as problem.n=200."
)
@click.option("--scheduler", metavar="ADDRESS", help="Compute on this Dask scheduler.")
@click.option("--force", is_flag=True, help="Recompute cells that are already finished.")
def run(
    configs: tuple[str, ...], out: Path | None, engine: str | None, jobs: int | None, settings: tuple[str, ...],
    scheduler: str | None, force: bool,
) -> None:  # fmt: skip
    """Run experiments, by path or bundled name, and print their tables.

    With --set or another --engine, results go to results/variants/, so that stored tables stay.
    With several configs, --out DIR gets a folder for each.
    """
    from sgdip.config.keys import load
    from sgdip.experiment.cells import expand, resolve_engine

    experiments, folders = [], []
    for config in configs:
        loaded = load(config, settings)
        if engine and resolve_engine(engine) != resolve_engine(loaded.config.engine):
            loaded = load(config, [*settings, f"engine={engine}"])
        folder = (
            (out / loaded.name if len(configs) > 1 else out) if out else _default_folder(loaded.name, loaded.overrides)
        )
        if folder in folders:
            raise InputError(f"{config}: an earlier config writes to {folder} too; run them one at a time, with --out")
        require_writable(folder)
        folders.append(folder)
        experiments.append(expand(loaded))

    from sgdip.execution.runner import run_experiments
    from sgdip.execution.store import Store
    from sgdip.report import scorecard
    from sgdip.report.files import write_result
    from sgdip.report.table import as_text, lay_out

    with _advice_on_resuming(force), progress_bar("cells") as progress:
        results = run_experiments(experiments, Store(reuse=not force), jobs, scheduler, progress)
        for at, (result, folder) in enumerate(zip(results, folders, strict=True)):
            show("\n" * (at > 0) + as_text(lay_out(result)))
            write_result(result, folder)
            tell(f"wrote {folder}")
            if not settings and len(scores := scorecard.score([result])):
                show(f"Against the paper, {scorecard.tally(scores)}.")


@contextmanager
def _advice_on_resuming(force: bool) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        command = "the same command without --force" if force else "the same command"
        raise click.Abort(f"finished cells are kept, and {command} goes on from them") from None


def _default_folder(name: str, overrides: list[str]) -> Path:
    if not overrides:
        return Path("results", name)
    readable = re.sub(r"[^\w.]+", "-", " ".join(overrides), flags=re.ASCII).strip("-")[:40]
    return Path("results", "variants", f"{name}-{readable}-{hashlib.sha256(repr(overrides).encode()).hexdigest()[:6]}")


def require_writable(folder: Path) -> None:
    """Before the work, not after it."""
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.exists(path))
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(f"cannot write to {folder}: {existing} is not a writable folder; choose another with --out")
