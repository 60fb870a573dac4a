"""The file of a paper's printed numbers, and the experiment that it belongs to."""

import json
import shutil
from pathlib import Path

import pytest
from conftest import ROOT, write_config
from support.in_process import invoke

import sgdip
from sgdip.config.expand import expand
from sgdip.config.experiment import Place
from sgdip.config.model import bundled, load
from sgdip.scorecard.card import Scorecard
from sgdip.scorecard.printed import Published, bundled_tables, printed_for

pytestmark = pytest.mark.usefixtures("stock_figure")
PLACES = [Place("shaw", 0.0, eps, name) for eps in (0.01, 0.05) for name in ("sgd", "landweber")]


def copy_stored(*names):
    for name in names:
        shutil.copytree(ROOT / "results" / name, Path("results", name))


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


@pytest.fixture(scope="module")
def card():
    return Scorecard.of(ROOT / "results")
