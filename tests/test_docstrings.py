"""The public names have whole docstrings, every example in the package runs, and docs/api.md is current."""

import dataclasses
import doctest
import importlib
import inspect
import re
import runpy
from types import SimpleNamespace

import pytest
from conftest import ROOT

import sgdip

api = SimpleNamespace(**runpy.run_path(str(ROOT / "docs" / "make_api.py")))
PUBLIC = {dotted_name: thing for name in sgdip.__all__ for dotted_name, thing in api.documented(name)}


def doctests():
    for path in sorted((ROOT / "sgdip").rglob("*.py")):
        if ">>> " in path.read_text(encoding="utf-8"):
            name = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
            found = doctest.DocTestFinder().find(importlib.import_module(name), globs={"__name__": "__main__"})
            yield from (test for test in found if test.examples)


DOCTESTS = {test.name: test for test in doctests()}


@pytest.mark.parametrize("name", DOCTESTS)
@pytest.mark.usefixtures("stock_figure")
@pytest.mark.filterwarnings("ignore::sgdip.common.errors.Note")
def test_an_example_gives_what_it_shows(name):
    report = []
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    assert runner.run(DOCTESTS[name], out=report.append).failed == 0, "".join(report)


def names_under(sections, *headings):
    terms = [term for heading in headings for term in api.terms_of(sections.get(heading, ""))]
    return {name.strip(" *") for term in terms for name in term.partition(" : ")[0].split(",")} - {""}


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_its_parameters_what_it_returns_and_an_example_that_is_run(name):
    thing = PUBLIC[name]
    sections = api.sections_of(thing)
    assert sections[""].strip() and ">>> " in sections.get("Examples", "")
    assert any(test.docstring == thing.__doc__ for test in DOCTESTS.values())
    if isinstance(thing, type):
        fields = {field.name for field in dataclasses.fields(thing)} if dataclasses.is_dataclass(thing) else set()
        inherited = {key for base in thing.__bases__ for key in getattr(base, "model_fields", ())}
        fields |= getattr(thing, "model_fields", {}).keys() - inherited
        assert fields - {"solutions"} <= names_under(sections, "Parameters", "Attributes")  # `iterate` gives those
    else:
        assert "Returns" in sections or "Yields" in sections
    if inspect.isroutine(thing):
        assert thing.__name__ == name.rpartition(".")[2]  # or `help` shows another name
        assert set(api.signature_of(thing).parameters) <= names_under(sections, "Parameters")


def test_ruff_checks_the_convention_wherever_a_public_name_is_defined():
    [listed] = re.findall(r'"!sgdip/\{(.*)\}\.py"', (ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    checked = {f"sgdip.{path}".replace("/", ".").removesuffix(".__init__") for path in listed.split(",")}
    assert {getattr(sgdip, name).__module__ for name in sgdip.__all__} <= checked


def test_the_reference_page_is_current():
    assert sorted(name for names in api.GROUPS.values() for name in names) == sorted(sgdip.__all__)
    assert api.PAGE.read_text(encoding="utf-8") == api.page(), "run `make api`"
