"""The further arguments of a registered function as config keys.

sgdip passes a registered stop, noise or problem the arguments that it asks for, such as `x` or `n`. Any further
argument that has a default is a config key: `def mine(x, share=0.1)` can be given `{rule: mine, share: 0.2}`.

`FurtherKeys` reads these keys from the signature, and `SpecWithFurtherKeys` accepts them beside its own. A value is
kept as plain data, so that it can go into run.json and into a cell's cache key. Only the keys that a config gives are
kept and passed on. A default is therefore never validated, converted or copied, whatever it is.
"""

import inspect
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, NoReturn

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    JsonValue,
    PlainSerializer,
    SerializerFunctionWrapHandler,
    TypeAdapter,
    create_model,
    model_serializer,
    model_validator,
)
from pydantic.json_schema import SkipJsonSchema

from sgdip.common.errors import unknown
from sgdip.common.signatures import parameters_of
from sgdip.common.spec import ONE_OR_MANY, Spec, bad_key, fold, refuse_flags


@dataclass(frozen=True, eq=False)
class FurtherKeys:
    """The arguments of one function that a config may set."""

    parameters: dict[str, inspect.Parameter] = field(default_factory=dict)  # by the folded spelling of their names

    @classmethod
    def of(
        cls,
        function: Callable[..., Any],
        taken: Collection[str] = (),
        positional: int = 0,
        reserved: Collection[str] = (),
    ) -> "FurtherKeys":
        """Read the keys from the signature of `function`.

        sgdip itself passes the arguments named in `taken`, and the first `positional` ones, so these are no keys.
        The `reserved` keys keep their meaning in the config, so an argument that is spelled like one keeps its default.
        """
        try:
            declared = parameters_of(function)[positional:]
        except (TypeError, ValueError):  # a compiled function may have no signature
            return cls()
        parameters: dict[str, inspect.Parameter] = {}
        for parameter in declared:
            can_be_named = parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY)
            key = fold(parameter.name)
            if not can_be_named or parameter.default is parameter.empty or parameter.name in taken or key in reserved:
                continue
            if key in parameters:
                annotation = _refusing(f"keys ignore case, so this may be {parameters[key].name} or {parameter.name}")
            else:
                annotation = _evaluated(parameter.annotation, function)
            parameters[key] = parameter.replace(annotation=annotation)
        return cls(parameters)

    def validate(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Check the values of a config, whose keys are folded, and return them as plain data.

        A null stands for the default, unless the argument's annotation allows None.
        """
        values = {}
        for key, value in given.items():
            type_name = str(_type_of(self.parameters[key]))
            allows_none = "None" in type_name or "Optional" in type_name
            if value is None and not allows_none:
                continue
            if "JsonValue" not in type_name:  # which stands for any plain data
                refuse_flags(key, value, type_name)
            values[key] = value
        if not values:
            return {}
        return _model_of(self).model_validate(values).model_dump(mode="json", by_alias=True, exclude_unset=True)

    def keyword_arguments(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Turn validated plain data into new Python objects, such as arrays, under the function's own names."""
        if not values:
            return {}
        model = _model_of(self).model_validate(values)
        return {self.parameters[key].name: getattr(model, _field_name(key)) for key in values}

    def json_schema(self) -> dict[str, Any]:
        """Return the JSON Schema of each key, for editors."""
        return dict(_model_of(self).model_json_schema()["properties"])


class SpecWithFurtherKeys(Spec):
    """A spec that also takes the further keys of the function that it names.

    A subclass says in `further_keys` which they are. Where one of them is spelled like a field, the function gets it.
    """

    further_values: SkipJsonSchema[dict[str, Any]] = Field(default={}, exclude=True)

    @classmethod
    def further_keys(cls, data: Mapping[str, Any]) -> FurtherKeys:
        """Return the keys of the function that `data` names. `data` has folded keys, and is not yet validated."""
        raise NotImplementedError

    def keyword_arguments(self) -> dict[str, Any]:
        """Return the arguments that the config gives the function."""
        if not self.further_values:
            return {}
        return self.further_keys(vars(self)).keyword_arguments(self.further_values)

    @model_validator(mode="before")
    @classmethod
    def __take_further_keys(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        folded = {fold(key): value for key, value in data.items()}
        further = cls.further_keys(folded)
        own_names = [name for name, declared in cls.model_fields.items() if not declared.exclude]
        for key in folded:
            if key not in further.parameters and key not in map(fold, own_names):
                raise bad_key(key, unknown("key", key, dict.fromkeys([*own_names, *further.parameters])))
        given = {key: value for key, value in folded.items() if key in further.parameters}
        own = {key: value for key, value in folded.items() if key not in given}
        return own | {"further_values": further.validate(given)}

    @model_serializer(mode="wrap")
    def __as_written(self, serialise: SerializerFunctionWrapHandler) -> Any:
        return serialise(self) | self.further_values

    def __hash__(self) -> int:
        return hash(type(self))  # the values may be lists, which have no hash


def _evaluated(annotation: Any, function: Callable[..., Any]) -> Any:
    """Evaluate an annotation that is text, as all are under `from __future__ import annotations`."""
    if not isinstance(annotation, str):
        return annotation
    try:
        return eval(annotation, getattr(inspect.unwrap(function), "__globals__", {}))  # as `typing` does
    except Exception:  # it may name what only a type checker imports, or be a remark
        return inspect.Parameter.empty


def _field_name(key: str) -> str:
    """Return a name that cannot hide an attribute of a pydantic model, as `copy` or `json` would."""
    return f"argument_{key}"


_CONFIG = ConfigDict(allow_inf_nan=False, coerce_numbers_to_str=True)


@lru_cache(maxsize=256)
def _model_of(keys: FurtherKeys) -> type[BaseModel]:
    fields: dict[str, Any] = {}
    for key, parameter in keys.parameters.items():
        fields[_field_name(key)] = (_type_of(parameter), Field(default=None, alias=key))
    return create_model("FurtherKeys", __config__=_CONFIG, **fields)


def _type_of(parameter: inspect.Parameter) -> Any:
    """Return the annotation if it describes plain data, and otherwise the type of the default."""
    annotation = parameter.annotation
    if "ndarray" in str(annotation).lower():
        return _ARRAY
    if annotation not in (parameter.empty, Any, object):
        with suppress(Exception):  # pydantic has several ways of saying that it does not know a type
            TypeAdapter(annotation).json_schema()
            return annotation
    return _type_like(parameter.default)


def _type_like(default: Any) -> Any:
    if isinstance(default, bool | np.bool_):
        return bool
    if isinstance(default, int | np.integer):
        return Annotated[int, BeforeValidator(_refuse_fraction)]
    if isinstance(default, float | np.floating):
        return float
    if isinstance(default, str):
        return str
    if isinstance(default, Path):
        return Path
    if isinstance(default, np.ndarray):
        return _ARRAY
    if isinstance(default, list | tuple | range):
        return _sequence_like(default)
    if isinstance(default, dict):
        return dict[str, JsonValue]
    if default is None:
        return JsonValue
    return _refusing("a config cannot set this argument, since its default is not a number, a text or a list")


def _sequence_like(default: Collection[Any]) -> Any:
    holds_numbers = len(default) > 0 and all(type(item) in (int, float) for item in default)
    item: Any = int | float if holds_numbers else JsonValue
    sequence = list[item] if isinstance(default, list) else tuple[item, ...]
    return Annotated[sequence, ONE_OR_MANY]


def _refuse_fraction(value: Any) -> Any:
    if isinstance(value, float) and not value.is_integer():
        raise ValueError(f"should be a whole number like its default, not {value}; a default such as 1.0 allows any")
    return value


def _refusing(reason: str) -> Any:
    """Return a type that has no valid value."""

    def refuse(value: Any) -> NoReturn:
        raise ValueError(reason)

    return Annotated[Any, BeforeValidator(refuse)]


def _as_array(values: list[Any]) -> Any:
    with suppress(ValueError):  # its rows differ in length
        array = np.array(values)
        if array.dtype.kind in "if" and np.isfinite(array).all():
            return array
    raise ValueError("should be an array of numbers")


_ARRAY = Annotated[list[Any], ONE_OR_MANY, AfterValidator(_as_array), PlainSerializer(np.ndarray.tolist)]
