"""What the tests of tables and figures share: small experiments, and ways to look at a figure."""

from dataclasses import replace
from itertools import combinations

import matplotlib
import numpy as np
from conftest import ROOT, SMALL
from matplotlib.backends.backend_agg import FigureCanvasAgg

import sgdip

SHORT = SMALL | {"max_epochs": 30}
QUICK = SMALL | {"eps": 5e-2, "max_epochs": 2000}
FEW_RUNS = SMALL | {"eps": 5e-2, "runs": 4, "max_epochs": 500}
SWEPT = SHORT | {
    "methods": [
        {"method": "sgd", "sweep": {"c0": ["c/2", "c/8"], "alpha": [0, 0.1], "sampler": ["uniform"]}},
        {"method": "sgd", "id": "fixed", "sweep": {"c0": ["c/8", "c/16"]}, "stop": {"rule": "fixed", "epochs": 3}},
        {"method": "landweber", "max_epochs": 1e5},
    ]
}
AWKWARD = r"<b>50% & more_ $x^{2 | [a](b) \end ~#é 日"


def awkward():
    """Return a result with awkward text, in which one cell diverges and one reaches max_epochs."""
    methods = [
        {"method": "sgd", "id": "=1+1", "label": AWKWARD, "c0": "9c"},
        {"method": "landweber", "id": "NA", "label": "_ν α Ã c₀", "max_epochs": 2},
    ]
    return sgdip.run(SMALL | {"title": AWKWARD, "methods": methods}, out="results/awkward")


def stored(name):
    return sgdip.Result.read(ROOT / "results" / name)


def with_measure(result, of_error):
    """As a result is read without the plugin that measured it."""
    frames = {name: getattr(result, name) for name in ("table", "curves", "runs")}
    frames = {name: frame.assign(mine=of_error(frame)) for name, frame in frames.items()}
    return replace(result, **frames, info=result.info | {"layout": result.info["layout"] | {"measures": ["mine"]}})


def lines_of(axes):
    return [line.get_xydata() for line in axes.lines]


def has_line(axes, x, y):
    wanted = np.column_stack([x, y])
    return any(line.shape == wanted.shape and np.allclose(line, wanted) for line in lines_of(axes))


def curves_of(axes):
    return [line for line in axes.lines if len(line.get_xdata()) > 2]


def markers_of(axes):
    return [line for line in axes.lines if len(line.get_xdata()) == 1]


def texts_of(figure):
    """All that are drawn."""
    texts = [*figure.texts, *(text for legend in figure.legends for text in legend.get_texts())]
    for axes in figure.axes:
        texts += [axes.title, axes.xaxis.label, axes.yaxis.label, *axes.texts]
        texts += [*axes.get_xticklabels(), *axes.get_yticklabels()]
        if legend := axes.get_legend():
            texts += [legend.get_title(), *legend.get_texts()]
    return [text for text in texts if text.get_visible() and text.get_text()]


def faults_of(figure):
    FigureCanvasAgg(figure).draw()
    with matplotlib.rc_context(figure.settings):
        boxes = [(text.get_text(), text.get_window_extent()) for text in texts_of(figure)]
        boxes_to_hold = boxes + [("legend", legend.get_window_extent()) for legend in figure.legends]
    page = figure.bbox.padded(0.5)
    cut_off = [text for text, box in boxes_to_hold if not (page.contains(*box.min) and page.contains(*box.max))]
    return cut_off + [(a, b) for (a, first), (b, second) in combinations(boxes, 2) if first.overlaps(second)]


def with_layout(result, table=(), figure=(), **changes):
    """Return the result as if its config had these keys of presentation, without running it again."""
    layout = result.info["layout"]
    changes |= {"table": layout["table"] | dict(table), "figure": layout["figure"] | dict(figure)}
    return replace(result, info=result.info | {"layout": layout | changes})


def to_tolerance(columns, **changes):
    """Return a study of steps to a tolerance. Its last entry does not get there."""
    entry = {"stop": {"rule": "tolerance", "error": 1e-24}, "columns": columns}
    methods = [
        entry | {"method": "kaczmarz", "sampler": "uniform"},
        entry | {"method": "cgls"},
        entry | {"method": "sgd", "c0": "c/50", "max_epochs": 2},
    ]
    problem = {"name": "gaussian", "rows": 60, "n": 10}
    config = {"problem": problem, "eps": 0, "error": "relative_squared", "runs": 6, "methods": methods}
    return sgdip.run(config | changes)
