"""The key `figure.style`: one or several of Matplotlib's styles, each given by its name or as a file."""

import importlib
import importlib.util
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, ValidationInfo, WithJsonSchema

from sgdip.common.errors import unknown
from sgdip.common.files import encoding_of
from sgdip.common.spec import Spec

_MAX_BYTES = 200_000
_BEST_KNOWN_OF_SCIENCEPLOTS = ("science", "ieee", "nature", "no-latex")


class StyleSheet(Spec):
    """One style. A result keeps a file's text, so that it can be drawn without the file."""

    name: str
    text: str | None = None  # None for a style in Matplotlib's library


def named_style(name: str) -> Any:
    """Return the settings of a style in Matplotlib's library, to which an installed SciencePlots adds its own.

    Raise a ValueError if there is no such style.
    """
    import matplotlib.style  # slow to import

    if name not in matplotlib.style.library:
        try:
            importlib.import_module("scienceplots")
        except Exception as error:  # it is absent, or does not suit this Matplotlib
            if name in _BEST_KNOWN_OF_SCIENCEPLOTS:
                raise ValueError(f"the style '{name}' needs `pip install --upgrade SciencePlots`: {error}") from None
    if name not in matplotlib.style.library:
        raise ValueError(unknown("style", name, matplotlib.style.available))
    return matplotlib.style.library[name]


def _styles(value: Any, info: ValidationInfo) -> Any:
    folder = Path((info.context or {}).get("folder", ""))
    if value is None:
        return None
    if isinstance(value, list | tuple):
        return [_style(each, folder) for each in value]
    return _style(value, folder)


def _style(value: Any, folder: Path) -> Any:
    is_as_stored = isinstance(value, StyleSheet) or (isinstance(value, dict) and "name" in value)
    if is_as_stored:
        return value
    if not isinstance(value, str | Path):
        raise ValueError("expected the name of a Matplotlib style, a file, or a list of them")
    name = str(value)
    path = folder / value
    try:
        if path.is_file():
            return StyleSheet(name=name, text=_text_of(path))
    except OSError as error:
        raise ValueError(f"{path}: {error.strerror}") from None
    if name != "default" and name not in _shipped_names():
        try:
            named_style(name)
        except ValueError:
            if path.suffix or len(Path(name).parts) > 1:
                raise ValueError(f"{path}: no such file") from None
            raise
    return StyleSheet(name=name)


def _text_of(path: Path) -> str:
    if path.stat().st_size > _MAX_BYTES:
        raise ValueError(f"{path}: a style may have {_MAX_BYTES:,} bytes, and this file is larger")
    raw = path.read_bytes()
    return "\n".join(raw.decode(encoding_of(raw), errors="replace").splitlines())


def _shipped_names() -> list[str]:
    """Return the names of the styles that come with Matplotlib, without importing it."""
    package = importlib.util.find_spec("matplotlib")
    if package is None or package.origin is None:
        return []
    return [path.stem for path in Path(package.origin).parent.glob("mpl-data/stylelib/*.mplstyle")]


StyleKey = Annotated[
    StyleSheet | list[StyleSheet] | None,
    BeforeValidator(_styles),
    WithJsonSchema({"type": ["string", "array", "null"], "items": {"type": "string"}}),
]
