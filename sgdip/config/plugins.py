"""Running a user's Python file, so that it can register its methods and problems."""

import hashlib
import sys
from pathlib import Path
from types import ModuleType

from sgdip.common.errors import InputError

PLUGIN_PREFIX = "sgdip_plugin_"


def import_plugin(path: Path) -> None:
    """The module is named after the source that ran, which is how the store tells its versions apart."""
    try:
        source = path.read_bytes()
        module = ModuleType(PLUGIN_PREFIX + hashlib.sha256(source).hexdigest())
        module.__file__, sys.modules[module.__name__] = str(path), module
        exec(compile(source, path, "exec"), module.__dict__)
    except (Exception, SystemExit) as error:
        raise InputError(f"{path}: {type(error).__name__}: {error}") from error
