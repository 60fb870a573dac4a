"""Running a user's Python file, so that it can register its methods, stops, problems and other pieces."""

import hashlib
import sys
from pathlib import Path
from types import ModuleType

from sgdip.common.errors import InputError

PLUGIN_PREFIX = "sgdip_plugin_"


def import_plugin(path: Path) -> None:
    """Run a plugin as a new module. That is named after its source, so two plugins with one file name stay apart."""
    try:
        source = path.read_bytes()
        module = ModuleType(PLUGIN_PREFIX + hashlib.sha256(source).hexdigest())
        module.__file__ = str(path)
        sys.modules[module.__name__] = module
        exec(compile(source, path, "exec"), module.__dict__)
    except (Exception, SystemExit) as error:
        raise InputError(f"{path}: {type(error).__name__}: {error}") from error
