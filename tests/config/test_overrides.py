"""Changing values with --set."""

import pytest
from support.clean_config import CLEAN, jobs

from sgdip import InputError
from sgdip.config.model import load


def test_overrides():
    sgd, svrg = jobs(CLEAN, "nu=1", "methods.sgd.c0.1=c/7", "methods.1.M=n", "methods.stop={rule: fixed, epochs: 2}")
    assert (sgd.nu, sgd.method.c0, svrg.method.M, sgd.stop.epochs, svrg.stop.epochs) == (1, "c/7", "n", 2, 2)
    assert jobs(CLEAN, "nu=0.5", "methods.sgd.c0.0.5=c/9")[0].method.c0 == "c/9"
    with pytest.raises(InputError, match="did you mean 'sgd'"):
        jobs(CLEAN, "methods.sdg.alpha=0")
    methods = load("table1", ["methods.sgd_alpha0.1.alpha=0.5"]).config.methods
    assert (methods[0]["alpha"], methods[1]["alpha"]) == (0, 0.5)
    with pytest.raises(InputError, match=r"--set run=3.*did you mean 'runs'"):
        jobs(CLEAN, "run=3")
