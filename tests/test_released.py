"""Programs that were written against a release keep their numbers."""

import json
import subprocess
import sys

import pytest
from conftest import DATA


def test_plugins_of_101873d():
    program = DATA / "released" / "program_101873d.py"
    found = json.loads(subprocess.check_output([sys.executable, program]))
    expected = json.loads(program.with_suffix(".json").read_text())
    for name, values in expected["sampled"].items():
        assert found["sampled"][name] == pytest.approx(values, rel=1e-8), name
    assert found["exact"] == pytest.approx(expected["exact"], rel=5e-3)  # the integrator's stated accuracy
