"""The JSON Schema of a config, for editors. `make schema` writes it to configs/schema.json."""

import json
from collections.abc import Collection, Iterable
from typing import Any

from sgdip.common.text import NUMBER
from sgdip.config.model import Config, RunKeys, Sweep
from sgdip.config.presentation import Heading
from sgdip.methods import METHODS
from sgdip.methods.mirrors import MIRRORS
from sgdip.problems import PROBLEMS, noise
from sgdip.stopping import STOPS

Schema = dict[str, Any]

_NUMERAL = {"type": "string", "pattern": f"^{NUMBER}$"}  # YAML 1.1 takes 1e-3 for text
_BY_CASE = {"type": "object", "propertyNames": {"not": {"enum": ["rule", "name"]}}}  # a value for each ν, say


def schema() -> Schema:
    """Return the schema of a whole config."""
    config = _lenient(Config.model_json_schema())
    definitions = config["$defs"]
    stop = _word_or_keys("rule", STOPS, _keys_of(STOPS.values()))
    mirror = _word_or_keys("name", MIRRORS, _keys_of(MIRRORS.values()))
    entry_keys = _keys_of([Heading, RunKeys, Sweep, *METHODS.values()]) | {"stop": stop, "mirror": mirror}
    entry = _word_or_keys("method", METHODS, entry_keys)
    _, with_keys = entry["anyOf"]
    with_keys["anyOf"] = [{"required": with_keys.pop("required")}, {"required": ["sweep"]}]  # the method may be swept
    definitions["Entry"] = entry
    problem = _open_to_plugins(definitions["ProblemSpec"], "name", PROBLEMS)
    definitions["ProblemSpec"] = {"anyOf": [_word(PROBLEMS), problem]}
    definitions["Noise"] = _open_to_plugins(definitions["Noise"], "kind", noise.descriptions())
    config["properties"]["methods"] = _lenient({"type": "array", "minItems": 1, "items": {"$ref": "#/$defs/Entry"}})
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", "title": "sgdip config", **config}


def _lenient(node: Any) -> Any:
    """Allow what the loader allows: a numeral in place of a number, and one value in place of a list."""
    if isinstance(node, list):
        return list(map(_lenient, node))
    if not isinstance(node, dict):
        return node
    # pydantic's titles only repeat the keys. A config's own key `title` has a schema for its value, and stays.
    node = {key: _lenient(value) for key, value in node.items() if not (key == "title" and isinstance(value, str))}
    alternative = _NUMERAL if node.get("type") in ("number", "integer") else node.get("items")
    if not alternative:
        return node
    annotations = {key: node.pop(key) for key in ("description", "default") if key in node}
    return annotations | {"anyOf": [node, alternative]}


def _word(built_in: Iterable[str]) -> Schema:
    """Return the schema of a name from a registry. It is no enum, since plugins add names."""
    return {"type": "string", "examples": list(built_in)}


def _keys_of(models: Iterable[Any]) -> dict[str, Schema]:
    """Return the schema of each key that any of the models has. The first model with a key describes it."""
    keys: dict[str, Schema] = {}
    for model in models:
        keys = model.model_json_schema()["properties"] | keys
    return dict(_lenient(keys))


def _word_or_keys(tag: str, built_in: Collection[str], keys: dict[str, Schema]) -> Schema:
    """Return the schema of a name that stands alone, or under `tag` beside these keys."""
    properties = {}
    for key, value in ({tag: _word(built_in)} | keys).items():
        properties[key] = {"description": value.get("description", ""), "anyOf": [value, _BY_CASE]}
    with_keys = {"type": "object", "properties": properties, "required": [tag]}
    return {"anyOf": [_word(built_in), _open_to_plugins(with_keys, tag, built_in)]}


def _open_to_plugins(mapping: Schema, tag: str, built_in: Iterable[str]) -> Schema:
    """Refuse unknown keys only where `tag` names something built in. A plugin's piece may have keys of its own."""
    mapping.pop("additionalProperties", None)
    mapping["if"] = {"properties": {tag: {"enum": list(built_in)}}}
    mapping["then"] = {"propertyNames": {"enum": list(mapping["properties"])}}
    return mapping


if __name__ == "__main__":
    print(json.dumps(schema(), indent=1))
