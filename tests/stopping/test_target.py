import pandas as pd
import pytest

import sgdip


def test_the_standard_error_is_the_scatter_of_the_error_over_seeds():
    entry = {"method": "sgd", "c0": "c/20", "stop": {"rule": "target", "factor": 1.5}}
    config = {"problem": {"name": "gravity", "n": 32}, "eps": 0.05, "runs": 20, "max_epochs": 3000, "methods": entry}
    table = pd.concat(sgdip.run(config | {"seed": seed}, jobs=1).table for seed in range(1, 21))
    assert table["stderr"].mean() == pytest.approx(table["error"].std(), rel=0.6)
