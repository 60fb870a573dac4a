"""What the papers claim in words, each put to a test on the stored results.

A claim is measured in every case that its figure or tables show. It holds if all cases meet its condition, and
holds in part if some do. The conditions come from the words alone, by the two yardsticks below.
"""

import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from sgdip.common.text import level
from sgdip.results.result import PlainResult

ALIKE = 2  # squared errors within this factor are comparable
HALFWAY = 1.5  # between the saturated rate k^(−(1−α)) and the optimal one at ν = 1, k^(−2(1−α))
YARDSTICKS = (
    f"Two errors count as comparable if their squares are within a factor of {ALIKE}. A rate counts as saturated or "
    "as optimal by which of the two it is nearer to. A claim holds if every case meets its condition, and holds in "
    "part if some do."
)
SGD_PAPER = "SGD paper"
SVRG_PAPER = "SVRG paper"
HEAVY_BALL_PAPER = "Heavy-ball paper"

_CASE = ["problem", "nu", "eps"]
_CONDITIONS = {"<": operator.lt, "≥": operator.ge}


@dataclass(frozen=True)
class Claim:
    """A claim holds in a case if `measure`'s value there meets the `condition` against the `bound`."""

    paper: str
    words: str
    sources: tuple[str, ...]  # the bundled configs that test it
    number: str  # what `measure` gives
    measure: Callable[[PlainResult], pd.Series]  # a value for each case, under its name
    condition: str
    bound: float


def _along_curves(result: PlainResult, entry: str, of: Callable[[pd.Series], float]) -> pd.Series:
    """Return a number for each of an entry's curves, by case. `of` gives it from the curve's errors, indexed by k."""
    curves = result.curves[(result.curves["id"] == entry) & (result.curves["k"] > 0)]
    values = {case: of(curve.set_index("k")["error"]) for case, curve in curves.groupby(_CASE, sort=False)}
    return pd.Series(values, dtype=float).rename_axis(_CASE)


def _column(result: PlainResult, entry: str, column: str = "error") -> pd.Series:
    return result.table[result.table["id"] == entry].set_index(_CASE)[column]


def _late_rate(errors: pd.Series) -> float:
    """Return p in k^(−p) over the last two decades, which span more than one of the stairs of shaw's error."""
    log_k = np.log(errors.index.to_numpy())
    log_errors = np.log(errors.to_numpy())
    two_decades_earlier = np.interp(log_k[-1] - np.log(100), log_k, log_errors)
    return float(two_decades_earlier - log_errors[-1]) / np.log(100)


def _rise(errors: pd.Series) -> float:
    return float(errors.iloc[-1] / errors.min())


def _roughness(errors: pd.Series) -> float:
    """Return the root mean square of the second differences of ln e."""
    return float(np.sqrt(np.mean(np.diff(np.log(errors), 2) ** 2)))


def _oscillation_over_sgd(result: PlainResult) -> pd.Series:
    """Return the heavy ball's roughness over SGD's from epoch 1 on, where records are evenly spaced in ln k."""
    ratios = {}
    for eps, curves in result.curves[result.curves["k"] >= 1].groupby("eps", sort=False):
        ball, sgd = (curves[curves["id"] == entry].set_index("k")["error"] for entry in ("shb_single", "sgd_single"))
        phases = {"on the way down": slice(None, ball.idxmin()), "past the minimum": slice(ball.idxmin(), None)}
        for phase, span in phases.items():
            ratios[eps, phase] = _roughness(ball.loc[span]) / _roughness(sgd.loc[span])
    return pd.Series(ratios).rename_axis(["eps", "phase"])


def _factor(ratios: pd.Series) -> pd.Series:
    """Return the factor between two numbers, whichever is the larger."""
    return np.maximum(ratios, 1 / ratios)


def _rates(result: PlainResult, step: str) -> pd.Series:
    rates = {alpha: _along_curves(result, f"alpha{alpha}_{step}", _late_rate) / (1 - alpha) for alpha in (0, 0.1)}
    return pd.concat(rates, names=["alpha"])


def _rotated_rates(result: PlainResult) -> pd.Series:
    return _along_curves(result, "sgd_rotated", _late_rate).xs(0, level="eps")


def _widest_gap_to_rotated(result: PlainResult) -> pd.Series:
    noisy = result.curves[result.curves["eps"] > 0].pivot(index=[*_CASE, "k"], columns="id", values="error")
    return _factor(noisy["sgd"] / noisy["sgd_rotated"]).groupby(_CASE).max()


def _sgd_over_landweber(result: PlainResult) -> pd.Series:
    return _column(result, "sgd_alpha0") / _column(result, "landweber")


def _plateau_over_the_rest(result: PlainResult) -> pd.Series:
    best = pd.concat([_column(result, entry) for entry in ("svrg", "sgd", "landweber")], axis=1).min(axis=1)
    return (_column(result, "rsvrg", "limit") / best).groupby("problem").median()


def _gain_over_svrg(result: PlainResult) -> pd.Series:
    return (_column(result, "svrg") / _column(result, "rsvrg", "limit")).groupby("problem").quantile(0.75)


def _ratio(result: PlainResult, entries: tuple[str, str], of: Callable[[pd.Series], float]) -> pd.Series:
    return _along_curves(result, entries[0], of) / _along_curves(result, entries[1], of)


_SVRG_TABLES = ("svrg_table1", "svrg_table2", "svrg_table3")
_RATE = "p, where the error falls as k^(−p(1−α)) over the last two decades"
_RISE = "the last squared error over the smallest"
CLAIMS = [
    Claim(SGD_PAPER, "With a large c₀, SGD saturates.", ("figure1",),
          f"{_RATE}, for the largest c₀", partial(_rates, step="large"), "<", HALFWAY),
    Claim(SGD_PAPER, "A small c₀ avoids saturation, on a general A.", ("figure1",),
          f"{_RATE}, for the smallest c₀", partial(_rates, step="tenth"), "≥", HALFWAY),
    Claim(SGD_PAPER, "A small c₀ avoids saturation on Ã, whose rows are orthogonal.", ("figure3",),
          f"{_RATE}, on exact data", _rotated_rates, "≥", HALFWAY),
    Claim(SGD_PAPER, "On noisy data, SGD behaves alike on A and on Ã.", ("figure3",),
          "the largest factor between the two curves", _widest_gap_to_rotated, "<", ALIKE),
    Claim(SGD_PAPER, "With a small c₀, SGD is about as accurate as Landweber's method.", ("table1", "table2", "table3"),
          "SGD's squared error (α = 0) over Landweber's", _sgd_over_landweber, "<", ALIKE),
    Claim(SVRG_PAPER, "rSVRG needs no early stop.", ("svrg_figure1",),
          _RISE, lambda result: _along_curves(result, "rsvrg", _rise) ** 2, "<", ALIKE),
    Claim(SVRG_PAPER, "rSVRG's plateau is typically below the errors of SVRG, SGD and Landweber.", _SVRG_TABLES,
          "its limit over the best of the three: a table's median", _plateau_over_the_rest, "<", 1),
    Claim(SVRG_PAPER, "In many settings rSVRG is ten times as accurate as SVRG.", _SVRG_TABLES,
          "SVRG's error over rSVRG's limit: what a quarter of a table's rows reach", _gain_over_svrg, "≥", 10),
    Claim(HEAVY_BALL_PAPER, "The method is semi-convergent, however small the noise.", ("shb_figure1",),
          _RISE, partial(_along_curves, entry="shb", of=_rise), "≥", ALIKE),
    Claim(HEAVY_BALL_PAPER, "The discrepancy step removes semi-convergence.", ("shb_figure2",),
          _RISE, partial(_along_curves, entry="shb_dp", of=_rise), "<", ALIKE),
    Claim(HEAVY_BALL_PAPER, "The method is about as accurate as SGD.", ("shb_figure3",),
          "the factor between their smallest squared errors",
          lambda result: _factor(_ratio(result, ("shb", "sgd"), np.min)), "<", ALIKE),
    Claim(HEAVY_BALL_PAPER, "Momentum damps oscillation.", ("shb_figure3",),
          "the size of the second differences of ln e along one run over SGD's, before and after the minimum",
          _oscillation_over_sgd, "<", 1),
    Claim(HEAVY_BALL_PAPER, "With the entropy map too, the discrepancy step relieves semi-convergence.",
          ("shb_figure4",), "the last error with it over the last error without",
          partial(_ratio, entries=("entropy_dp", "entropy"), of=lambda errors: errors.iloc[-1]), "<", 1),
]  # fmt: skip


def judge_claims(results: Mapping[str, PlainResult]) -> pd.DataFrame:
    """Return a row of text for each claim whose sources are among `results`, the bundled experiments by name."""
    rows = [_judged(claim, results) for claim in CLAIMS if set(claim.sources) <= results.keys()]
    return pd.DataFrame(rows, columns=["paper", "claim", "verdict", "tested on", "number", "found", "needed"])


def _judged(claim: Claim, results: Mapping[str, PlainResult]) -> tuple[str, ...]:
    values = pd.concat([claim.measure(results[name]) for name in claim.sources])
    met = _CONDITIONS[claim.condition](values, claim.bound)
    if met.all():
        verdict = "holds"
    elif met.any():
        verdict = "holds in part"
    else:
        verdict = "does not hold"
    found = f"{values.min():.3g} to {values.max():.3g}"
    if not met.all():
        worst = values.argmax() if claim.condition == "<" else values.argmin()
        found += f"; met in {met.sum()} of {len(met)} cases, and furthest off for {_named(values.index, worst)}"
    needed = f"{claim.condition} {claim.bound:g}"
    return claim.paper, claim.words, verdict, ", ".join(claim.sources), claim.number, found, needed


def _named(cases: pd.Index, at: int) -> str:
    """Name the case at this position by what tells it from the others."""
    frame = cases.to_frame(index=False)
    case = frame.iloc[at]
    names = {"problem": "{}", "alpha": "α = {:g}", "nu": "ν = {:g}", "eps": "ε = {}", "phase": "{}"}
    keys = [key for key in names if key in frame and frame[key].nunique() > 1]
    return ", ".join(names[key].format(level(case[key]) if key == "eps" else case[key]) for key in keys)
