"""`--set key=value`: changing one value of a config from the command line."""

import re
from difflib import get_close_matches
from typing import Any

from sgdip.common.errors import InputError, unknown
from sgdip.common.spec import fold
from sgdip.config.source import MAX_DEPTH, Keys, Source

_NUMBER = re.compile(r"[0-9]+(\.[0-9]+)?(e-?[0-9]+)?(?=\.|$)")
_SHORT_FORM = {"stop": "rule", "methods": "method"}  # the key that a bare word stands for; otherwise `name`


def override(source: Source, assignment: str) -> None:
    """A dotted key descends by key. In a list it picks a position, an id or a name, or else every item."""
    dotted, equals, text = assignment.partition("=")
    place = f" (--set {assignment:.80})"
    if not equals or not dotted.strip() or dotted.count(".") > MAX_DEPTH:
        raise InputError(f"--set {assignment:.80}: expected key=value")
    value = Source(source.name + place).parse(text, (fold(dotted.rpartition(".")[2]),))

    def assign(node: Any, rest: str, keys: Keys) -> Any:
        if not rest:
            source.places = {at: where for at, where in source.places.items() if at[: len(keys)] != keys}
            source.places[keys] = place
            return value
        if isinstance(node, list):
            named = [(name, at) for at, item in enumerate(node) for name in (str(at), _name(item))]
            matches = [(name, at) for name, at in named if f"{rest}.".startswith(f"{name}.")]
            word, more, _ = rest.partition(".")
            if not matches and more and not any(isinstance(item, dict) and fold(word) in item for item in node):
                names = list(map(_name, node))
                if get_close_matches(word, names):
                    raise InputError(f"{source.name}{place}: {unknown('id', word, names)}")
            if not matches:
                return [assign(item, rest, (*keys, at)) for at, item in enumerate(node)]
            name, at = max(matches, key=lambda match: len(match[0]))  # ids may hold dots
            return [*node[:at], assign(node[at], rest[len(name) + 1 :], (*keys, at)), *node[at + 1 :]]
        parent = next((key for key in reversed(keys) if isinstance(key, str)), "")
        node = with_keys(node, parent)
        if parent in ("sweep", "tune"):  # their keys may hold dots
            return node | {fold(rest): assign(None, "", (*keys, fold(rest)))}
        number = _NUMBER.match(rest)  # a value of ν or ε, which may hold a dot
        word = number[0] if number else rest.partition(".")[0]
        key, rest = (float(word) if number else fold(word)), rest[len(word) + 1 :]
        source.places.setdefault((*keys, key), place)
        return node | {key: assign(node.get(key), rest, (*keys, key))}

    source.data = assign(source.data, dotted.strip(), ())


def with_keys(value: Any, key: str) -> dict[Any, Any]:
    """The value of `key` in its long form: `stop: oracle` is `stop: {rule: oracle}`."""
    if isinstance(value, dict):
        return value
    return {} if value is None else {_SHORT_FORM.get(key, "name"): value}


def _name(item: Any) -> str:
    if isinstance(item, dict):
        return str(item.get("id") or item.get("method") or item.get("name"))
    return str(item)
