"""Whether two resolved configs are the same, even if a later version, with further keys, has resolved one of them."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

from sgdip.common.spec import Spec
from sgdip.config.model import Config
from sgdip.config.presentation import Heading, Layout


def without_defaults(data: Mapping[str, Any], model: type[Spec] = Config) -> dict[str, Any]:
    changed = {}
    for key, value in data.items():
        default = model.model_fields[key].default if key in model.model_fields else None
        if isinstance(default, Spec):
            changed[key] = without_defaults(value, type(default))
        elif value != default:
            changed[key] = value
    return changed


def fingerprint(config: Mapping[str, Any]) -> str:
    """Of what makes it the experiment that it is: not its looks, its engine or its row indices."""
    ignored = (Layout.model_fields.keys() - {"error"}) | {"published", "engine", "seed"}
    headings = Heading.model_fields.keys() - {"id"}
    essence = {key: value for key, value in without_defaults(config).items() if key not in ignored}
    essence["methods"] = [
        {key: value for key, value in entry.items() if key not in headings and value is not None}
        for entry in config["methods"]
    ]
    numbers_as_floats = json.loads(json.dumps(essence), parse_int=float)
    return hashlib.sha256(json.dumps(numbers_as_floats, sort_keys=True).encode()).hexdigest()[:12]
