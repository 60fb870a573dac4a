"""`tune`: each cell at its best value, chosen on other runs than those that are reported."""

from pathlib import Path

import pandas as pd
import pytest
from conftest import SMALL, write_config
from support.in_process import invoke

import sgdip
from sgdip.common.errors import Note
from sgdip.config.expand import expand
from sgdip.config.model import load
from sgdip.execution.runner import Runner
from sgdip.scorecard.ranges import Wanted, ranges_of

pytestmark = pytest.mark.filterwarnings("ignore:.*at the end of its list")

STEPS = ["30c", "c/3", "c/3000"]
SGD = {"method": "sgd", "stop": {"rule": "fixed", "epochs": 5}}
TUNED = SGD | {"tune": {"c0": STEPS}}


def table_of(*methods, **keys):
    return sgdip.run(SMALL | {"methods": list(methods)} | keys).table


@pytest.mark.parametrize("keys", [{}, {"noise": {"draws": 2}}, {"engine": "exact"}])
def test_the_cell_is_that_of_the_best_value_and_a_diverged_one_loses(keys):
    tuned, plain = table_of(TUNED, **keys), table_of(SGD | {"c0": "c/3"}, **keys)
    pd.testing.assert_frame_equal(tuned, plain.assign(tuned_at_end=""))


def test_each_cell_chooses_for_itself():
    entry = {"method": "landweber", "stop": "fixed"}
    lists = {"stop.epochs": [3, 100, 30_000]}
    swept, tuned = (table_of(entry | {verb: lists}, eps=[1e-4, 0.3]) for verb in ("sweep", "tune"))
    best = swept.loc[swept.groupby("eps")["error"].idxmin()]
    assert tuned[["stop.epochs", "error"]].to_numpy().tolist() == best[["stop.epochs", "error"]].to_numpy().tolist()
    assert tuned["stop.epochs"].nunique() == 2 and set(tuned["id"]) == {"landweber"}


def test_the_choice_does_not_flatter_the_error():
    """The samplers are about as good, so the best of a sweep is merely the luckiest."""
    lists, keys = {"sampler": ["uniform", "shuffle"], "c0": ["c/2"]}, {"runs": 1, "eps": 5e-2}
    gaps = [
        table_of(SGD | {"tune": lists}, seed=seed, **keys)["error"].item()
        - table_of(SGD | {"sweep": lists}, seed=seed, **keys)["error"].min()
        for seed in range(6)
    ]
    assert min(gaps) >= 0 and max(gaps) > 0


@pytest.mark.parametrize("draws", [1, 3])
def test_trials_share_no_row_indices_with_the_table_and_no_noise_if_it_is_averaged(draws):
    cells = expand(load(SMALL | {"methods": [TUNED], "noise": {"draws": draws}})).cells
    jobs, trials = [cell.job for cell in cells], [cell.trial for cell in cells]
    assert not {job.seed for job in jobs} & {job.seed for job in trials}
    assert len({job.noise for job in jobs} & {job.noise for job in trials}) == (draws == 1)


def test_a_value_at_the_end_of_its_list_is_noted_unless_it_is_a_word():
    with pytest.warns(Note, match="sgd: the best c0 is at the end of its list in 2 of 2 cells"):
        table = table_of(SGD | {"tune": {"c0": STEPS[1:], "sampler": ["uniform", "shuffle"]}}, "cgls")
    assert table["tuned_at_end"].tolist() == ["c0", ""] * 2


def test_with_a_sweep_and_an_opponent_it_is_stored_and_checked():
    swept = {"sweep": {"alpha": [0, 0.1]}}
    methods = [TUNED | swept, SGD | swept | {"id": "other", "tune": {"batch": [1, 16]}, "versus": "sgd"}]
    invoke("run", write_config(methods=methods, eps=5e-2))
    table = sgdip.Result.read("results/small").table
    assert table["id"].tolist() == ["sgd alpha=0", "sgd alpha=0.1", "other alpha=0", "other alpha=0.1"]
    assert table["ratio"][2:].tolist() == (table["error"][2:] / table["error"][:2].to_numpy()).tolist()
    assert table["tuned_at_end"].tolist() == ["", "", "batch", "batch"]
    assert "c/3" in Path("results/small/table.md").read_text("utf-8")
    assert "up to date" in invoke("run", "small.yaml") and "4 cells agree" in invoke("check", "small.yaml")
    path = Path("results/small/table.csv")
    pd.read_csv(path).assign(batch=2).to_csv(path, index=False)
    assert "batch stored 2" in invoke("check", "small.yaml", status=1)


def test_several_cores_choose_the_same():
    config = SMALL | {"methods": [TUNED]}
    pd.testing.assert_frame_equal(sgdip.run(config, jobs=2).table, sgdip.run(config, jobs=1, force=True).table)


def test_a_range_is_that_of_the_chosen_value():
    def ranges(entry):
        experiment = expand(load(SMALL | {"methods": [entry]}))
        return ranges_of([Wanted(experiment, table_of(entry), [experiment.cells[0].place])], Runner(jobs=1))[0]

    pd.testing.assert_frame_equal(ranges(TUNED), ranges(SGD | {"c0": "c/3"}))


def test_a_users_parameter_named_tune_keeps_its_meaning():
    @sgdip.register_method("mine")
    class Mine(sgdip.SGD):
        tune: int = 0

    for entry in (
        {"method": "mine", "tune": 3},
        {"sweep": {"method": "mine"}, "tune": 3},
        {"method": "mine", "sweep": {"tune": 3}},
    ):
        assert expand(load(SMALL | {"methods": [entry]})).cells[0].job.method.tune == 3


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"c0": "c"}, "tune.c0: this key is tuned, and also set or swept"),
        ({"sweep": {"c0": ["c"]}}, "also set or swept"),
        ({"tune": {"method": ["saga"]}}, "cannot be tuned; sweep it"),
        ({"tune": {"alpah": [0]}}, "did you mean 'alpha'"),
        ({"tune": {"c0": []}}, "tune.c0"),
        ({"tune": {"c0": ["c", "c/x"]}}, "bad expression"),
        ({"label": "SGD {c0}"}, "label: c0 is tuned cell by cell"),
    ],
)
def test_a_wrong_tune_is_explained(keys, message):
    with pytest.raises(sgdip.InputError, match=message):
        table_of(TUNED | keys)


def test_with_a_tolerance_the_value_that_reaches_it_soonest_wins():
    config = {"problem": {"name": "gaussian", "rows": 40, "n": 5}, "eps": 0, "runs": 4, "max_epochs": 60}
    entry = {"method": "sgd", "stop": {"rule": "tolerance", "error": 1e-8}}
    values = {"c0": ["c/1000", "c/10", "c", "c/3"]}
    swept = sgdip.run(config | {"methods": entry | {"sweep": values}}).table.query("status == 'ok'")
    [tuned] = sgdip.run(config | {"methods": entry | {"tune": values}}).table.itertuples()
    assert len(swept) == 2 and (tuned.c0, tuned.k) == ("c", swept["k"].min())
