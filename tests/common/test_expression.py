import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sgdip
from sgdip.common.expression import evaluate, in_steps

SYMBOLS = {"c": 3.0, "s": 0.5, "n": 10.0, "delta": 0.04, "nu": 1.0, "M": 20.0}.__getitem__
PROBLEM = {"problem": {"name": "shaw", "n": 16}, "eps": 0.1, "runs": 4}


@pytest.mark.parametrize(
    ("text", "value"),
    [("5c/M", 0.75), ("2*delta^-0.5", 10), ("2δ^(-1/(1+ν))", 10), ("min(c, n, 2)", 2), ("max(c,s)n", 30),
     ("floor(n/c)", 3), ("ceil(n/c)", 4), ("2exp(log(c))", 6), ("1-cos(pi)", 2), ("log2(8)", 3), ("mod(n, c)", 1)],
)  # fmt: skip
def test_symbols_and_functions(text, value):
    assert evaluate(text, SYMBOLS) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "message"),
    [("exp(1, 2)", "takes 1 value"), ("min(c", r"'\)' is missing"), ("log 2", "unexpected '2'"), ("c/2k", "ambiguous")],
)
def test_slips_are_explained(text, message):
    with pytest.raises(ValueError, match=message):
        evaluate(text, SYMBOLS)


def test_a_schedule_has_a_value_for_each_step():
    k = np.array([1, 10, 11, 21])
    assert in_steps("c/2^floor((k-1)/n)", SYMBOLS)(k).tolist() == [3, 3, 1.5, 0.75]
    assert in_steps("c", SYMBOLS)(k).tolist() == [3] * 4


@pytest.mark.parametrize("engine", ["numba", "numpy", "exact"])
def test_step_stands_for_c0_and_alpha(engine):
    sgd = {"method": "sgd", "stop": {"rule": "fixed", "epochs": 20}}
    methods = [sgd | {"c0": "c/2", "alpha": 0.3}, sgd | {"id": "step", "step": "c/2 * k^-0.3"}]
    errors = sgdip.run(PROBLEM | {"methods": methods}, engine=engine).table["error"]
    assert errors[0] == pytest.approx(errors[1], rel=1e-4 if engine == "exact" else 1e-9)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"c0": "c/k"}, "goes in `step`"),
        ({"c0": "c/M"}, "M has no value here"),
        ({"c0": "c", "step": "c/k"}, "either c0 or step"),
        ({"step": "c(1 - k/100)"}, r"step: .* at k = .*max\(0"),
    ],
)
def test_a_step_that_cannot_be_taken(keys, message):
    with pytest.raises(sgdip.InputError, match=message):
        sgdip.run(PROBLEM | {"methods": {"method": "sgd", **keys}})


ROUND_SYMBOLS = {"c": 3.0, "s": 0.5, "n": 10.0}.__getitem__


@pytest.mark.parametrize(
    ("text", "value"),
    [("4c/n", 1.2), ("4*c/n", 1.2), ("c/(30n)", 0.01), ("c/30*n", 1), ("2n", 20), ("0.98s", 0.49), ("1e-1C", 0.3),
     ("c/n^2", 0.03), ("2^-1c", 1.5), ("c/sqrt(n-1)", 1), ("(c+1)(n-8)", 8), (0.25, 0.25)],
)  # fmt: skip
def test_expressions(text, value):
    assert evaluate(text, ROUND_SYMBOLS) == pytest.approx(value)


@given(
    st.recursive(
        st.sampled_from([("c", 3.0), ("s", 0.5), ("n", 10.0), ("7", 7.0), ("2.5e-1", 0.25)]),
        lambda inner: st.tuples(inner, inner).flatmap(
            lambda p: st.sampled_from(
                [
                    (f"({p[0][0]})({p[1][0]})", p[0][1] * p[1][1]),
                    (f"({p[0][0]})/({p[1][0]})", p[0][1] / p[1][1]),
                    (f"{p[0][0]} + {p[1][0]}", p[0][1] + p[1][1]),
                ]
            )
        ),
        max_leaves=8,
    )
)
def test_an_expression_has_the_value_it_was_built_with(pair):
    assert evaluate(pair[0], ROUND_SYMBOLS) == pytest.approx(pair[1])


@given(st.text("cns0129.e+-*/^() ²qrt", max_size=12))
def test_any_expression_is_positive_or_explained(text):
    try:
        assert 0 < evaluate(text, ROUND_SYMBOLS) < float("inf")
    except ValueError as error:
        assert text in str(error)
