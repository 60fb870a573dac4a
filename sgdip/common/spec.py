"""The base of everything that a config describes: frozen, validated, and lenient about spelling only."""

import unicodedata
from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationInfo, model_validator
from pydantic_core import PydanticCustomError

from sgdip.common.errors import InputError, unknown

_SPELLED_OUT = str.maketrans({"ν": "nu", "ε": "eps", "α": "alpha", "β": "beta", "μ": "mu", "τ": "tau", "-": "_"})


def fold(word: Any) -> Any:
    """Return the plain spelling of a key or keyword: `Heavy-Ball` is `heavy_ball`, and `μ₀` is `mu0`."""
    if not isinstance(word, str):
        return word
    plain = unicodedata.normalize("NFKC", word).strip().lower().translate(_SPELLED_OUT)
    return "eps" if plain == "epsilon" else plain


def registered_name(kind: str, name: Any) -> str:
    """Return the folded name under which `register_KIND(name)` enters a user's piece."""
    if not isinstance(name, str) or not name.strip():
        raise InputError(f'register_{kind} needs a name, as in @sgdip.register_{kind}("mine")')
    return str(fold(name))


def _as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


# Annotations for a field: its value is folded; or one value stands for a list of one.
KEYWORD = BeforeValidator(fold)
ONE_OR_MANY = BeforeValidator(_as_list)


def bad_key(key: object, message: str) -> PydanticCustomError:
    """Return an error that a validator of a whole mapping raises to blame one of its keys."""
    return PydanticCustomError("bad_key", "{message}", {"key": key, "message": message})


def refuse_flags(key: object, value: Any, annotation: Any) -> None:
    """Refuse true and false for a key that is no flag. pydantic would take them for 1 and 0."""
    items = value if isinstance(value, list) else [value]
    if "bool" not in str(annotation) and any(isinstance(item, bool) for item in items):
        raise bad_key(key, "true and false are not values of this key")


class Spec(BaseModel):
    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        validate_default=True,  # a default and the same value written out then give one cache key
        defer_build=True,  # keeps the start of the command line quick
    )

    @model_validator(mode="before")
    @classmethod
    def __match_keys(cls, data: Any) -> Any:
        """Respell the keys as the fields are named. The mangled name keeps a user's subclass from replacing this."""
        if not isinstance(data, dict):
            return data
        names = {fold(name): name for name in cls.model_fields}
        matched = {}
        for key, value in data.items():
            name = names.get(fold(key))
            if name is None:
                raise bad_key(key, unknown("key", key, names.values()))
            refuse_flags(key, value, cls.model_fields[name].annotation)
            matched[name] = value
        return matched


def one_of(registry: Mapping[str, type[Spec]], tag: str, kind: str) -> BeforeValidator:
    """Return a validator for `word` or `{tag: word, ...}`, which uses the class that the registry has for the word.

    `kind` is what messages call the registry's entries, such as "stopping rule".
    """

    def choose(value: Any, info: ValidationInfo) -> Any:
        if value is None or isinstance(value, Spec):
            return value
        fields = {fold(key): item for key, item in value.items()} if isinstance(value, dict) else {tag: value}
        if tag not in fields:
            raise bad_key(tag, f"this key is required; choose from {', '.join(registry)}")
        word = fold(str(fields.pop(tag)))
        if word not in registry:
            raise bad_key(tag, unknown(kind, word, registry))
        return registry[word].model_validate(fields, context=info.context)

    return BeforeValidator(choose)
