"""The report: the scorecard as CSV and Markdown, and one HTML page that needs no other file."""

import base64
import shlex
from pathlib import Path
from typing import Any

import jinja2

from sgdip import __version__
from sgdip.common.errors import InputError
from sgdip.common.files import write_atomically
from sgdip.config.keys import bundled
from sgdip.experiment.result import KEYS, Result
from sgdip.report import scorecard
from sgdip.report.figure import figure_files
from sgdip.report.files import as_csv, read_result
from sgdip.report.table import lay_out


def write_report(folder: Path) -> tuple[str, Path]:
    """From the results stored under `folder`. Returns the tally and the page's path."""
    order = {name: at for at, name in enumerate(bundled())}
    stored = sorted(
        (path.parent for path in folder.glob("*/table.csv")), key=lambda path: (order.get(path.name, 99), path)
    )
    if not stored:
        raise InputError(f"{folder}: no results are stored here; make some with `sgdip run table1`")
    results = {path: read_result(path) for path in stored}
    # Only a table that is stored under its own name, as the config has it, stands for the paper's.
    scores = scorecard.score(
        r for path, r in results.items() if path.name == r.info["name"] and not r.info["overrides"]
    )
    write_atomically(folder / "scorecard.csv", as_csv(scores))
    write_atomically(folder / "scorecard.md", scorecard.as_markdown(scores))
    template = Path(__file__).with_name("page.html").read_text(encoding="utf-8")
    page = jinja2.Template(template, autoescape=True, trim_blocks=True, lstrip_blocks=True).render(
        version=__version__,
        scorecard=scorecard,
        scores=scores,
        unscored=[name for name in scorecard.published()["table"].unique() if name not in set(scores["table"])],
        sections=[_section(path, result, scores[scores["table"] == path.name]) for path, result in results.items()],
    )
    write_atomically(folder / "report.html", page)
    return scorecard.tally(scores), folder / "report.html"


def _section(path: Path, result: Result, scores: Any) -> dict[str, Any]:
    picture = path / "figure.png"
    image = picture.read_bytes() if picture.is_file() else figure_files(result)["figure.png"]
    name = result.info["name"]
    settings = [word for assignment in result.info["overrides"] for word in ("--set", assignment)]
    try:
        table = lay_out(result)
    except KeyError as error:
        raise InputError(f"{path / 'table.csv'}: the cell {error} is missing") from None
    return {
        "name": path.name,
        "table": table,
        "scores": {(*(row[key] for key in KEYS), row["quantity"]): row for row in scores.to_dict("records")},
        "tally": scorecard.tally(scores) if len(scores) else "",
        "command": shlex.join(["sgdip", "run", name if name in bundled() else f"{name}.yaml", *settings]),
        "image": base64.b64encode(image).decode(),
        "figure_only": "figure" in name,
    }
