"""Every example in the README and the docs runs, and every link and key is there."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from conftest import ROOT, cli

from sgdip.common.columns import STEP_COLUMNS
from sgdip.config.model import Config, ProblemSpec, RunKeys, bundled
from sgdip.config.presentation import FigureSpec, Heading, TableSpec
from sgdip.folders.result_folder import read_result
from sgdip.methods import METHODS
from sgdip.problems import PROBLEMS
from sgdip.problems.noise import Noise
from sgdip.results.result import COLUMNS
from sgdip.show.table import as_text, lay_out
from sgdip.stopping import STOPS

PAGES = {path.name: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}
TEXTS = {name: path.read_text(encoding="utf-8") for name, path in PAGES.items()}
KEYED = [Config, ProblemSpec, Noise, RunKeys, Heading, TableSpec, FigureSpec, *METHODS.values(), *STOPS.values()]
# .ci/run does these from the wheel and the clone.
BY_CI = {"python3 -m venv .venv && . .venv/bin/activate", "pip install .", "sgdip run table1", "make test"}


def blocks(text):
    return re.findall(r"^```(\w+)\n(.*?)^```", text, flags=re.DOTALL | re.MULTILINE)


def assert_one_page(code):
    if not shutil.which("pdflatex") and not os.environ.get("CI"):
        pytest.skip("pdflatex is not installed")
    Path("paper.tex").write_text(code, encoding="utf-8")
    log = subprocess.check_output(["pdflatex", "-halt-on-error", "paper"], stdin=subprocess.DEVNULL)
    assert b"(1 page" in log and b"Overfull" not in log


# The examples of api.md are doctests, which test_docstrings.py runs.
@pytest.mark.parametrize("page", [name for name, text in TEXTS.items() if blocks(text) and name != "api.md"])
def test_examples_run(page):
    for language, code in blocks(TEXTS[page]):
        if named := re.match(r"# (\w+\.(yaml|py|csv|mplstyle))\n", code):
            assert code.count("\n") < 40
            Path(named[1]).write_text(code, encoding="utf-8")
        elif language == "python" and "dask_jobqueue" in code:  # needs SLURM, as its page says
            compile(code, page, "exec")
        elif language == "python":
            subprocess.run([sys.executable, "-c", code], check=True)
        elif language == "latex":
            assert_one_page(code)
        elif language == "sh":
            for words in (shlex.split(line, comments=True) for line in code.splitlines()):
                if words == ["make", "reproduce"]:
                    plan = subprocess.check_output(["make", "--dry-run", "reproduce"], cwd=ROOT, text=True)
                    assert set(bundled()) <= set(plan.split())
                elif " ".join(words) not in BY_CI:
                    assert words[0] == "sgdip"
                    cli(*words[1:])
        else:
            assert language == "text"


def test_the_example_plugin_is_shown_as_it_is():
    assert (ROOT / "docs" / "examples" / "polyak.py").read_text(encoding="utf-8") in TEXTS["extending.md"]


def test_links_lead_somewhere():
    for name, text in TEXTS.items():
        for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
            path = PAGES[name].parent / target if target else PAGES[name]
            assert path.exists(), (name, target)
            if anchor:
                headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8").lower(), flags=re.MULTILINE)
                assert anchor in [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]


def test_every_key_and_column_is_documented():
    manual = [text for name, text in TEXTS.items() if name != "api.md"]
    documented = set(re.findall(r"\w+", " ".join(re.findall("`(.*?)`", " ".join(manual)))))
    built_in = [model for model in KEYED if model.__module__.startswith("sgdip.")]
    keys = {key for model in built_in for key, field in model.model_fields.items() if not field.exclude}
    keys |= {key for recipe in PROBLEMS.values() for key in recipe.keys.parameters}
    assert {*keys, *COLUMNS, *STEP_COLUMNS} - documented == set()


def test_the_readme_shows_the_stored_results():
    table = as_text(lay_out(read_result(ROOT / "results" / "table1")))
    assert dict(blocks(TEXTS["README.md"]))["text"].removesuffix("…\n") in table
