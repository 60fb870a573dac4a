"""`sgdip run`"""

import hashlib
import os
import re
from contextlib import closing
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

import click

from sgdip.cli.console import progress_bar, show, tell
from sgdip.cli.interrupts import ctrl_c_as_abort
from sgdip.common.errors import InputError

JOBS = click.option("--jobs", type=click.IntRange(1, 4096), metavar="N", help="Cores to use.  [default: all]")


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
@click.option("--judge", is_flag=True, help="Repeat a bundled table's experiment, to judge its sampled numbers.")
def run(
    configs: tuple[str, ...], out: Path | None, engine: str | None, jobs: int | None, settings: tuple[str, ...],
    scheduler: str | None, force: bool, judge: bool,
) -> None:  # fmt: skip
    """Run experiments, by path or bundled name, and print their tables.

    With --set or another --engine, results go to results/variants/, so that stored tables stay.
    With several configs, --out DIR gets a folder for each.
    """
    from sgdip.config.expand import expand, resolve_engine
    from sgdip.config.model import load
    from sgdip.execution.cache import Cache
    from sgdip.execution.runner import Runner
    from sgdip.scorecard.printed import printed_for

    cache = Cache(reuse=not force)
    experiments, folders, printed = [], [], []
    for config in configs:
        loaded = load(config, settings)
        if engine and resolve_engine(engine) != resolve_engine(loaded.config.engine):
            loaded = load(config, [*settings, f"engine={engine}"])
        elif engine and loaded.config.plugins:  # numba refuses a rule that auto would run as it is written
            loaded = replace(loaded, config=loaded.config.model_copy(update={"engine": engine}))
        if out is None:
            folder = _default_folder(loaded.name, loaded.overrides)
        else:
            folder = out / loaded.name if len(configs) > 1 else out
        if folder in folders:
            raise InputError(f"{config}: an earlier config writes to {folder} too; run them one at a time, with --out")
        require_writable(folder)
        folders.append(folder)
        experiments.append(expand(loaded, cache.check_unless_finished))
        printed.append(printed_for(experiments[-1]))

    studies: list[Any] = []
    command = "the same command without --force" if force else "the same command"
    with ctrl_c_as_abort(f"finished cells are kept, and {command} goes on from them"):
        with (
            progress_bar("cells") as progress,
            closing(Runner(cache, jobs, scheduler, progress).results(experiments, _prepare_to_draw)) as results,
        ):
            for result, experiment, folder, (paper, reason) in zip(results, experiments, folders, printed, strict=True):
                # These need pandas, which is imported while the cells are computed.
                from sgdip.scorecard.study import Study, store_ranges
                from sgdip.show.table import as_text, lay_out

                if studies:
                    show("")
                show(as_text(lay_out(result)))
                studies.append(study := Study(experiment, result, folder, paper))
                tell(f"wrote {folder}" if study.keep() else f"{folder} is up to date")
                if reason:
                    tell(f"not scored against the printed numbers: {reason}")
        scored = [study for study in studies if study.paper]
        with progress_bar("cells repeated") as progress:
            judged = [study for study in scored if judge or study.has_own_paper()]
            store_ranges(judged, Runner(cache, jobs, scheduler, progress))
        for study in scored:
            show(f"{study.experiment.name}: {study.verdict()}" if len(studies) > 1 else study.verdict())


def _prepare_to_draw() -> None:
    for module in ("sgdip.show.figure", "sgdip.scorecard.study", "matplotlib.backends.backend_pdf"):
        import_module(module)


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
