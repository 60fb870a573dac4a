import pickle
from functools import partial
from typing import Annotated, Literal

import numpy as np
import pytest
from pydantic import Field

from sgdip import InputError
from sgdip.common.further_keys import FurtherKeys, SpecWithFurtherKeys
from sgdip.config.source import Source

WEIGHTS = np.ones(3)


def function(
    x, delta=None, share=0.1, M=3, flag=False, word="a", pair=(1, 2), weights=WEIGHTS, free=None, norm=np.linalg.norm,
    copy=1.0, size=2.0, _hidden=1, *, side: Literal["left", "right"] = "left", limit: "float | None" = 5,
    rate: Annotated[float, Field(gt=0)] = 1, odd: "Unknown" = 2.0,  # noqa: F821
):  # fmt: skip
    pass


class Mine(SpecWithFurtherKeys):
    runs: int = 1
    size: int = 7

    @classmethod
    def further_keys(cls, data):
        return FurtherKeys.of(function, taken=("x", "delta"))


def validated(**keys):
    source = Source.of("config", keys)
    return source.validate(Mine, source.data)


def test_only_the_given_keys_are_passed_with_the_types_of_their_defaults_or_annotations():
    spec = validated(runs=2, share=1, m="4", flag=True, word=5, pair=[3, 4.5], free=[True], copy=2, rate=0.5, odd=3)
    expected = {"share": 1.0, "M": 4, "flag": True, "word": "5", "pair": (3, 4.5), "free": [True], "copy": 2.0}
    assert repr(spec.keyword_arguments()) == repr(expected | {"rate": 0.5, "odd": 3.0})
    assert validated().keyword_arguments() == {}
    assert validated(share=None, limit=None, _hidden=2).keyword_arguments() == {"limit": None, "_hidden": 2}


def test_an_array_is_kept_as_plain_data_and_is_new_for_each_caller():
    spec = validated(weights=[1, 2.5])
    spec.keyword_arguments()["weights"][:] = 0
    assert spec.keyword_arguments()["weights"].tolist() == [1, 2.5]
    assert spec.model_dump(mode="json") == {"runs": 1, "size": 7, "weights": [1, 2.5]}
    assert {pickle.loads(pickle.dumps(spec))} == {spec} != {validated(weights=[1, 2])}


def test_an_argument_wins_over_a_field_of_its_name():
    spec = validated(size=0.5)
    assert (spec.size, spec.keyword_arguments()) == (7, {"size": 0.5})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"shar": 1}, "shar: unknown key 'shar'; did you mean 'share'"),
        ({"delta": 1}, "delta: unknown key"),
        ({"further_values": {}}, "unknown key"),
        ({"share": "much"}, "share: should be a valid number"),
        ({"share": True}, "share: true and false are not values"),
        ({"share": np.nan}, "share: should be a finite number"),
        ({"M": 2.5}, "m: should be a whole number like its default"),
        ({"side": "up"}, "side: should be 'left' or 'right'"),
        ({"rate": 0}, "rate: should be greater than 0"),
        ({"weights": ["a"]}, "weights: should be an array of numbers"),
        ({"pair": ["a"]}, "pair.0: should be a valid"),
        ({"norm": "max"}, "norm: a config cannot set this argument"),
        ({"free": len}, "free: "),
    ],
)
def test_a_wrong_value_is_refused_under_its_key(keys, message):
    with pytest.raises(InputError, match=message):
        validated(**keys)


def test_arguments_that_cannot_be_named_are_no_keys():
    def build(size=10, fixed=1, /, *rest, width=0.1, **others):
        pass

    assert list(FurtherKeys.of(build).parameters) == ["width"]
    assert list(FurtherKeys.of(partial(lambda size=1, a=1, b=2: 0, a=5), positional=1).parameters) == ["a", "b"]
    assert FurtherKeys.of(max).parameters == {}


def test_an_argument_that_differs_only_in_case_takes_no_others_key():
    keys = FurtherKeys.of(lambda n, k, N=1, K=2, m=3, M=4: 0, taken=("k",), reserved=("n",))
    assert list(keys.parameters) == ["k", "m"]
    assert keys.keyword_arguments(keys.validate({"k": 5})) == {"K": 5}
    with pytest.raises(ValueError, match="this may be m or M"):
        keys.validate({"m": 5})
