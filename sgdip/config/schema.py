"""The JSON Schema of a config, for editors. `make schema` writes it to configs/schema.json."""

import json
from typing import Any

from sgdip.common.text import NUMBER
from sgdip.config.model import Config, RunKeys, Sweep
from sgdip.config.presentation import Heading
from sgdip.methods import METHODS
from sgdip.methods.mirrors import MIRRORS
from sgdip.problems import PROBLEMS
from sgdip.stopping import STOPS

_NUMERAL = {"type": "string", "pattern": f"^{NUMBER}$"}  # 1e-3, to YAML 1.1


def _lenient(node: Any) -> Any:
    """Allow what the loader allows: a numeral for a number, and one value for a list."""
    if isinstance(node, list):
        return list(map(_lenient, node))
    if not isinstance(node, dict):
        return node
    node = {key: _lenient(value) for key, value in node.items() if not (key == "title" and isinstance(value, str))}
    other = _NUMERAL if node.get("type") in ("number", "integer") else node.get("items")
    notes = {key: node.pop(key) for key in ("description", "default") if other and key in node}
    return notes | {"anyOf": [node, other]} if other else node


def _word(registry: dict[str, Any]) -> dict[str, Any]:
    return {"type": "string", "examples": list(registry)}  # not an enum, since plugins add words


def _word_or_keys(tag: str, word: dict[str, Any], models: Any, **replaced: Any) -> dict[str, Any]:
    """A word alone, or under `tag` beside the keys of these models."""
    keys: dict[str, Any] = {}
    for model in models:
        keys = model.model_json_schema()["properties"] | keys
    keys = {tag: word} | _lenient(keys) | replaced
    by_case = {"type": "object", "propertyNames": {"not": {"enum": ["rule", "name"]}}}
    keys = {
        key: {"description": value.get("description", ""), "anyOf": [value, by_case]} for key, value in keys.items()
    }
    return {"anyOf": [word, {"type": "object", "properties": keys, "required": [tag], "additionalProperties": False}]}


def schema() -> dict[str, Any]:
    config = _lenient(Config.model_json_schema())
    stop = _word_or_keys("rule", {"enum": list(STOPS)}, STOPS.values())
    mirror = _word_or_keys("name", _word(MIRRORS), MIRRORS.values())
    models = [Heading, RunKeys, Sweep, *METHODS.values()]
    entry = _word_or_keys("method", _word(METHODS), models, stop=stop, mirror=mirror)
    _, keyed = entry["anyOf"]
    keyed["anyOf"] = [{"required": keyed.pop("required")}, {"required": ["sweep"]}]  # the method may be swept
    config["$defs"] |= {"Entry": entry, "ProblemSpec": {"anyOf": [_word(PROBLEMS), config["$defs"]["ProblemSpec"]]}}
    config["properties"]["methods"] = _lenient({"type": "array", "minItems": 1, "items": {"$ref": "#/$defs/Entry"}})
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", "title": "sgdip config", **config}


if __name__ == "__main__":
    print(json.dumps(schema(), indent=1))
