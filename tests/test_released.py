"""Programs that were written against a release keep their numbers."""

import json
import subprocess
import sys

import pytest
from conftest import DATA


def found_and_expected(release):
    program = DATA / "released" / f"program_{release}.py"
    found = subprocess.check_output([sys.executable, program])
    return json.loads(found), json.loads(program.with_suffix(".json").read_text())


@pytest.mark.parametrize("release", ["ad51822", "e71cc72"])
def test_the_program_of_a_release(release):
    found, expected = found_and_expected(release)
    assert found["words"] == expected["words"]
    for name, values in expected["numbers"].items():
        assert found["numbers"][name] == pytest.approx(values, rel=1e-6, abs=1e-12), name
    for name, columns in expected["columns"].items():
        assert found["columns"][name][: len(columns)] == columns


def test_plugins_of_101873d():
    found, expected = found_and_expected("101873d")
    for name, values in expected["sampled"].items():
        assert found["sampled"][name] == pytest.approx(values, rel=1e-8), name
    assert found["exact"] == pytest.approx(expected["exact"], rel=5e-3)  # the integrator's stated accuracy
