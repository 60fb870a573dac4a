"""One picture of all the printed numbers against ours."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from sgdip.show.style import COLOURS, add_legend, plain_log_ticks, png, styled

_STYLES: dict[str, dict[str, Any]] = {
    "inconclusive": {"marker": "o", "color": "0.5", "markerfacecolor": "none", "markersize": 4},
    "consistent": {"marker": "o", "color": COLOURS[0], "markersize": 3},
    "exact": {"marker": "s", "color": COLOURS[2], "markersize": 2},
    "differs": {"marker": "X", "color": COLOURS[1], "markersize": 7},
}
_MOST_LABELS = 30


def overview(scores: pd.DataFrame) -> bytes:
    """A PNG. The numbers that differ carry their place in the scorecard's list."""
    scores = scores.assign(printed=scores["printed"].astype(float), label=(scores["verdict"] == "differs").cumsum())
    scores = scores[(scores["printed"] > 0) & (scores["ours"] > 0)]
    panels = {"errors": scores[scores["quantity"] != "k"], "stopping indices k": scores[scores["quantity"] == "k"]}
    with styled():
        figure = Figure(figsize=(9, 3.4), layout="constrained")
        for axes, (title, numbers) in zip(figure.subplots(1, 2), panels.items(), strict=True):
            if numbers.empty:
                axes.remove()
                continue
            ratios = numbers["printed"] / numbers["ours"]
            axes.set(xscale="log", yscale="log", ylim=(min(ratios.min(), 1) / 1.4, max(ratios.max(), 1) * 1.4))
            axes.set(title=title, xlabel="ours", ylabel="printed / ours")
            for verdict, style in _STYLES.items():
                chosen = numbers["verdict"] == verdict
                axes.plot(numbers["ours"][chosen], ratios[chosen], linestyle="", **style)
            differing = numbers[(numbers["verdict"] == "differs") & (numbers["label"] <= _MOST_LABELS)]
            for (ours, printed), labels in differing.groupby(["ours", "printed"])["label"]:  # one may be printed twice
                axes.annotate(
                    ", ".join(map(str, labels)), (ours, printed / ours), (4, 4), textcoords="offset points",
                    color=COLOURS[1], fontweight="bold",
                )  # fmt: skip
            plain_log_ticks(axes.xaxis, crowded=True)
            plain_log_ticks(axes.yaxis, crowded=False)
            axes.yaxis.set_major_formatter("{x:g}")
            axes.axhline(1, color="0.6", linewidth=0.8, zorder=1.8)
        add_legend(figure, {verdict: Line2D([], [], linestyle="", **_STYLES[verdict]) for verdict in sorted(_STYLES)})
        return png(figure)
