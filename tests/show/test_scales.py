"""The scales of the axes, and their ticks."""

import numpy as np
import pytest
from support.showing import FEW_RUNS, QUICK, SHORT, curves_of, faults_of, stored, to_tolerance, with_measure

import sgdip


def test_exact_data_have_no_place_on_the_axis_of_the_noise():
    result = sgdip.run(SHORT | {"eps": [0, 1e-2, 1e-1], "methods": "tsvd"})
    assert result.figure(x="delta").axes[0].get_ylim()[0] > result.table["error"][1] / 10 > result.table["error"][0]


def test_a_lone_point_with_a_bar_lies_within_its_panel():
    config = FEW_RUNS | {"problem": {"name": "shaw", "n": [24]}, "methods": "sgd", "figure": {"x": "n"}}
    low, high = sgdip.run(config).figure().axes[0].get_xlim()
    assert low < 23 and high > 25


@pytest.mark.parametrize(
    ("of_error", "scale"),
    [
        (lambda frame: frame["error"] ** 2, "log"),
        (lambda frame: 30 - np.log10(frame["error"]), "linear"),
        (lambda frame: -frame["error"], "linear"),
        (lambda frame: 0.0, "linear"),
        (lambda frame: frame["error"] ** 2 * (frame["id"] == "sgd"), "symlog"),
    ],
)
def test_a_measure_gets_an_axis_that_holds_its_values(of_error, scale):
    result = with_measure(sgdip.run(FEW_RUNS), of_error)
    figure = result.figure(show="mine")
    figure.draw_without_rendering()
    [axes], values = figure.axes, result.curves.query("k > 0")["mine"]
    low, high = axes.get_ylim()
    assert (axes.get_yscale(), axes.get_ylabel()) == (scale, "mine") and len(axes.get_yticks()) > 1
    assert low <= values.min() and values.max() <= high
    assert set(values) <= {y for line in axes.lines for y in line.get_ydata()}
    with pytest.raises(sgdip.InputError, match="unknown quantity 'mien'; did you mean 'mine'"):
        result.figure(show="mien")


def test_a_narrow_axis_has_two_ticks():
    methods = {"method": "sgd", "sweep": {"c0": [0.04, 0.1, 0.25]}, "max_epochs": 2}
    result = sgdip.run(QUICK | {"eps": [0.01, 0.03, 0.1], "methods": methods})
    figure = result.figure(x="c0", columns="eps", width=3.4)
    assert not faults_of(figure) and all(len(axes.get_xticks()) >= 2 for axes in figure.axes)


def test_linear_convergence_is_a_straight_line_down_to_the_tolerance():
    figure = to_tolerance(["k"], figure={"xscale": "linear", "width": 3.4}).figure()
    [axes] = figure.axes
    k, error = curves_of(axes)[0].get_data()
    assert (axes.get_xscale(), axes.get_yscale()) == ("linear", "log") and not faults_of(figure)
    assert (k[0], error[0]) == pytest.approx((0, 1)) and axes.get_ylim()[0] < error.min() < 1e-23
    assert np.corrcoef(k, np.log(error))[0, 1] < -0.99


def test_a_linear_axis_has_a_place_for_exact_data_and_bends_a_reference_line():
    result = sgdip.run(SHORT | {"eps": [0, 1e-2, 1e-1], "methods": "tsvd"})
    [axes] = result.figure(x="eps", xscale="linear", yscale="linear", slopes={"power": 2}).axes
    points, reference = (line.get_data() for line in curves_of(axes))
    assert points[0].tolist() == [0, 1e-2, 1e-1] and axes.get_yscale() == "linear"
    np.testing.assert_allclose(reference[1] / reference[0] ** 2, reference[1][0] / 1e-4)


def test_a_logarithmic_axis_says_what_it_leaves_out():
    figure = stored("table1").figure(x="nu", xscale="log")
    assert "no place on a logarithmic axis" in figure.texts[-1].get_text().replace("\n", " ")
    assert figure.axes[0].get_xlim()[0] > 0.5


def test_a_scale_adjusts_the_configs_figure():
    axes = stored("rates").figure(xscale="linear").axes[0]
    assert (axes.get_xscale(), axes.get_xlabel()) == ("linear", "δ")
