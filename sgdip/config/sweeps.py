"""The entries of `methods`: their keys, their sweeps, and their values that depend on the cell."""

import hashlib
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

from sgdip.common.errors import unknown
from sgdip.common.spec import Spec, fold
from sgdip.config.model import Config, Loaded, RunKeys, Sweep
from sgdip.config.overrides import with_keys
from sgdip.config.presentation import Heading, Variant
from sgdip.config.source import Keys, Source
from sgdip.methods import METHODS
from sgdip.methods.prepared import parameter_name
from sgdip.problems import PROBLEMS

_PLACEHOLDER = re.compile(r"\{([\w.]+)\}")  # in an id, a label or a panel: `{alpha}`
_LONGEST_LIST = 8  # a longer one, such as an x0, is named by a hash


@dataclass(frozen=True)
class Entry:
    """An entry of `methods`, with one value of each key that it sweeps."""

    heading: Variant
    name: str  # its id, without the swept values that were appended
    keys: dict[Any, Any]  # the swept ones included
    swept: dict[str, Any]


def part(keys: Mapping[Any, Any], model: type[Spec]) -> dict[str, Any]:
    return {key: value for key, value in keys.items() if key in model.model_fields}


def written(source: Source, at: int, entry: Any) -> dict[Any, Any]:
    """The entry as keys with values, with its id and label filled in."""
    entry = {"method": entry} if isinstance(entry, str) else entry
    if not isinstance(entry, dict):
        raise source.error(("methods", at), "expected a method's name, or keys with values")
    sweeps_method = "method" in _sweep(source, at, entry)
    if "method" not in entry and not sweeps_method:
        for key in entry:
            _spelled(source, ("methods", at, key), key, None)
        raise source.error(("methods", at, "method"), "this key is required")
    name = "{method}" if sweeps_method else fold(str(entry["method"]))
    return {"id": name, "label": entry.get("id", name)} | entry


def size(source: Source, at: int, entry: dict[Any, Any]) -> int:
    """How many combinations the entry's sweep has."""
    return math.prod(map(len, _sweep(source, at, entry).values()))


def swept_out(source: Source, at: int, entry: dict[Any, Any]) -> Iterator[Entry]:
    """One entry for each combination. The last key of the sweep varies fastest."""
    sweep, here = _sweep(source, at, entry), ("methods", at)
    owns_sweep = _is_parameter("sweep", entry.get("method"))
    fixed = {key: value for key, value in entry.items() if key != "sweep" or owns_sweep}
    for values in product(*sweep.values()):
        chosen = dict(zip(sweep, values, strict=True))
        method = chosen.get("method", entry.get("method"))
        if fold(str(method)) not in METHODS:
            raise source.error((*here, "method"), unknown("method", method, METHODS))
        for key in fixed:
            _spelled(source, (*here, key), key, method)
        keys, swept = fixed, {}
        for key, value in chosen.items():
            first, *inner = key.split(".")
            _check_sweepable(source, (*here, "sweep", key), first, method)
            swept[".".join([_spelled(source, (*here, "sweep", key), first, method), *inner])] = value
            keys = _with_value(source, (*here, "sweep", key), keys, [first, *inner], value)
        yield Entry(*_heading(source, at, keys, swept), keys, swept)


def _check_sweepable(source: Source, place: Keys, key: str, method_name: Any) -> None:
    if key in (*Heading.model_fields, "versus", "sweep"):
        raise source.error(place, "this key cannot be swept")
    if key in Config.model_fields and key not in RunKeys.model_fields and not _is_parameter(key, method_name):
        advice = "noise.draws repeats it" if key in ("seed", "noise") else "problem, nu and eps take lists"
        raise source.error(place, f"this is a key of the whole experiment, where {advice}")


def _is_parameter(key: str, method_name: Any) -> bool:
    """Whether the method has a parameter of this name, which then keeps its own meaning."""
    method = METHODS.get(fold(str(method_name)))
    return method is not None and key in map(fold, method.model_fields)


def _sweep(source: Source, at: int, entry: dict[Any, Any]) -> dict[str, list[Any]]:
    if _is_parameter("sweep", entry.get("method")):
        return {}
    return source.validate(Sweep, part(entry, Sweep), ("methods", at)).sweep or {}


def _spelled(source: Source, place: Keys, key: Any, method_name: Any) -> str:
    """A key of an entry as the docs write it."""
    method = METHODS.get(fold(str(method_name)))
    models: list[type[Spec]] = [Heading, RunKeys, Sweep, *([method] if method else METHODS.values())]
    known = {fold(name): name for name in ["method", *(name for model in models for name in model.model_fields)]}
    if key not in known:
        raise source.error(place, unknown("key", key, known.values()))
    return str(known[key])


def _with_value(source: Source, place: Keys, node: dict[Any, Any], path: list[str], value: Any) -> dict[Any, Any]:
    """A copy of `node` that has a swept value, perhaps inside a key, as `stop.tau` is."""
    key, *inner = path
    if inner:
        return node | {key: _with_value(source, place, with_keys(node.get(key), key), inner, value)}
    if node.get(key) is not None:
        raise source.error(place, "this key is both set and swept")
    return node | {key: value}


def _heading(source: Source, at: int, keys: dict[Any, Any], swept: dict[str, Any]) -> tuple[Variant, str]:
    """With the swept values in place of `{key}`. Those that the id does not name are appended to it."""
    is_closed_form = parameter_name(METHODS[fold(keys["method"])]) is not None
    defaults = {"columns": ["error", "parameter"]} if is_closed_form else {}
    heading = source.validate(Heading, defaults | part(keys, Heading), ("methods", at))
    texts = {fold(key): as_text(value) for key, value in swept.items()}

    def filled(template: str) -> str:
        return _PLACEHOLDER.sub(lambda match: texts.get(fold(match[1]), match[0]), template)

    def missing_from(template: str) -> list[str]:
        return [key for key in swept if fold(key) not in map(fold, _PLACEHOLDER.findall(template))]

    name = filled(heading.id)
    variant = Variant(
        id=" ".join([name, *(f"{key}={texts[fold(key)]}" for key in missing_from(heading.id))]),
        label=filled(heading.label),
        panel=filled(heading.panel),
        columns=heading.columns,
        entry=at,
        swept=list(swept),
        unnamed=missing_from(f"{heading.label} {heading.panel}"),
    )
    return variant, name


def as_text(value: Any) -> str:
    """A value as a config writes it."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{as_text(key)}: {as_text(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list) and len(value) > _LONGEST_LIST:
        return f"[{len(value)} values {hashlib.sha256(repr(value).encode()).hexdigest()[:6]}]"
    if isinstance(value, list):
        return "[" + ", ".join(map(as_text, value)) + "]"
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    return f"{value:.15g}" if isinstance(value, float) else str(value)


def select(loaded: Loaded, value: Any, cell: Mapping[str, Any], keys: Keys) -> Any:
    """Resolve `{0: a, 1: b}` by ν, `{shaw: a, …}` by problem, and `{eps: {…}}` by ε or by a swept key.

    `cell` holds its problem, nu, eps and swept values.
    """
    if not isinstance(value, dict) or not value:
        return value
    names = {fold(spec.shown_name()) for spec in loaded.config.problem}
    if len(value) == 1 and (by := next(iter(value))) in cell and isinstance(value[by], dict):
        value, keys = value[by], (*keys, by)
    elif all(_number(key) is not None for key in value):
        by = "nu"
    elif names & value.keys() or value.keys() <= PROBLEMS.keys():
        by = "problem"
    else:
        return {key: select(loaded, item, cell, (*keys, key)) for key, item in value.items()}
    for key, item in value.items():
        if comparable(key) == comparable(cell[by]):
            return select(loaded, item, cell, (*keys, key))
    raise loaded.source.error(keys, f"there is no value for {by} = {as_text(cell[by])}")


def comparable(value: Any) -> Any:
    """The same for 0.01, "0.01" and "1e-2"."""
    return fold(as_text(value)) if (number := _number(value)) is None else number


def _number(key: Any) -> float | None:
    try:
        return float(key)
    except (TypeError, ValueError, OverflowError):
        return None
