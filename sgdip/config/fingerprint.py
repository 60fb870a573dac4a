"""Telling whether two resolved configs are the same, even if a later release, with further keys, has resolved one."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

from sgdip.common.spec import Spec
from sgdip.config.model import Config
from sgdip.config.presentation import Heading, Layout


def without_defaults(data: Mapping[str, Any], model: type[Spec] = Config) -> dict[str, Any]:
    """Return only the keys whose values are not the model's defaults, also inside keys such as `noise`."""
    changed = {}
    for key, value in data.items():
        default = model.model_fields[key].default if key in model.model_fields else None
        if isinstance(default, Spec):
            changed[key] = without_defaults(value, type(default))
        elif value != default:
            changed[key] = value
    return changed


def fingerprint(config: Mapping[str, Any]) -> str:
    """Return a short hash of what defines an experiment. Its looks, its engine and its row indices do not count."""
    looks = Layout.model_fields.keys() - {"error"}
    looks_of_an_entry = Heading.model_fields.keys() - {"id"}
    ignored = looks | {"published", "engine", "seed"}
    defining = {key: value for key, value in without_defaults(config).items() if key not in ignored}
    defining["methods"] = [
        {key: value for key, value in entry.items() if key not in looks_of_an_entry and value is not None}
        for entry in config["methods"]
    ]
    numbers_as_floats = json.loads(json.dumps(defining), parse_int=float)  # so that 1 and 1.0 are the same
    return hashlib.sha256(json.dumps(numbers_as_floats, sort_keys=True).encode()).hexdigest()[:12]
