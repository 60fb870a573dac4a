"""The markers of stops, and error bars."""

from dataclasses import replace

import numpy as np
import pytest
from support.showing import QUICK, curves_of, markers_of

import sgdip


@pytest.mark.parametrize("draws", [1, 3])
@pytest.mark.usefixtures("stock_figure")
def test_the_oracles_marker_lies_on_its_curve(draws):
    sgdip.run(QUICK | {"noise": {"draws": draws}}, out="out")
    result = sgdip.Result.read("out")
    [axes] = result.figure().axes
    for curve, marker, cell in zip(curves_of(axes), markers_of(axes), result.table.itertuples(), strict=True):
        (x, y), [(k, error)] = np.log(curve.get_data()), marker.get_xydata()
        assert np.interp(np.log(k), x, y) == pytest.approx(np.log(error)) and x[0] <= np.log(k) <= x[-1]
        if draws == 1:
            assert (k, error) == pytest.approx((cell.k, cell.error))
        else:  # each draw has its own best k, so the table's error lies below the mean curve
            ends = [tuple(line.get_xydata()[-1]) for line in axes.lines if len(line.get_xdata()) == 2]
            assert cell.error < error and (cell.k, cell.error) in ends


def bars_of(axes):
    return [bar[:, 1] for container in axes.containers for bar in container.lines[2][0].get_segments()]


def test_means_get_error_bars():
    result = sgdip.run(QUICK | {"eps": [5e-2, 1e-1]})
    sgd = result.table.query("id == 'sgd'")  # Landweber's error is no mean
    expected = np.column_stack([sgd["error"] - sgd["stderr"], sgd["error"] + sgd["stderr"]])
    np.testing.assert_allclose(bars_of(result.figure(x="eps").axes[0]), expected)
    result = sgdip.run(QUICK | {"noise": {"draws": 3}, "methods": "landweber"})
    [(low, high)] = bars_of(result.figure(show="k").axes[0])
    assert (high - low) / 2 == pytest.approx(result.runs["k"].std() / np.sqrt(3))


def test_a_stop_at_the_last_record_has_its_marker_and_a_fixed_run_has_none():
    methods = [
        {"method": "landweber", "stop": "discrepancy"},
        {"method": "cgls", "stop": {"rule": "fixed", "epochs": 5}},
    ]
    result = sgdip.run(QUICK | {"methods": methods})
    stop = result.table.iloc[0]
    curves = result.curves[(result.curves["k"] <= stop["k"]) | (result.curves["id"] == "cgls")]
    ended_there = replace(result, table=result.table.assign(epochs_run=result.table["k"]), curves=curves)
    [marker] = markers_of(ended_there.figure().axes[0])
    assert tuple(marker.get_xydata()[0]) == pytest.approx((stop["k"], stop["error"]))


def test_a_mean_stop_beyond_the_end_of_the_mean_curve_is_marked_at_the_tables_value():
    result = sgdip.run(QUICK | {"noise": {"draws": 3}, "methods": "landweber"})
    stop = result.table.iloc[0]
    [marker] = markers_of(replace(result, curves=result.curves[result.curves["k"] < stop["k"] / 2]).figure().axes[0])
    assert tuple(marker.get_xydata()[0]) == (stop["k"], stop["error"])
