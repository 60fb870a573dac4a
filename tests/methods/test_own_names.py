"""A user's class may use any name that sgdip uses inside."""

import ast
import sys

import numpy as np
import pytest
from conftest import ROOT
from pydantic import BaseModel, Field

import sgdip
from sgdip.methods import METHODS
from sgdip.methods.method import _DEFAULTS_TO_SET
from sgdip.rules.arguments import GIVEN

pytestmark = pytest.mark.filterwarnings("ignore:Field name")
FORMULAS = {"initial_state", "update", "full_pass", "output", "iterate", "step_sizes", "draws_rows"}


def inner_names():
    """Every function, field and attribute of the code that handles methods, and those of the releases before."""
    names = {"origin", "box", "key", "frequency", "rule", "constants", "symbols", "blocks", "follows_rule_of"}
    for folder in ("methods", "rules", "engines", "theory", "stopping", "cell", "solving"):
        for path in (ROOT / "sgdip" / folder).glob("*.py"):
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
                if isinstance(node, ast.FunctionDef | ast.Attribute | ast.AnnAssign):
                    names.add(getattr(node, "name", None) or getattr(node, "attr", None) or ast.unparse(node.target))
    names = {name for name in names if name.isidentifier() and not name.startswith(("_", "model_"))}
    return names - FORMULAS - set(dir(BaseModel))


class Rule(sgdip.RowAction):
    def update(self, x, A, y, eta):
        return x - eta * A.T @ (A @ x - y)


class Loop(sgdip.Method):
    draws_rows = True

    def iterate(self, A, y, rows):
        x = np.zeros(A.shape[1])
        for i in rows:
            yield (x := x - 0.1 * (A[i] @ x - y[i]) * A[i])


class Decaying(sgdip.SGD):
    def step_sizes(self, c0, k, n):
        return c0 / (1 + k / n)


def numbers(cls):
    sgdip.register_method("mine")(cls)
    study = {"problem": {"name": "shaw", "n": 32}, "eps": 0.05, "runs": 3, "max_epochs": 30, "methods": "mine"}
    tables = [sgdip.run(study, engine=engine).table for engine in ("auto", "exact")[: 1 + issubclass(cls, sgdip.SGD)]]
    data = sgdip.problem(study["problem"], eps=0.05)
    solved = sgdip.solve(data.A, data.y, "mine", noise_level=data.delta, epochs=20)
    return [*(table[["error", "k", "rank"]].values.tolist() for table in tables), solved.x.tolist(), solved.k]


@pytest.mark.parametrize("as_what", ["field", "helper"])
@pytest.mark.parametrize("base", [Rule, Loop, Decaying, METHODS["svrg"], METHODS["heavy_ball"]])
def test_the_numbers_stay_the_same(base, as_what):
    """A field with the name of a step size or a sampler sets that key, and the rule's arguments are taken."""
    names = inner_names() - set(GIVEN) - set(_DEFAULTS_TO_SET)
    if not issubclass(base, Rule):  # these are the built-in method's own parameters
        names -= base.model_fields.keys() - Rule.model_fields.keys() | ({"step"} if base is Decaying else set())
    assert {"step_size", "start", "schedule", "box", "epoch", "plan", "bounds", "x0", "average"} <= names
    if as_what == "field":
        members = dict.fromkeys(names, 7.5) | {"__annotations__": dict.fromkeys(names, float)}
    else:
        members = dict.fromkeys(names, lambda self: 7.5)
    plain, crowded = (type("Mine", (base,), own | {"__module__": __name__}) for own in ({}, members))
    assert numbers(crowded) == numbers(plain)


def test_a_users_class_inherits_only_its_formulas():
    inherited = {name for name in dir(sgdip.RowAction) if not name.startswith("_")} - set(dir(BaseModel))
    assert inherited == FORMULAS - {"step_sizes"}


def test_a_redeclared_key_sets_its_default_and_is_validated():
    class Cyclic(Rule):
        sampler: str = "cyclic"
        batch: int = 4

    class Odd(Rule):
        sampler: str = "mine"

    data = sgdip.problem({"name": "shaw", "n": 16}, eps=0.05)
    for name, cls in {"rule": Rule, "cyclic": Cyclic, "odd": Odd}.items():
        sgdip.register_method(name)(cls)
    by_default, by_keys = (
        sgdip.solve(data.A, data.y, name, stop="fixed", epochs=3, **keys).x
        for name, keys in (("cyclic", {}), ("rule", {"sampler": "cyclic", "batch": 4}))
    )
    assert (by_default == by_keys).all()
    with pytest.raises(sgdip.InputError, match=r"sampler: .*not 'mine'; the field of Odd sets this key"):
        sgdip.solve(data.A, data.y, "odd")


@pytest.mark.skipif(sys.version_info < (3, 14), reason="annotations are lazy from Python 3.14 on")
def test_an_annotation_may_name_what_does_not_exist():
    class Typed(sgdip.RowAction):
        def update(self, x: Absent, A, y, eta) -> Absent:  # noqa: F821
            return x - eta * A.T @ (A @ x - y)

    assert numbers(Typed) == numbers(Rule)


def test_a_field_that_is_hidden_from_repr_keeps_its_own_constants():
    class Quiet(METHODS["sart"]):
        batch: int = Field(default=2, repr=False)

    sgdip.register_method("quiet")(Quiet)
    entries = [
        {"method": name, "sweep": {"batch": [2, 8]}, "stop": {"rule": "fixed", "epochs": 2}}
        for name in ("quiet", "sart")
    ]
    errors = sgdip.run({"problem": {"name": "shaw", "n": 16}, "eps": 0.05, "methods": entries}).table["error"]
    assert errors[:2].tolist() == errors[2:].tolist()
