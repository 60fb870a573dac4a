"""The keys that say how a result is shown."""

import pytest
from conftest import write_config

import sgdip
from sgdip.config.expand import expand
from sgdip.config.model import load

BAD = r"$\input{notes}$"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"title": BAD}, r"line \d+: title: in .*input is not among"),
        ({"methods": ["cgls", {"method": "sgd", "label": BAD}]}, r"line \d+: methods\.1\.label: in "),
        ({"methods": [{"method": "sgd", "panel": "$x"}]}, r"methods\.0\.panel: a \$ has no partner"),
        ({"problem": [{"name": "shaw", "n": 8, "label": BAD}]}, r"problem\.0\.label: in "),
        ({"table": {"note": BAD}}, r"table\.note: in "),
        ({"table": {"label": r"a}\b"}}, r"table\.label: a LaTeX label may have only"),
        ({"table": {"hide": "esp"}}, r"table\.hide: unknown column 'esp'; did you mean 'eps'"),
        ({"table": {"hide": ["error", "k"]}}, r"table\.hide: this would leave no result"),
        ({"table": {"environment": "longtable"}}, r"table\.environment: should be 'table', 'table\*' or 'none'"),
        ({"figure": {"xscale": "lin"}}, r"figure\.xscale: should be 'log' or 'linear'"),
        ({"figure": {"style": ["ggplot", "gplot"]}}, r"figure\.style: unknown style 'gplot'"),
    ],
)
def test_a_fault_is_refused_with_its_place(changes, message):
    with pytest.raises(sgdip.InputError, match=message):
        expand(load(write_config(math=True, **changes)))


@pytest.mark.parametrize(
    ("changes", "expected"),
    [({}, False), ({"math": True}, True), ({"math": True, "table": {"math": False}}, False)],
)
def test_the_tables_math_follows_the_configs(changes, expected):
    assert expand(load(write_config(**changes))).layout.table.math == expected
