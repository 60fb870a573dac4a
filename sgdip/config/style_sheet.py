"""The key `figure.style`: one of Matplotlib's styles, or a file in their format."""

import importlib.util
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, ValidationInfo, WithJsonSchema

from sgdip.common.errors import unknown
from sgdip.common.files import encoding_of
from sgdip.common.spec import Spec

_MAX_BYTES = 200_000


class StyleSheet(Spec):
    """A result keeps a file's text, so that it can be drawn without the file."""

    name: str
    text: str | None = None  # None for a style in Matplotlib's library


def _found(value: Any, info: ValidationInfo) -> Any:
    if value is None or isinstance(value, StyleSheet) or (isinstance(value, dict) and "name" in value):
        return value  # as a result stores it
    if not isinstance(value, str | Path):
        raise ValueError("expected the name of a Matplotlib style, or a file")
    name, path = str(value), Path((info.context or {}).get("folder", ""), value)
    try:
        if path.is_file():
            return StyleSheet(name=name, text=_text_of(path))
    except OSError as error:
        raise ValueError(f"{path}: {error.strerror}") from None
    if name == "default" or name in _shipped_names():
        return StyleSheet(name=name)

    import matplotlib.style  # slow, but it alone knows the styles that the user has installed

    if name in matplotlib.style.library:
        return StyleSheet(name=name)
    if path.suffix or len(Path(name).parts) > 1:
        raise ValueError(f"{path}: no such file")
    raise ValueError(unknown("style", name, matplotlib.style.available))


def _text_of(path: Path) -> str:
    if path.stat().st_size > _MAX_BYTES:
        raise ValueError(f"{path}: a style may have {_MAX_BYTES:,} bytes, and this file is larger")
    raw = path.read_bytes()
    return "\n".join(raw.decode(encoding_of(raw), errors="replace").splitlines())


def _shipped_names() -> list[str]:
    """Those that come with Matplotlib, found without importing it."""
    package = importlib.util.find_spec("matplotlib")
    if package is None or package.origin is None:
        return []
    return [path.stem for path in Path(package.origin).parent.glob("mpl-data/stylelib/*.mplstyle")]


StyleKey = Annotated[StyleSheet | None, BeforeValidator(_found), WithJsonSchema({"type": ["string", "null"]})]
