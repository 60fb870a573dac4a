"""Rules rearranged so that a step on a sparse matrix touches only the columns of its rows."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from sgdip.rules.rule import PATTERN, Bounds, Rule, Values, project


def just_in_time(rule: Rule, drift: str, bounds: Bounds) -> Rule:
    """Return a rule with just-in-time updates. It must move an untouched xⱼ by −η·driftⱼ, as SVRG and SAGA do.

    xⱼ makes up for those moves when a row next touches it. Since driftⱼ does not change in between, they all have one
    sign, and one clip to the bounds stands for many.
    `elapsed` is the sum of the step sizes so far, and `caught up` its value at each column's last touch.
    """

    def current(values: Values) -> Values:
        behind = values["elapsed"] - values["caught up"]
        return values | {"x": project(values["x"] - behind * values[drift], bounds)}

    def initial(values: Values) -> Values:
        return rule.initial(values) | {"elapsed": 0.0, "caught up": 0 * values["x"]}

    def update(values: Values) -> Values:
        changes = rule.update(current(values))
        is_touched = values[PATTERN]
        elapsed = values["elapsed"] + values["eta"]
        return changes | {
            "x": np.where(is_touched, changes["x"], values["x"]),
            "caught up": np.where(is_touched, elapsed, values["caught up"]),
            "elapsed": elapsed,
        }

    def full_pass(values: Values) -> Values:
        assert rule.full_pass
        values = current(values)
        return {"x": values["x"], "elapsed": 0.0, "caught up": 0.0} | rule.full_pass(values)

    return replace(
        rule,
        initial=initial,
        update=update,
        output=lambda values: rule.output(current(values)),
        full_pass=full_pass if rule.full_pass else None,
    )


def summed_heavy_ball(rule: Rule, primal: Callable[[Any], Any]) -> Rule:
    """Return the heavy-ball paper's moving-average form (2.1), with its recursion summed.

    After the gradient steps Δ₁, …, Δₖ, the iterate is ξ = z − w/(k + 1), where z = ΣΔⱼ and w = ΣjΔⱼ.
    """

    def output(values: Values) -> Values:
        return {"x": primal(values["z"] - values["w"] / (values["k"] + 1))}

    def update(values: Values) -> Values:
        A = values["A"]
        k = values["k"]
        x = output(values | {"k": k - 1})["x"]
        step = -values["eta"] * (A.T @ (A @ x - values["y"]))
        return {"z": values["z"] + step, "w": values["w"] + k * step}

    return replace(rule, initial=lambda values: {"z": values["x"], "w": 0 * values["x"]}, update=update, output=output)
