"""Rules rearranged so that a step on a sparse matrix touches only the columns of its rows."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from sgdip.rules.rule import TOUCHES, Bounds, Rule, Values, project


def just_in_time(rule: Rule, drift: str, bounds: Bounds) -> Rule:
    """For a rule such as SVRG's or SAGA's, which moves an untouched xⱼ by −η·driftⱼ and leaves driftⱼ alone.

    xⱼ makes up for those moves when a row next touches it. They all go one way, so one clip stands for many.
    `elapsed` is the sum of the step sizes so far, and `caught up` its value at each column's last touch.
    """

    def current(values: Values) -> Values:
        behind = values["elapsed"] - values["caught up"]
        return values | {"x": project(values["x"] - behind * values[drift], bounds)}

    def initial(values: Values) -> Values:
        return rule.initial(values) | {"elapsed": 0.0, "caught up": 0 * values["x"]}

    def update(values: Values) -> Values:
        changes, touches = rule.update(current(values)), values[TOUCHES]
        elapsed = values["elapsed"] + values["eta"]
        return changes | {
            "x": np.where(touches, changes["x"], values["x"]),
            "caught up": np.where(touches, elapsed, values["caught up"]),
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
    """The paper's moving-average form (2.1), summed: after k steps Δⱼ, ξ = z − w/(k + 1), with z = ΣΔⱼ, w = ΣjΔⱼ."""

    def output(values: Values) -> Values:
        return {"x": primal(values["z"] - values["w"] / (values["k"] + 1))}

    def update(values: Values) -> Values:
        A, k, x = values["A"], values["k"], output(values | {"k": values["k"] - 1})["x"]
        step = -values["eta"] * (A.T @ (A @ x - values["y"]))
        return {"z": values["z"] + step, "w": values["w"] + k * step}

    return replace(rule, initial=lambda values: {"z": values["x"], "w": 0 * values["x"]}, update=update, output=output)
