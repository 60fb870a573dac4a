"""The papers' claims in words."""

from dataclasses import replace

import pytest
from conftest import ROOT

from sgdip.folders.result_folder import read_result
from sgdip.scorecard import claims

pytestmark = pytest.mark.usefixtures("stock_figure")


class TestClaims:
    def verdict(self, words, name, entry, change):
        """With `change` applied to the entry's curves."""
        result = read_result(ROOT / "results" / name)
        curves = result.curves.copy()
        own = curves["id"].str.contains(entry)
        curves.loc[own, "error"] = change(curves[own])
        judged = claims.judge_claims({name: replace(result, curves=curves)})
        return judged.loc[judged["claim"].str.contains(words), "verdict"].item()

    @pytest.mark.parametrize(
        ("words", "name", "entry", "change", "verdict"),
        [
            ("on a general A", "figure1", "tenth", lambda c: c["error"], "holds in part"),
            ("on a general A", "figure1", "tenth", lambda c: (1 + c["k"]) ** -1.8, "holds"),
            ("on a general A", "figure1", "tenth", lambda c: (1 + c["k"]) ** -1.0, "does not hold"),
            ("alike", "figure3", "rotated", lambda c: 9 * c["error"], "does not hold"),
            ("no early stop", "svrg_figure1", "rsvrg", lambda c: c["error"], "holds"),
            ("no early stop", "svrg_figure1", "rsvrg", lambda c: c["error"] * (1 + c["k"]), "does not hold"),
            ("removes", "shb_figure2", "dp", lambda c: c["error"], "holds"),
            ("removes", "shb_figure2", "dp", lambda c: c["error"] * (1 + c["k"] * (c["eps"] == 0.1)), "holds in part"),
            ("oscillation", "shb_figure3", "shb", lambda c: c["error"] * (1 + 9 * (c.index % 2)), "does not hold"),
            ("entropy", "shb_figure4", "dp", lambda c: c["error"], "holds in part"),
        ],
    )
    def test_a_verdict_follows_the_curves(self, words, name, entry, change, verdict):
        assert self.verdict(words, name, entry, change) == verdict
