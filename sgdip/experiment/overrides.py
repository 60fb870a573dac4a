"""`--set key=value`: changing one value of a config from the command line."""

from typing import Any

from sgdip.common.errors import InputError
from sgdip.common.spec import fold
from sgdip.experiment.source import MAX_DEPTH, Keys, Source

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
            if not matches:
                return [assign(item, rest, (*keys, at)) for at, item in enumerate(node)]
            name, at = max(matches, key=lambda match: len(match[0]))  # ids may hold dots
            return [*node[:at], assign(node[at], rest[len(name) + 1 :], (*keys, at)), *node[at + 1 :]]
        if not isinstance(node, dict):
            parent = next((key for key in reversed(keys) if isinstance(key, str)), "")
            node = {} if node is None else {_SHORT_FORM.get(parent, "name"): node}
        word, _, rest = rest.partition(".")
        key = int(word) if word.isdecimal() else fold(word)
        source.places.setdefault((*keys, key), place)
        return node | {key: assign(node.get(key), rest, (*keys, key))}

    source.data = assign(source.data, dotted.strip(), ())


def _name(item: Any) -> str:
    return str(item.get("id") or item.get("method") or item.get("name") if isinstance(item, dict) else item)
