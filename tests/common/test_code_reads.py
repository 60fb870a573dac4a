"""What a function reads beside its arguments."""

import builtins
import math

from sgdip.common.code_reads import globals_read


def test_a_value_that_was_put_among_the_builtins_is_read_like_a_global(monkeypatch):
    monkeypatch.setattr(builtins, "DAMPING", 0.5, raising=False)
    assert globals_read(lambda x: DAMPING * math.pi * len(x)) == {"DAMPING": 0.5, "math.pi": math.pi}  # noqa: F821
