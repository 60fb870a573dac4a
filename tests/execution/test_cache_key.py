"""A cell is taken from the cache only if nothing that its numbers depend on has changed.

In each case a user's measure gives a number that comes from somewhere else. The test changes it there, and runs again.
"""

import importlib
import os
import sys
from pathlib import Path
from textwrap import dedent
from typing import Any, ClassVar

import numpy as np
import pydantic
import pytest
from support.cache import cached_cells

import sgdip
from sgdip.common import code_origin
from sgdip.config.expand import expand
from sgdip.config.model import load
from sgdip.execution.cache_key import NOT_CACHED, key_of
from sgdip.methods import METHODS
from sgdip.stopping import STOPS

BRIEF = {"rule": "fixed", "epochs": 2}
CONFIG = {"problem": {"name": "gravity", "n": 8}, "eps": 0.05, "runs": 2, "engine": "numpy"}
MEASURED = CONFIG | {"measures": "mine", "methods": {"method": "landweber", "stop": BRIEF}}
PREAMBLE = "import functools, importlib.util, os, pathlib, sys\nimport numpy as np, sgdip\n"


@pytest.fixture(autouse=True)
def forget_modules(monkeypatch, tmp_path):
    """Give a function that forgets the modules of the test's folder, as a new process would."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def forget():
        for name, module in list(sys.modules.items()):
            if str(vars(module).get("__file__") if module else "").startswith(str(tmp_path)):
                del sys.modules[name]
        importlib.invalidate_caches()
        code_origin.installation_of.cache_clear()
        code_origin._locations.cache_clear()

    yield forget
    forget()


def measured(plugin):
    Path("plugin.py").write_text(PREAMBLE + dedent(plugin) + "\nsgdip.register_measure('mine')(mine)\n")
    return sgdip.run(MEASURED | {"plugins": "plugin.py"}).table["mine"][0]


def write_sources(value, monkeypatch):
    Path("value.txt").write_text(str(value))
    Path("helper.py").write_text(f"F = {value}\ndef f():\n    return F\ndef g():\n    return {value}\n")
    Path("colorsys.py").write_text(f"def g():\n    return {value}\n")
    monkeypatch.setenv("VALUE", str(value))
    monkeypatch.setattr(sys, "argv", ["script", str(value)])


READ = "F = float(open('value.txt').read())\n"
FROM_FILE = """
spec = importlib.util.spec_from_file_location("{name}", "helper.py")
module = importlib.util.module_from_spec(spec)
spec.loader.exec_module(module)
mine = module.g
"""
TRACEABLE = {
    "global": READ + "def mine(): return F",
    "global of a helper": READ + "def inner(): return F\ndef mine(): return [inner() for _ in 'a'][0]",
    "closure": READ + "def outer(v): return lambda: v\nmine = outer(F)",
    "default": READ + "def mine(v=F): return v",
    "keyword default": READ + "def mine(*, v=F): return v",
    "attribute of a function": READ + "def mine(): return mine.v\nmine.v = F",
    "partial": READ + "mine = functools.partial(lambda v, k: v, F)",
    "memoised": READ + "@functools.cache\ndef inner(): return F\ndef mine(): return inner()",
    "vectorised": READ + "inner = np.vectorize(lambda v: v * F)\ndef mine(): return inner(1)",
    "middle of an array": READ + "W = np.zeros(5000)\nW[2500] = F\ndef mine(): return W.sum()",
    "sparse matrix": READ + "import scipy.sparse as sp\nW = sp.eye(3, format='csr') * F\ndef mine(): return W.data[0]",
    "set": READ + "S = {F, 'a'}\ndef mine(): return min(S - {'a'})",
    "class attribute": READ + "class C: v = 0\nC.v = F\ndef mine(): return C.v",
    "callable object": READ + "class C:\n  def __call__(self): return self.v\nmine = C()\nmine.v = F",
    "bound method": READ + "class C:\n  def get(self): return self.v\nc = C()\nc.v = F\nmine = c.get",
    "slots": READ + "class C: __slots__ = ['v']\nc = C()\nc.v = F\ndef mine(): return c.v",
    "hidden state": READ + "class C:\n  def __getstate__(self): return {}\nc = C()\nc.v = F\ndef mine(): return c.v",
    "dataclass": READ + "import dataclasses as d\n@d.dataclass\nclass C:\n  v: float\nc = C(F)\ndef mine(): return c.v",
    "named tuple": READ + "import typing\nclass C(typing.NamedTuple): v: float\nc = C(F)\ndef mine(): return c.v",
    "cycle": READ + "def a(n): return b(n - 1) if n else F\ndef b(n): return a(n)\ndef mine(): return b(1)",
    "imported value": "from helper import F\ndef mine(): return F",
    "imported function": "import helper\ndef mine(): return helper.g()",
    "global of an imported function": "from helper import f\ndef mine(): return f()",
    "whole module": "import helper\ndef mine(): return getattr(helper, 'F')",
    "importlib": "h = importlib.import_module('helper')\ndef mine(): return h.f()",
    "loaded from its file": FROM_FILE.format(name="unlisted"),
    "loaded under a standard name": FROM_FILE.format(name="math"),
    "loaded under sgdip's name": FROM_FILE.format(name="sgdip.methods.sgd"),
    "named like a standard module": "sys.modules.pop('colorsys', 0)\nimport colorsys\ndef mine(): return colorsys.g()",
    "environment at import": "F = float(os.environ['VALUE'])\ndef mine(): return F",
    "command line": "def mine(): return float(sys.argv[1])",
    "libraries": READ
    + "import math, scipy.linalg, scipy.special, yaml\ndef mine():\n  from scipy.linalg import norm\n"
    + "  print(end='', file=sys.stderr)\n  return norm([F]) * math.exp(scipy.special.erf(0)) * yaml.safe_load('1')",
}
UNTRACEABLE = {
    "file read in the function": "def mine(): return float(open('value.txt').read())",
    "file read by NumPy": "def mine(): return np.loadtxt('value.txt')",
    "reader under another name": "from numpy import loadtxt as get\ndef mine(): return get('value.txt')",
    "path": "P = pathlib.Path('value.txt')\ndef mine(): return float(getattr(P, 'read_text')())",
    "environment": "def mine(): return float(os.environ['VALUE'])",
    "import in the function": "def mine():\n  import helper\n  return helper.F",
    "importlib in the function": "def mine(): return importlib.import_module('helper').F",
    "globals()": READ + "def mine(): return globals()['F']",
    "eval": READ + "def mine(): return eval('F')",
    "exec": READ + "exec(f'def mine(): return {F}')",
    "ufunc of a function": READ + "inner = np.frompyfunc(lambda v: F, 1, 1)\ndef mine(): return inner(0)",
    "generator": READ + "def values():\n  while True: yield F\nG = values()\ndef mine(): return next(G)",
    "changes what it reads": READ + "seen = []\ndef mine():\n  seen.append(F)\n  return seen[0]",
}


@pytest.mark.parametrize("case", [*TRACEABLE, *UNTRACEABLE])
def test_a_changed_value_is_seen(case, monkeypatch, forget_modules):
    for value in (1, 20, 1):
        write_sources(value, monkeypatch)
        forget_modules()
        assert measured((TRACEABLE | UNTRACEABLE)[case]) == value
    assert len(cached_cells()) == (2 if case in TRACEABLE else 0)


def test_a_module_that_was_edited_after_its_import_does_not_spoil_the_next_process(monkeypatch, forget_modules):
    write_sources(1, monkeypatch)
    importlib.import_module("helper")
    write_sources(20, monkeypatch)
    assert measured(TRACEABLE["imported function"]) == 1
    forget_modules()
    assert measured(TRACEABLE["imported function"]) == 20


def test_a_package_that_is_installed_again_under_its_old_version(monkeypatch, forget_modules):
    module = Path("site-packages/installed.py").absolute()
    module.parent.mkdir()
    monkeypatch.syspath_prepend(module.parent)
    plugin = "import installed\ninstalled.SCALE = {scale}\ndef mine(): return installed.g()"
    for value, scale in ((1, 1), (2, 1), (2, 1), (2, 3)):
        module.write_text(f"__version__ = '1.0'\nSCALE = 1\ndef g():\n    return SCALE * {value}\n")
        os.utime(module, (value, value))
        forget_modules()
        assert measured(plugin.format(scale=scale)) == scale * value
    assert len(cached_cells()) == 3
    module.touch()  # now the code in memory need not be the file's
    forget_modules()
    measured(plugin.format(scale=1))
    assert len(cached_cells()) == 3


def errors(**entry):
    return sgdip.run(CONFIG | {"methods": {"method": "mine", "stop": BRIEF} | entry}).table["error"].tolist()


def kaczmarz(factor):
    return lambda self, x, A, y, eta: x - factor * eta * A.T @ (A @ x - y)


def register_by_type(factor):
    sgdip.register_method("mine")(type("Mine", (sgdip.RowAction,), {"update": kaczmarz(factor)}))


def test_classes_that_type_makes_are_told_apart():
    register_by_type(1)
    short = errors()
    register_by_type(20)
    assert errors() < short


def test_a_class_attribute_that_is_assigned_between_runs():
    @sgdip.register_method("mine")
    class Mine(sgdip.RowAction):
        factor: ClassVar[float] = 1

        def update(self, x, A, y, eta):
            return x - self.factor * eta * A.T @ (A @ x - y)

    short = errors()
    Mine.factor = 20
    assert errors() < short and len(cached_cells()) == 2


@pytest.mark.parametrize("hidden", [{"repr": False}, {"exclude": True}])
def test_a_field_that_is_hidden_from_repr_or_dump(hidden):
    @sgdip.register_method("mine")
    class Mine(sgdip.RowAction):
        factor: float = pydantic.Field(1, **hidden)

        def update(self, x, A, y, eta, factor):
            return x - factor * eta * A.T @ (A @ x - y)

        def __repr__(self):
            return "Mine"

    swept = errors(sweep={"factor": [1, 20]})
    register_by_type(20)
    assert swept[0] > swept[1] == errors()[0]


def test_methods_that_print_alike_are_validated_apart():
    @sgdip.register_method("mine")
    class Mine(sgdip.RowAction):
        odd: bool = pydantic.Field(False, repr=False)

        def update(self, x, A, y, odd):
            return np.sort(x) if odd else x - 0.01 * A.T @ (A @ x - y)

    config = CONFIG | {"nu": [0, 1], "methods": {"method": "mine", "odd": {0: False, 1: True}}}
    with pytest.warns(UserWarning):
        assert [cell.job.traits.eager for cell in expand(load(config)).cells] == [False, True]


def job_of(**entry):
    return expand(load(CONFIG | {"methods": entry})).cells[0].job


def test_arrays_in_a_field_count_with_their_shape_and_type():
    @sgdip.register_method("mine")
    class Mine(sgdip.SGD):
        weights: Any = None

    def key(weights):
        job = job_of(method="mine")
        object.__setattr__(job, "method", job.method.model_copy(update={"weights": weights}))
        return key_of("", job)

    zeros = np.zeros(5000)
    arrays = [zeros, np.eye(1, 5000, 2500)[0], zeros.reshape(50, 100), zeros.astype(int), np.ma.masked_equal(zeros, 0)]
    assert key(zeros) == key(zeros.copy()) and len(set(map(key, arrays))) == len(arrays)


def test_an_assignment_to_a_built_in_class_is_seen(monkeypatch):
    before = key_of("", job_of(method="sgd"))
    monkeypatch.setattr(sgdip.SGD, "update", kaczmarz(2), raising=False)
    assert key_of("", job_of(method="sgd")) != before


def test_every_built_in_method_and_stop_can_be_cached():
    job = job_of(method="sgd")
    for part, classes in (("method", METHODS), ("stop", STOPS)):
        for name, cls in classes.items():
            object.__setattr__(job, part, cls.model_construct())
            assert not key_of("", job).startswith(NOT_CACHED), name


FURTHER_KEYS = """
@sgdip.register_stop("mine")
def stop(k, after=1.0):
    return k >= after * {stop}

@sgdip.register_noise("mine")
def noise(y, eps, share=1.0):
    return y + share * {noise} * eps
"""


def test_the_keys_and_the_code_of_a_stop_and_of_a_noise():
    def table(after=2, share=1, stop=1, noise=1):
        Path("plugin.py").write_text(PREAMBLE + FURTHER_KEYS.format(stop=stop, noise=noise))
        entry = {"method": "landweber", "stop": {"rule": "mine", "after": after}}
        config = CONFIG | {"plugins": "plugin.py", "noise": {"kind": "mine", "share": share}, "methods": entry}
        return sgdip.run(config).table.iloc[0]

    assert [table()["k"], table(after=3)["k"], table(stop=2)["k"]] == [2, 3, 4]
    assert [table(share=2)["delta"], table(noise=3)["delta"]] == pytest.approx(table()["delta"] * np.array([2, 3]))
    assert len(cached_cells()) == 5
