"""`sgdip run`"""

import hashlib
import os
import re
from collections.abc import Iterator
from contextlib import closing, contextmanager
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import click

from sgdip.cli.console import progress_bar, show, tell
from sgdip.cli.interrupts import ctrl_c_unmasked
from sgdip.common.errors import InputError

if TYPE_CHECKING:
    from sgdip.config.expand import Experiment
    from sgdip.execution.store import Store
    from sgdip.folders.printed import Published
    from sgdip.results.result import Result

JOBS = click.option("--jobs", type=click.IntRange(1, 4096), metavar="N", help="Cores to use.  [default: all]")


class Scored(NamedTuple):
    """A result that has printed numbers to be judged against."""

    experiment: "Experiment"
    result: "Result"
    folder: Path
    paper: "Published"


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
    from sgdip.execution.runner import run_experiments
    from sgdip.execution.store import Store
    from sgdip.folders.printed import printed_for

    store = Store(reuse=not force)
    experiments, folders, printed = [], [], []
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
        experiments.append(expand(loaded, store.has))
        printed.append(printed_for(experiments[-1]))

    done: list[Result] = []
    with _advice_on_resuming(force):
        with (
            progress_bar("cells") as progress,
            closing(run_experiments(experiments, store, jobs, scheduler, progress, _prepare_to_draw)) as results,
        ):
            for result, experiment, folder, (paper, reason) in zip(results, experiments, folders, printed, strict=True):
                # These need pandas, which is imported while the cells are computed.
                from sgdip.folders.update import keep_result
                from sgdip.show.table import as_text, lay_out

                show("\n" * bool(done) + as_text(lay_out(result)))
                tell(f"wrote {folder}" if keep_result(experiment, result, folder, paper) else f"{folder} is up to date")
                if reason:
                    tell(f"not scored against the printed numbers: {reason}")
                done.append(result)
        scored = [
            Scored(experiment, result, folder, paper)
            for result, experiment, folder, (paper, _) in zip(done, experiments, folders, printed, strict=True)
            if paper
        ]
        store_ranges([one for one in scored if judge or not one.paper.is_bundled()], store, jobs, scheduler)
        for one in scored:
            show(f"{one.experiment.name}: " * (len(done) > 1) + _verdict(*one))


def _prepare_to_draw() -> None:
    for module in ("sgdip.show.figure", "sgdip.folders.update", "matplotlib.backends.backend_pdf"):
        import_module(module)


def store_ranges(scored: list[Scored], store: "Store", jobs: int | None = None, scheduler: str | None = None) -> None:
    if not scored:
        return
    from sgdip.folders.update import keep_ranges
    from sgdip.scorecard.ranges import Wanted, ranges_of

    wanted = [Wanted(one.experiment, one.result.table, one.paper.places(one.experiment)) for one in scored]
    with progress_bar("cells repeated") as progress:
        found = ranges_of(wanted, store, jobs, scheduler, progress)
    for one, ranges in zip(scored, found, strict=True):
        keep_ranges(ranges, one.result, one.folder)


def _verdict(experiment: "Experiment", result: "Result", folder: Path, paper: "Published") -> str:
    from sgdip.folders.update import read_ranges
    from sgdip.scorecard.verdicts import score, tally

    scores = score(result.info["name"], paper, result.table, read_ranges(folder, result))
    if not (unjudged := len(paper.numbers(cell.place for cell in experiment.cells)) - len(scores)):
        advice = " `sgdip report` lists them." * bool((scores["verdict"] == "differs").any())
        return f"Against the paper, {tally(scores)}.{advice}"
    exact = f"{(scores['verdict'] == 'exact').sum()} of {len(scores)} deterministic numbers have every printed digit. "
    return f"Against the paper: {exact * bool(len(scores))}`sgdip report` judges the {unjudged} sampled numbers."


@contextmanager
def _advice_on_resuming(force: bool) -> Iterator[None]:
    try:
        with ctrl_c_unmasked():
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
