"""The command `sgdip new`."""

from pathlib import Path

from click.testing import CliRunner
from conftest import SMALL

from sgdip.cli.program import cli
from sgdip.config.expand import expand
from sgdip.config.model import bundled, load

QUICK = SMALL | {"eps": 1e-2, "engine": "numpy", "max_epochs": 20}


def cells(*methods, overrides=(), **changes):
    return expand(load(QUICK | {"methods": list(methods)} | changes, overrides)).cells


def test_new_writes_a_config_and_overwrites_none():
    def new(*words):
        return CliRunner().invoke(cli, ["new", *words])

    assert new("mine").exit_code == new("copy.yaml", "--from", "table1").exit_code == 0
    assert expand(load("mine.yaml")).cells and Path("copy.yaml").read_bytes() == bundled()["table1"].read_bytes()
    assert "this file exists" in str(new("copy").exception)
    assert "did you mean 'stopping'" in str(new("other", "--from", "stoping").exception)
    assert Path("copy.yaml").read_bytes() == bundled()["table1"].read_bytes() and not Path("other.yaml").exists()
