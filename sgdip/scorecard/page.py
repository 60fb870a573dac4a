"""The report: the scorecard as CSV and Markdown, and one HTML page that needs no other file."""

import base64
import shlex
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from sgdip import __version__
from sgdip.common.errors import InputError
from sgdip.common.files import write_atomically
from sgdip.config.model import bundled
from sgdip.folders.result_folder import write_if_changed
from sgdip.results.result import place_of
from sgdip.scorecard import claims, verdicts
from sgdip.scorecard.card import FITTED, Scorecard
from sgdip.show.figure import figure_files
from sgdip.show.style import COLOURS, png, styled
from sgdip.show.table import lay_out
from sgdip.show.ticks import plain_ticks

# By the start of a bundled config's name: the paper, and its reference.
_PAPERS = {
    ("table", "figure"): (
        claims.SGD_PAPER,
        "B. Jin, Z. Zhou and J. Zou, On the saturation phenomenon of stochastic gradient descent for linear inverse "
        "problems, SIAM/ASA J. Uncertain. Quantif. 9 (2021).",
    ),
    ("svrg_",): (
        claims.SVRG_PAPER,
        "B. Jin and Z. Zhou, On the convergence of stochastic variance reduced gradient for linear inverse problems, "
        "arXiv:2510.14759v2.",
    ),
    ("shb_",): (
        claims.HEAVY_BALL_PAPER,
        "Q. Jin and Y. Liu, Convergence analysis of a stochastic heavy-ball method for linear ill-posed problems, "
        "arXiv:2406.16814 (2024).",
    ),
}
_OTHERS = ("Other experiments", "")
_STYLES: dict[str, dict[str, Any]] = {
    "inconclusive": {"marker": "o", "color": "0.5", "markerfacecolor": "none", "markersize": 4},
    "consistent": {"marker": "o", "color": COLOURS[0], "markersize": 3},
    "exact": {"marker": "s", "color": COLOURS[2], "markersize": 2},
    "differs": {"marker": "X", "color": COLOURS[1], "markersize": 7},
}
_MOST_LABELS = 30


def write_report(card: Scorecard, folder: Path) -> Path:
    """Write the scorecard's files and the page into the folder of its results, and return the page's path."""
    groups: dict[tuple[str, str], list[dict[str, Any]]] = {paper: [] for paper in [*_PAPERS.values(), _OTHERS]}
    for name in card.results:
        groups[_paper_of(name)].append(_section(folder / name, card))
    template = Path(__file__).with_name("page.html").read_text(encoding="utf-8")
    page = jinja2.Template(template, autoescape=True, trim_blocks=True, lstrip_blocks=True).render(
        version=__version__,
        card=card,
        verdicts=verdicts,
        fitted=FITTED,
        yardsticks=claims.YARDSTICKS,
        overview=base64.b64encode(_overview(card.scores)).decode() if len(card.scores) else "",
        groups={paper: sections for paper, sections in groups.items() if sections},
        anchors={name: f"s{at}" for at, name in enumerate(card.results, start=1)},
    )
    for name, text in card.files().items():
        write_if_changed(folder / name, text)
    write_atomically(folder / "report.html", page)
    return folder / "report.html"


def _paper_of(name: str) -> tuple[str, str]:
    for prefixes, paper in _PAPERS.items():
        if name in bundled() and name.startswith(prefixes):
            return paper
    return _OTHERS


def _section(path: Path, card: Scorecard) -> dict[str, Any]:
    """Return what the template shows of the result in this folder."""
    result = card.results[path.name]
    scores = card.scores[card.scores["table"] == path.name]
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
        "notes": [*result.info.get("notes", []), *result.info.get("figure_notes", [])],
        "scores": {(*place_of(row), row["quantity"]): row for row in scores.to_dict("records")},
        "tally": verdicts.tally(scores) if len(scores) else "",
        "command": shlex.join(["sgdip", "run", name if name in bundled() else f"{name}.yaml", *settings]),
        "image": base64.b64encode(image).decode(),
        "folded": name in bundled() and "figure" in name,  # the paper shows only the figure
    }


def _overview(scores: pd.DataFrame) -> bytes:
    """Return a PNG of all printed numbers against ours. Those that differ carry their place in the scorecard's list."""
    scores = scores.assign(printed=scores["printed"].astype(float), label=(scores["verdict"] == "differs").cumsum())
    scores = scores[(scores["printed"] > 0) & (scores["ours"] > 0)]
    panels = {"errors": scores[scores["quantity"] != "k"], "stopping indices k": scores[scores["quantity"] == "k"]}
    with styled():
        figure = Figure(figsize=(9, 3.4), layout="constrained")
        for axes, (title, numbers) in zip(figure.subplots(1, 2), panels.items(), strict=True):
            if numbers.empty:
                axes.remove()
            else:
                _draw_ratios(axes, title, numbers)
        handles = [Line2D([], [], linestyle="", **_STYLES[verdict]) for verdict in sorted(_STYLES)]
        figure.legend(handles, sorted(_STYLES), loc="outside lower center", ncols=len(handles))
        return png(figure)


def _draw_ratios(axes: Any, title: str, numbers: pd.DataFrame) -> None:
    ratios = numbers["printed"] / numbers["ours"]
    axes.set(xscale="log", yscale="log", ylim=(min(ratios.min(), 1) / 1.4, max(ratios.max(), 1) * 1.4))
    axes.set(title=title, xlabel="ours", ylabel="printed / ours")
    for verdict, style in _STYLES.items():
        chosen = numbers["verdict"] == verdict
        axes.plot(numbers["ours"][chosen], ratios[chosen], linestyle="", **style)
    differing = numbers[(numbers["verdict"] == "differs") & (numbers["label"] <= _MOST_LABELS)]
    for (ours, printed), labels in differing.groupby(["ours", "printed"])["label"]:  # one may be printed twice
        text = ", ".join(map(str, labels))
        point = (ours, printed / ours)
        axes.annotate(text, point, (4, 4), textcoords="offset points", color=COLOURS[1], fontweight="bold")
    plain_ticks(axes.xaxis)
    plain_ticks(axes.yaxis)
    axes.yaxis.set_major_formatter("{x:g}")
    axes.axhline(1, color="0.6", linewidth=0.8, zorder=1.8)
