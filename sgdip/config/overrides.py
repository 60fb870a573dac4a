"""`--set key=value`: changing one value of a config from the command line."""

import re
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

from sgdip.common.errors import InputError, unknown
from sgdip.common.spec import fold
from sgdip.config.source import MAX_DEPTH, Keys, Source

_NUMBER = re.compile(r"[0-9]+(\.[0-9]+)?(e-?[0-9]+)?(?=\.|$)")
_SHORT_FORM = {"stop": "rule", "methods": "method"}  # the key that a bare word stands for; otherwise `name`


def override(source: Source, assignment: str) -> None:
    """Apply one assignment to a config's data.

    A dotted key descends key by key. In a list it picks a position, an id or a name, or else goes on in every item.
    """
    dotted, equals, text = assignment.partition("=")
    if not equals or not dotted.strip() or dotted.count(".") > MAX_DEPTH:
        raise InputError(f"--set {assignment:.80}: expected key=value")
    place = f" (--set {assignment:.80})"
    last_key = fold(dotted.rpartition(".")[2])
    value = Source(source.name + place).parse(text, (last_key,))
    source.data = _Assignment(source, value, place).applied(source.data, dotted.strip(), ())


@dataclass(frozen=True)
class _Assignment:
    """In the methods, `node` is the config's value at `keys`, and `rest` is what remains of the dotted key."""

    source: Source
    value: Any
    place: str  # what an error names in place of a line of the file

    def applied(self, node: Any, rest: str, keys: Keys) -> Any:
        """Return a copy of the node that has the new value."""
        if not rest:
            places = self.source.places
            self.source.places = {at: where for at, where in places.items() if at[: len(keys)] != keys}
            self.source.places[keys] = self.place
            return self.value
        if isinstance(node, list):
            return self._in_list(node, rest, keys)
        return self._in_mapping(node, rest, keys)

    def _in_list(self, items: list[Any], rest: str, keys: Keys) -> list[Any]:
        named = [(name, at) for at, item in enumerate(items) for name in (str(at), _name(item))]
        matches = [(name, at) for name, at in named if f"{rest}.".startswith(f"{name}.")]
        if not matches:
            self._refuse_a_misspelt_id(items, rest)
            return [self.applied(item, rest, (*keys, at)) for at, item in enumerate(items)]
        name, at = max(matches, key=lambda match: len(match[0]))  # the longest, since an id may hold dots
        changed = self.applied(items[at], rest[len(name) + 1 :], (*keys, at))
        return [*items[:at], changed, *items[at + 1 :]]

    def _refuse_a_misspelt_id(self, items: list[Any], rest: str) -> None:
        word, dot, _ = rest.partition(".")
        is_a_key = any(isinstance(item, dict) and fold(word) in item for item in items)
        names = list(map(_name, items))
        if dot and not is_a_key and get_close_matches(word, names):
            raise InputError(f"{self.source.name}{self.place}: {unknown('id', word, names)}")

    def _in_mapping(self, node: Any, rest: str, keys: Keys) -> dict[Any, Any]:
        parent = next((key for key in reversed(keys) if isinstance(key, str)), "")
        mapping = with_keys(node, parent)
        if parent in ("sweep", "tune"):  # their keys may hold dots
            return mapping | {fold(rest): self.applied(None, "", (*keys, fold(rest)))}
        number = _NUMBER.match(rest)  # a value of ν or ε, which may hold a dot
        word = number[0] if number else rest.partition(".")[0]
        key = float(word) if number else fold(word)
        self.source.places.setdefault((*keys, key), self.place)
        return mapping | {key: self.applied(mapping.get(key), rest[len(word) + 1 :], (*keys, key))}


def with_keys(value: Any, key: str) -> dict[Any, Any]:
    """Return the value of `key` in its long form: `stop: oracle` is `stop: {rule: oracle}`."""
    if isinstance(value, dict):
        return value
    return {} if value is None else {_SHORT_FORM.get(key, "name"): value}


def _name(item: Any) -> str:
    """Return the name by which a dotted key picks an item of `methods` or `problem`."""
    if isinstance(item, dict):
        return str(item.get("id") or item.get("method") or item.get("name"))
    return str(item)
