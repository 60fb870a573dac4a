"""The entries of `methods`: their keys, their sweeps, and their values that depend on the cell.

`sweep` turns one entry into a *variant* for each combination of its values, and each variant has its own row of the
table. `tune` gives a variant several *candidates*, of which each cell keeps the best. Throughout, `at` is an entry's
position in `methods`, and a `verb` is one of the keys `sweep` and `tune`.
"""

import hashlib
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

from sgdip.common.errors import unknown
from sgdip.common.expression import parse
from sgdip.common.spec import Spec, fold
from sgdip.config.model import Config, Loaded, RunKeys, Sweep
from sgdip.config.overrides import with_keys
from sgdip.config.presentation import Heading, Variant
from sgdip.config.source import Keys, Source
from sgdip.methods import METHODS
from sgdip.methods.prepared import parameter_name
from sgdip.problems import PROBLEMS

_PLACEHOLDER = re.compile(r"\{([\w.]+)\}")  # in an id, a label or a panel: `{alpha}`
_PARTICIPLES = {"sweep": "swept", "tune": "tuned"}
_ALSO_ORDINARY_WORDS = {"gaussian"}  # `{gaussian: 0.5}` selects by problem only if the config has that problem
_LONGEST_LIST = 8  # a longer one, such as an x0, is named by a hash


@dataclass(frozen=True)
class Candidate:
    """All the keys of an entry, with one value of each that it tunes."""

    keys: dict[Any, Any]
    tuned: dict[str, Any]
    at_end: tuple[str, ...]  # the tuned keys whose value is the first or the last of its list


@dataclass(frozen=True)
class Entry:
    """An entry of `methods`, with one value of each key that it sweeps."""

    heading: Variant
    name: str  # its id, without the swept values that were appended
    swept: dict[str, Any]
    candidates: list[Candidate]  # one, if it tunes nothing


def part(keys: Mapping[Any, Any], model: type[Spec]) -> dict[str, Any]:
    """Return those of the keys that belong to the model."""
    return {key: value for key, value in keys.items() if key in model.model_fields}


def written(source: Source, at: int, entry: Any) -> dict[Any, Any]:
    """Return an entry in its long form, as keys with values, with its id and label filled in."""
    entry = {"method": entry} if isinstance(entry, str) else entry
    if not isinstance(entry, dict):
        raise source.error(("methods", at), "expected a method's name, or keys with values")
    sweeps_method = "method" in _lists(source, at, entry, "sweep")
    if "method" not in entry and not sweeps_method:
        for key in entry:  # a misspelt `method` is the better thing to report
            _spelled(source, ("methods", at, key), key, None)
        raise source.error(("methods", at, "method"), "this key is required")
    name = "{method}" if sweeps_method else fold(str(entry["method"]))
    return {"id": name, "label": entry.get("id", name)} | entry


def size(source: Source, at: int, entry: dict[Any, Any]) -> int:
    """Return how many combinations the entry sweeps and tunes."""
    return math.prod(len(values) for verb in _PARTICIPLES for values in _lists(source, at, entry, verb).values())


def swept_out(source: Source, at: int, entry: dict[Any, Any]) -> Iterator[Entry]:
    """Yield the entry's variants. The last key of the sweep varies fastest."""
    here = ("methods", at)
    sweep = _lists(source, at, entry, "sweep")
    tune = _lists(source, at, entry, "tune")
    fixed = {key: value for key, value in entry.items() if key not in _PARTICIPLES or _is_taken(key, entry)}
    for chosen in _combinations(sweep):
        method = chosen.get("method", entry.get("method"))
        if fold(str(method)) not in METHODS:
            raise source.error((*here, "method"), unknown("method", method, METHODS))
        for key in fixed:
            _spelled(source, (*here, key), key, method)
        keys, swept = _with_values(source, (*here, "sweep"), fixed, chosen, method)
        candidates = []
        for tried in _combinations(tune):
            own, tuned = _with_values(source, (*here, "tune"), keys, tried, method)
            at_end = [key for key, values in zip(tuned, tune.values(), strict=True) if _is_end(tuned[key], values)]
            candidates.append(Candidate(own, tuned, tuple(at_end)))
        heading, name = _heading(source, at, keys, swept, list(candidates[0].tuned))
        yield Entry(heading, name, swept, candidates)


def _combinations(lists: dict[str, list[Any]]) -> Iterator[dict[str, Any]]:
    return (dict(zip(lists, values, strict=True)) for values in product(*lists.values()))


def _is_end(value: Any, values: list[Any]) -> bool:
    """Say whether a value is the first or the last of its list. A list of words, such as samplers, has no order."""
    try:
        for word in values:
            if isinstance(word, str | bool):
                parse(str(word))
    except ValueError:
        return False
    return len(values) > 1 and value in (values[0], values[-1])


def _with_values(
    source: Source, here: Keys, keys: dict[Any, Any], chosen: dict[str, Any], method_name: Any
) -> tuple[dict[Any, Any], dict[str, Any]]:
    """Return the entry's keys with the `chosen` values among them, and those values under the docs' spelling."""
    spelled = {}
    for key, value in chosen.items():
        first, *inner = key.split(".")
        _check_can_vary(source, (*here, key), first, method_name)
        first_spelled = _spelled(source, (*here, key), first, method_name)
        spelled[".".join([first_spelled, *inner])] = value
        keys = _with_value(source, (*here, key), keys, [first, *inner], value)
    return keys, spelled


def _check_can_vary(source: Source, place: Keys, key: str, method_name: Any) -> None:
    """Require that a key may be swept or tuned. Its `place` ends with the verb and the key."""
    verb = str(place[-2])
    if key in (*Heading.model_fields, "versus") or (key in _PARTICIPLES and not _is_parameter(key, method_name)):
        raise source.error(place, f"this key cannot be {_PARTICIPLES[verb]}")
    if (verb, key) == ("tune", "method"):
        raise source.error(place, "this key cannot be tuned; sweep it")
    if key in Config.model_fields and key not in RunKeys.model_fields and not _is_parameter(key, method_name):
        advice = "noise.draws repeats it" if key in ("seed", "noise") else "problem, nu and eps take lists"
        raise source.error(place, f"this is a key of the whole experiment, where {advice}")


def _is_parameter(key: str, method_name: Any) -> bool:
    """Say whether the method has a parameter of this name, which then keeps its own meaning."""
    method = METHODS.get(fold(str(method_name)))
    return method is not None and key in map(fold, method.model_fields)


def _is_taken(verb: str, entry: dict[Any, Any]) -> bool:
    """Say whether `sweep` or `tune` is a parameter of the entry's method, or of one of those that it sweeps."""
    methods = entry.get("method")
    if methods is None and verb == "tune" and isinstance(entry.get("sweep"), dict):
        methods = entry["sweep"].get("method")
    names = methods if isinstance(methods, list) else [methods]
    return any(_is_parameter(verb, name) for name in names)


def _lists(source: Source, at: int, entry: dict[Any, Any], verb: str) -> dict[str, list[Any]]:
    """Return the lists of values under `sweep` or `tune`, by their keys."""
    if _is_taken(verb, entry):
        return {}
    validated = source.validate(Sweep, {verb: entry.get(verb)}, ("methods", at))
    return getattr(validated, verb) or {}


def _spelled(source: Source, place: Keys, key: Any, method_name: Any) -> str:
    """Return a key of an entry as the docs write it, such as `M` for `m`. An unknown key is an error."""
    method = METHODS.get(fold(str(method_name)))
    models: list[type[Spec]] = [Heading, RunKeys, Sweep, *([method] if method else METHODS.values())]
    names = [name for model in models for name in model.model_fields]
    known = {fold(name): name for name in ["method", *names]}
    if key not in known:
        raise source.error(place, unknown("key", key, known.values()))
    return str(known[key])


def _with_value(source: Source, place: Keys, node: dict[Any, Any], path: list[str], value: Any) -> dict[Any, Any]:
    """Return a copy of `node` that has a swept value, perhaps inside a key, as `stop.tau` is."""
    key, *inner = path
    if inner:
        return node | {key: _with_value(source, place, with_keys(node.get(key), key), inner, value)}
    if node.get(key) is not None:
        cause = "both set and swept" if place[-2] == "sweep" else "tuned, and also set or swept"
        raise source.error(place, f"this key is {cause}")
    return node | {key: value}


def _heading(
    source: Source, at: int, keys: dict[Any, Any], swept: dict[str, Any], tuned: list[str]
) -> tuple[Variant, str]:
    """Return a variant's heading, with the swept values in place of `{key}`, and its name.

    The values that the name does not show are appended to it, which gives the id.
    """
    is_closed_form = parameter_name(METHODS[fold(keys["method"])]) is not None
    defaults = {"columns": ["error", "parameter"]} if is_closed_form else {}
    heading = source.validate(Heading, defaults | part(keys, Heading), ("methods", at))
    texts = {fold(key): as_text(value) for key, value in swept.items()}

    def filled(template: str) -> str:
        return _PLACEHOLDER.sub(lambda match: texts.get(fold(match[1]), match[0]), template)

    def missing_from(template: str) -> list[str]:
        return [key for key in swept if fold(key) not in map(fold, _PLACEHOLDER.findall(template))]

    for key in ("id", "label", "panel"):
        placeholders = set(map(fold, _PLACEHOLDER.findall(getattr(heading, key))))
        if named := placeholders & set(map(fold, tuned)):
            raise source.error(("methods", at, key), f"{min(named)} is tuned cell by cell, so it has no one value")
    name = filled(heading.id)
    variant = Variant(
        id=" ".join([name, *(f"{key}={texts[fold(key)]}" for key in missing_from(heading.id))]),
        label=filled(heading.label),
        panel=filled(heading.panel),
        columns=heading.columns,
        entry=at,
        swept=list(swept),
        tuned=tuned,
        unnamed=missing_from(f"{heading.label} {heading.panel}"),
    )
    return variant, name


def as_text(value: Any) -> str:
    """Return a value as a config writes it."""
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

    `cell` holds the cell's problem, nu, eps and swept values. `keys` is the place of `value` in the config.
    """
    if not isinstance(value, dict) or not value:
        return value
    names = {fold(spec.shown_name()) for spec in loaded.config.problem}
    first_key = next(iter(value))
    if len(value) == 1 and first_key in cell and isinstance(value[first_key], dict):
        by = first_key
        value = value[by]
        keys = (*keys, by)
    elif all(_number(key) is not None for key in value):
        by = "nu"
    elif names & value.keys() or value.keys() <= PROBLEMS.keys() - _ALSO_ORDINARY_WORDS:
        by = "problem"
    else:
        return {key: select(loaded, item, cell, (*keys, key)) for key, item in value.items()}
    for key, item in value.items():
        if comparable(key) == comparable(cell[by]):
            return select(loaded, item, cell, (*keys, key))
    raise loaded.source.error(keys, f"there is no value for {by} = {as_text(cell[by])}")


def comparable(value: Any) -> Any:
    """Return a form of a value that is the same for all its spellings, such as 0.01, "0.01" and "1e-2"."""
    number = _number(value)
    return fold(as_text(value)) if number is None else number


def _number(key: Any) -> float | None:
    try:
        return float(key)
    except (TypeError, ValueError, OverflowError):
        return None
