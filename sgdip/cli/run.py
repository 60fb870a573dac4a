"""The command `sgdip run`."""

import hashlib
import os
import re
from contextlib import closing
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

import click

from sgdip.cli.console import progress_bar, show, tell
from sgdip.cli.interrupts import ctrl_c_as_abort
from sgdip.common.errors import InputError

if TYPE_CHECKING:
    from sgdip.config.experiment import Experiment
    from sgdip.config.model import Loaded
    from sgdip.results.result import PlainResult
    from sgdip.scorecard.printed import Published
    from sgdip.scorecard.study import Study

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
@click.option("--force", is_flag=True, help="Recompute cells that are in the cache.")
@click.option("--judge", is_flag=True, help="Repeat a bundled table's experiment, to judge its sampled numbers.")
def run(
    configs: tuple[str, ...], out: Path | None, engine: str | None, jobs: int | None, settings: tuple[str, ...],
    scheduler: str | None, force: bool, judge: bool,
) -> None:  # fmt: skip
    """Run experiments, by path or bundled name, and print their tables.

    With --set or another --engine, results go to results/variants/, so that stored tables stay.
    With several configs, --out DIR gets a folder for each.
    """
    from sgdip.config.expand import expand
    from sgdip.execution.cache import Cache
    from sgdip.execution.runner import Runner
    from sgdip.scorecard.printed import printed_for

    # Every config is checked before any work starts.
    cache = Cache(reuse=not force)
    experiments = []
    folders = []
    printed = []
    for config in configs:
        loaded = _loaded(config, settings, engine)
        folder = _folder_for(loaded, out, is_alone=len(configs) == 1)
        if folder in folders:
            raise InputError(f"{config}: an earlier config writes to {folder} too; run them one at a time, with --out")
        require_writable(folder)
        experiment = expand(loaded, cache.check_unless_finished)
        experiments.append(experiment)
        folders.append(folder)
        printed.append(printed_for(experiment))

    studies: list[Study] = []
    command = "the same command without --force" if force else "the same command"
    with ctrl_c_as_abort(f"finished cells are kept, and {command} goes on from them"):
        with (
            progress_bar("cells") as progress,
            closing(Runner(cache, jobs, scheduler, progress).results(experiments, _prepare_to_draw)) as results,
        ):
            for result, experiment, folder, (paper, reason) in zip(results, experiments, folders, printed, strict=True):
                if studies:
                    show("")
                studies.append(_shown_and_written(experiment, result, folder, paper))
                if reason:
                    tell(f"not scored against the printed numbers: {reason}")
        from sgdip.scorecard.study import write_ranges

        scored = [study for study in studies if study.paper]
        with progress_bar("cells repeated") as progress:
            judged = [study for study in scored if judge or study.has_own_paper()]
            write_ranges(judged, Runner(cache, jobs, scheduler, progress))
        for study in scored:
            show(f"{study.experiment.name}: {study.verdict()}" if len(studies) > 1 else study.verdict())


def _loaded(config: str, settings: tuple[str, ...], engine: str | None) -> "Loaded":
    """Load a config. `--engine` makes it a variant only if the config would not have used that engine anyway."""
    from sgdip.config.expand import resolve_engine
    from sgdip.config.model import load

    loaded = load(config, settings)
    if engine and resolve_engine(engine) != resolve_engine(loaded.config.engine):
        return load(config, [*settings, f"engine={engine}"])
    if engine and loaded.config.plugins:  # numba refuses a rule that auto would run in eager mode
        return replace(loaded, config=loaded.config.model_copy(update={"engine": engine}))
    return loaded


def _shown_and_written(
    experiment: "Experiment", result: "PlainResult", folder: Path, paper: "Published | None"
) -> "Study":
    """Print a result's table, and bring its folder up to date."""
    # These need pandas, which is imported while the cells are computed.
    from sgdip.folders.result_folder import with_notes_on_text
    from sgdip.scorecard.study import Study
    from sgdip.show.table import as_text, lay_out, terminal_width

    show(as_text(lay_out(result), terminal_width()))
    study = Study(experiment, with_notes_on_text(result), folder, paper)
    has_written = study.write()
    tell(f"wrote {folder}" if has_written else f"{folder} is up to date")
    return study


def _prepare_to_draw() -> None:
    """Import what the results need, while the workers are busy."""
    for module in ("sgdip.show.figure", "sgdip.scorecard.study", "matplotlib.backends.backend_pdf"):
        import_module(module)


def _folder_for(loaded: "Loaded", out: Path | None, is_alone: bool) -> Path:
    """Return the folder for a config's result. That of a variant is named after its overrides."""
    if out is not None:
        return out if is_alone else out / loaded.name
    if not loaded.overrides:
        return Path("results", loaded.name)
    readable = re.sub(r"[^\w.]+", "-", " ".join(loaded.overrides), flags=re.ASCII).strip("-")[:40]
    unique = hashlib.sha256(repr(loaded.overrides).encode()).hexdigest()[:6]
    return Path("results", "variants", f"{loaded.name}-{readable}-{unique}")


def require_writable(folder: Path) -> None:
    """Require that a folder can be made or written to, so that this shows before the work and not after it."""
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.exists(path))
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(f"cannot write to {folder}: {existing} is not a writable folder; choose another with --out")
