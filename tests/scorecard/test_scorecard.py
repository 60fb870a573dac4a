"""Printed numbers, their ranges and verdicts, the claims, and the page."""

import html
import json
import os
import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT, SMALL, write_config
from support.in_process import invoke

import sgdip
from sgdip.cell import repeats
from sgdip.common.text import scientific
from sgdip.config.expand import expand
from sgdip.config.experiment import Place
from sgdip.config.model import bundled, load
from sgdip.execution.runner import Runner
from sgdip.folders.result_folder import drawn_by, holds, read_result
from sgdip.scorecard import claims
from sgdip.scorecard.card import Scorecard
from sgdip.scorecard.printed import Published, bundled_tables, printed_for
from sgdip.scorecard.ranges import Wanted, ranges_of, read_ranges
from sgdip.scorecard.verdicts import judge, tally

pytestmark = pytest.mark.usefixtures("stock_figure")

PLACES = [Place("shaw", 0.0, eps, name) for eps in (0.01, 0.05) for name in ("sgd", "landweber")]


def reported_page():
    invoke("report")
    return Path("results/report.html").read_text(encoding="utf-8")


def copy_stored(*names):
    for name in names:
        shutil.copytree(ROOT / "results" / name, Path("results", name))


@pytest.mark.parametrize(
    ("printed", "low", "high", "sampled", "verdict"),
    [
        ("1.66e-2", 0.016649, 0.016649, False, "exact"),
        ("1.66e-2", 0.016651, 0.016651, False, "differs"),
        ("5851", 5852, 5852, False, "differs"),
        ("1.66e-2", 0.0166, 0.0166, True, "consistent"),  # the printed digits, by chance
        ("1.66e-2", 0.01664, 0.018, True, "consistent"),
        ("1.66e-2", 0.01666, 0.018, True, "differs"),
        ("40.00", 10, 89, True, "consistent"),
        ("40.00", 10, 91, True, "inconclusive"),
        ("40.00", 0, 50, True, "inconclusive"),
        ("400.00", 10, 91, True, "differs"),
        ("1.66e-2", np.nan, np.nan, True, "differs"),
    ],
)
def test_verdicts(printed, low, high, sampled, verdict):
    assert judge(printed, low, high, sampled)[0] == verdict


class TestRanges:
    @pytest.mark.parametrize(
        ("changes", "exact_mean"),
        [
            ({"runs": 10}, False),
            ({"runs": 100, "methods": [{"method": "sgd", "c0": "c/10"}]}, True),
            (
                {"runs": 5, "methods": [{"method": "sgd", "c0": "c/20", "stop": {"rule": "discrepancy", "tau": 1.2}}]},
                False,
            ),
        ],
    )
    def test_they_describe_real_repeats(self, changes, exact_mean, monkeypatch):
        monkeypatch.setattr(repeats, "_CHEAP_STEPS", 0)  # the smallest pool, which is the hardest case
        config = SMALL | {"eps": 5e-2, "methods": SMALL["methods"][:1]} | changes
        experiment = expand(load(config))
        [cell] = experiment.cells
        ranges = ranges_of([Wanted(experiment, sgdip.run(config).table, [cell.place])], Runner(jobs=1))[0].set_index(
            "quantity"
        )
        tasks = [(experiment.problems["shaw"], replace(cell.job, seed=seed)) for seed in range(40)]
        real = pd.DataFrame(Runner(jobs=1).outcomes(tasks))
        assert ranges["exact_mean"].tolist() == [exact_mean] * 2
        for quantity, span in ranges.iterrows():
            logs = np.log(real[quantity])
            assert real[quantity].between(span["low"], span["high"]).all()
            assert 0.65 < span["spread"] / logs.std() < 1.5
            assert abs(np.log(span["centre"]) - logs.median()) < 0.8 * logs.std()

    def test_with_several_noise_draws_even_landweber_is_sampled(self):
        config = SMALL | {"eps": 5e-2, "methods": ["landweber"], "noise": {"draws": 5}}
        wanted = Wanted(expand(load(config)), sgdip.run(config).table, PLACES)
        ranges = ranges_of([wanted], Runner(jobs=1))[0].set_index("quantity")
        others = [sgdip.run(config | {"noise": {"draws": 5, "seed": seed}}, jobs=1) for seed in range(1000, 1040, 5)]
        errors = pd.concat(result.table["error"] for result in others)
        assert errors.between(*ranges.loc["error", ["low", "high"]]).all()
        assert 0.5 < ranges.loc["error", "spread"] / np.log(errors).std() < 2


class TestPrintedNumbers:
    CLEAN = "eps,id,error,k\n1e-2,sgd,1.5e-1,\n0.05,landweber,2.50,12\n"

    def numbers(self, content):
        Path("paper.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return Published.read(Path("paper.csv")).numbers(PLACES)

    def test_a_listed_n_picks_the_cell(self):
        places = [PLACES[0]._replace(problem=f"shaw n={n}") for n in (32, 64)]
        for text in ("n,id,error\n64,sgd,1.47e-001", "problem,n,id,error\nshaw,64,sgd,1"):
            assert [number.place for number in Published(Path("paper.csv"), text).numbers(places)] == places[1:]
        with pytest.raises(sgdip.InputError, match=r"line 2: .* n '128'"):
            Published(Path("paper.csv"), "n,id,error\n128,sgd,1").numbers(places)

    def test_each_keeps_its_digits(self):
        assert [(n.place, n.quantity, n.text) for n in self.numbers(self.CLEAN)] == [
            (PLACES[0], "error", "1.5e-1"), (PLACES[3], "error", "2.50"), (PLACES[3], "k", "12"),
        ]  # fmt: skip

    @pytest.mark.parametrize(
        "content",
        [
            CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
            CLEAN.replace(",", "\t").encode("utf-16"),
            CLEAN.replace(",", ";").replace(".", ",") + ";;;\n",
            '"# Table 2, page 7",,,\n\n' + CLEAN.replace(",", ", ").replace("e-1, ", "e−1, –"),
            "sep=;\nTable 2: errors, and epochs\n" + CLEAN.replace(",", ";"),
            "page,problem,ν,ε,ID,Error,k\n7,Shaw,0,1e-2,SGD,1.5e-1\n7,shaw,0,0.05,landweber,2.50,12",
        ],
    )
    def test_a_file_as_people_save_it(self, content):
        assert self.numbers(content) == self.numbers(self.CLEAN)

    @pytest.mark.parametrize(
        ("content", "message"),
        [
            ("", "first row must name the columns"),
            ("id,eps\nsgd,1e-2", "holds no numbers"),
            ("id,eps,eror\nsgd,1e-2,1", "did you mean 'error'"),
            ("id,eps,k,k\nsgd,1e-2,1,2", "the column k is repeated"),
            ("id,error\nsgd,1", "line 2: eps is missing"),
            ("id,eps,error\nsdg,1e-2,1", "line 2: unknown id 'sdg'; did you mean 'sgd'"),
            ("id,eps,error\nsgd,1e-3,1", "line 2: unknown eps '1e-3'"),
            ("#\nid,eps,error\nsgd,1e-2,nan", "line 3: error: expected a positive number"),
            ("id,eps,error\nsgd,1e-2,1,5", "line 2: there are more values than columns"),
            ("id,eps,k\nsgd,1e-2,1\nsgd,0.01,2", "line 3: an earlier row"),
        ],
    )
    def test_a_wrong_file_is_explained(self, content, message):
        with pytest.raises(sgdip.InputError, match=f"paper.csv.*{message}"):
            self.numbers(content)

    def test_a_comma_before_thousands(self):
        assert self.numbers('eps,id,error,k\n5e-2,landweber,1.47e-1,"2,714"')[1].text == "2714"

    def test_a_missing_file_stops_the_run_before_any_work(self):
        with pytest.raises(sgdip.InputError, match=r"nowhere\.csv"):
            invoke("run", write_config(published="nowhere.csv"))
        assert not Path("results").exists()


def test_a_referee_scores_another_paper():
    """The paper took other row indices, and misprinted two numbers."""
    theirs = sgdip.run(SMALL | {"seed": 7}).table
    theirs = theirs.assign(error=(theirs["error"] * [1, 1, 100, 1]).map(scientific), k=theirs["k"] + [0, 0, 0, 5])
    theirs[["eps", "id", "error", "k"]].assign(note=["", "", "", "<b>off by five"]).to_csv("paper.csv", index=False)
    assert "8 printed numbers: 3 exact" in invoke("run", write_config(published="paper.csv"))
    Path("paper.csv").rename("gone.csv")  # the report needs only the result's folder
    assert "2 differ" in invoke("report")
    scores = pd.read_csv("results/scorecard.csv")
    differing = scores[scores["verdict"] == "differs"]
    assert differing[["id", "quantity"]].to_numpy().tolist() == [["sgd", "error"], ["landweber", "k"]]
    assert differing["cause"].tolist() == ["a misprinted exponent: the digits fit", "<b>off by five"]
    sampled = scores[scores["sampled"] & (scores["low"] > 0)]
    np.testing.assert_allclose(sampled["allowed"], np.log(sampled["high"] / sampled["low"]) / 2, atol=1e-4)
    assert "&lt;b&gt;off by five" in Path("results/report.html").read_text(encoding="utf-8")
    Path("gone.csv").rename("paper.csv")
    assert "scorecard: agrees" in invoke("check", "small.yaml")
    assert "Against the paper" not in invoke("run", "small.yaml", "--set", "problem.n=16")


def test_a_paper_with_no_sampled_number():
    Path("paper.csv").write_text("id,k\nlandweber,12\n")
    write_config(eps=5e-2, methods="landweber", published="paper.csv")
    for command in ("run", "run", "check"):
        invoke(command, "small.yaml")
    assert "1 printed numbers" in invoke("report")


def test_the_report_repeats_a_bundled_table_that_lacks_its_ranges(monkeypatch):
    copy_stored("table1")
    stored = read_ranges(Path("results/table1"), read_result(Path("results/table1")))
    monkeypatch.setattr("sgdip.scorecard.study.ranges_of", lambda wanted, runner: [stored] * len(wanted))
    judged = invoke("report")
    Path("results/table1/ranges.csv").unlink()
    assert invoke("report") == "repeating table1, to judge its sampled numbers\n" + judged


class TestOnlyThePapersExperiment:
    def copy_of_table1(self, old="", new=""):
        text = bundled()["table1"].read_text(encoding="utf-8")
        assert old in text
        Path("table1.yaml").write_text(text.replace(old, new), encoding="utf-8")
        return expand(load("table1.yaml"))

    @pytest.mark.parametrize("name", bundled_tables())
    def test_each_bundled_table_is_pinned_to_its_config(self, name):
        assert printed_for(expand(load(name))) == (bundled_tables()[name], None)

    @pytest.mark.parametrize(
        "change", [("n: 1000", "n: 200"), ("0: 4c/n", "0: 2c/n"), ("seed: 0", "seed: 1"), ("runs: 100", "runs: 10")]
    )
    def test_a_changed_copy_is_not_scored(self, change):
        paper, reason = printed_for(self.copy_of_table1(*change))
        assert paper is None and "this is another" in reason

    @pytest.mark.parametrize("change", [("label: LM", "label: Landweber"), ("published:", "# published:")])
    def test_a_copy_that_only_looks_different_is(self, change):
        assert printed_for(self.copy_of_table1(*change)) == (bundled_tables()["table1"], None)

    def test_the_report_goes_by_the_stored_config(self):
        copy_stored("table1", "table2", "shb_figure1")
        shutil.copytree("results/table2", "results/backup")
        for name in ("table1", "shb_figure1"):
            info = json.loads((path := Path("results", name, "run.json")).read_text(encoding="utf-8"))
            info["config"]["problem"][0]["n"] = 200
            path.write_text(json.dumps(info))
        card = Scorecard.of(Path("results"))
        assert set(card.scores["table"]) == {"table2"} and set(card.unscored) == {"table1", "backup", "shb_figure1"}
        assert card.claims.empty


class TestClaims:
    def verdict(self, words, name, entry, change):
        """With `change` applied to the entry's curves."""
        result = read_result(ROOT / "results" / name)
        curves = result.curves.copy()
        own = curves["id"].str.contains(entry)
        curves.loc[own, "error"] = change(curves[own])
        judged = claims.judge_claims({name: replace(result, curves=curves)})
        return judged.loc[judged["claim"].str.contains(words), "verdict"].item()

    @pytest.mark.parametrize(
        ("words", "name", "entry", "change", "verdict"),
        [
            ("on a general A", "figure1", "tenth", lambda c: c["error"], "holds in part"),
            ("on a general A", "figure1", "tenth", lambda c: (1 + c["k"]) ** -1.8, "holds"),
            ("on a general A", "figure1", "tenth", lambda c: (1 + c["k"]) ** -1.0, "does not hold"),
            ("alike", "figure3", "rotated", lambda c: 9 * c["error"], "does not hold"),
            ("no early stop", "svrg_figure1", "rsvrg", lambda c: c["error"], "holds"),
            ("no early stop", "svrg_figure1", "rsvrg", lambda c: c["error"] * (1 + c["k"]), "does not hold"),
            ("removes", "shb_figure2", "dp", lambda c: c["error"], "holds"),
            ("removes", "shb_figure2", "dp", lambda c: c["error"] * (1 + c["k"] * (c["eps"] == 0.1)), "holds in part"),
            ("oscillation", "shb_figure3", "shb", lambda c: c["error"] * (1 + 9 * (c.index % 2)), "does not hold"),
            ("entropy", "shb_figure4", "dp", lambda c: c["error"], "holds in part"),
        ],
    )
    def test_a_verdict_follows_the_curves(self, words, name, entry, change, verdict):
        assert self.verdict(words, name, entry, change) == verdict


@pytest.fixture(scope="module")
def card():
    return Scorecard.of(ROOT / "results")


class TestTheStoredResults:
    def test_the_stored_scorecard_and_the_readmes_tally_follow_from_them(self, card):
        assert all(holds(ROOT / "results" / name, text) for name, text in card.files().items())
        readme = " ".join((ROOT / "README.md").read_text("utf-8").replace("*", "").split())
        assert set(re.findall(r"\d+ printed numbers: [\w ,]*?\d+ differ", readme)) == {tally(card.scores)}
        assert set(re.findall(r"\d+ claims in words: [\w ,]*?\d+ do not hold", readme)) <= {card.claims_tally()}

    def test_the_two_known_errors_differ_and_no_error_of_the_sgd_paper(self, card):
        scores, errors = card.scores, card.scores.query("verdict == 'differs' and quantity == 'error'")
        assert len(scores) == 784 and len(card.claims) == len(claims.CLAIMS)
        assert scores.loc[~scores["sampled"], "verdict"].tolist() == ["exact"] * 240
        assert {("svrg_table1", 0, 1e-3, "svrg"), ("svrg_table2", 0, 5e-2, "sgd")} <= set(
            errors[["table", "nu", "eps", "id"]].itertuples(index=False, name=None)
        )
        assert errors["table"].str.startswith("svrg").all()

    def test_they_are_small_and_make_reproduce_would_not_draw_them_again(self):
        folders = [ROOT / "results" / name for name in bundled()]
        assert sum(path.stat().st_size for folder in folders for path in folder.iterdir()) < 10e6
        assert {json.loads((folder / "run.json").read_bytes()).get("drawn_by") for folder in folders} == {drawn_by()}

    def test_the_page_in_a_browser_as_narrow_as_a_phone(self):
        if not (chromium := shutil.which("chromium")) and not os.environ.get("CI"):
            pytest.skip("chromium is not installed")
        copy_stored(*bundled())
        page = reported_page()
        assert not re.search(r'(src|href)="(?!data:|#)|url\(|@import', page)
        assert set(re.findall(r'href="#(\w+)"', page)) <= set(re.findall(r' id="(\w+)"', page))
        measure = """<script>onload = () => { const d = frames[0].document;
            document.body.textContent = [d.documentElement.scrollWidth <= 375, d.querySelectorAll('td[title]').length,
                [...d.images].filter(image => image.naturalWidth).length].join(' ') }</script>"""
        Path("phone.html").write_text(
            f'<meta charset="utf-8"><iframe width="375" srcdoc="{html.escape(page)}"></iframe>{measure}', "utf-8"
        )
        flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
        flags += " --disable-component-update --disable-sync --user-data-dir=profile --dump-dom"
        flags += " --no-sandbox" * (os.geteuid() == 0)
        address = Path("phone.html").resolve().as_uri()
        done = subprocess.run([chromium, *flags.split(), address], capture_output=True, text=True, timeout=120)
        assert f"<body>true 784 {len(bundled()) + 1}" in done.stdout


def test_a_users_text_stays_text_on_the_page():
    awkward = r"<b>50% & more_ $x^{2 | [a](b) \end ~#é 日"
    sgdip.run(SMALL | {"title": awkward, "methods": [{"method": "landweber", "label": awkward}]}, out="results/a")
    page = reported_page()
    assert html.escape(awkward) in page and "<b>" not in page


def test_the_smallest_error_is_bold_on_the_page():
    table = sgdip.run(SMALL | {"table": {"bold": True}}, out="results/a").table
    assert re.findall("<b>(.*?)</b>", reported_page()) == table.groupby("eps")["error"].min().map(scientific).tolist()
