import pytest

from sgdip.common.errors import InputError
from sgdip.common.signatures import names_to_bind


def test_a_default_is_replaced_only_by_a_name_that_is_always_passed():
    def function(x, delta, y=None, rng=None, own=3): ...

    assert names_to_bind(function, "mine", ["x", "y"], ["delta", "rng"]) == ("x", "delta", "y")


def test_an_unknown_argument_without_a_default_is_refused():
    with pytest.raises(InputError, match="mine: unknown argument 'delt'; did you mean 'delta'"):
        names_to_bind(lambda delt: None, "mine", ["x"], ["delta"])
