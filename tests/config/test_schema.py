"""The JSON Schema that editors check a config by."""

import json

import jsonschema
import pytest
import yaml
from conftest import ROOT, SMALL

from sgdip.config.model import bundled
from sgdip.config.schema import schema


@pytest.fixture(scope="module")
def validator():
    return jsonschema.Draft202012Validator(schema())


def test_the_stored_schema_is_current(validator):
    stored = json.loads((ROOT / "configs" / "schema.json").read_text())
    assert stored == json.loads(json.dumps(validator.schema)), "run `make schema`"


def test_it_fits_the_bundled_configs(validator):
    for path in bundled().values():
        validator.validate(yaml.safe_load(path.read_text(encoding="utf-8")))


def test_it_refuses_a_wrong_key_or_value(validator):
    for wrong in ({"run": 3}, {"eps": "many"}, {"noise": {"sead": 1}}):
        assert not validator.is_valid(SMALL | wrong)


@pytest.mark.parametrize(
    ("built_in", "keys"),
    [
        ("sgd", lambda name: {"methods": [{"method": name, "share": 0}]}),
        ("oracle", lambda name: {"methods": [{"method": "sgd", "stop": {"rule": name, "share": 0}}]}),
        ("shaw", lambda name: {"problem": {"name": name, "share": 0}}),
        ("uniform", lambda name: {"noise": {"kind": name, "share": 0}}),
    ],
)
def test_only_a_plugins_piece_may_have_further_keys(built_in, keys, validator):
    assert validator.is_valid(SMALL | keys("mine")) and not validator.is_valid(SMALL | keys(built_in))
