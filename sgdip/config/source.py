"""A config as plain data that remembers where each value came from, so that errors can say so."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import yaml
from pydantic import ValidationError

from sgdip.common.errors import InputError
from sgdip.common.files import UNDECODED, encoding_of
from sgdip.common.spec import Spec, fold
from sgdip.common.text import NUMBER

MAX_BYTES = 200_000
MAX_DEPTH = 20
MAX_VALUES = 50_000

Keys = tuple[Any, ...]  # the path to a value: mapping keys and list positions
AModel = TypeVar("AModel", bound=Spec)

_CONSTANTS = {"true": True, "false": False, "null": None, "~": None, "": None}
_TEXT_KEYS = {"title", "label", "id", "panel", "versus", "along", "mark", "note"}  # `1.10` stays text here


@dataclass
class Source:
    """A config's data, with the place of each value in its file."""

    name: str  # the start of every message, such as the file's path
    data: Any = None
    places: dict[Keys, str] = field(default_factory=dict)  # what follows the name, such as ", line 3"
    value_count: int = 0  # how many values have been parsed
    folder: Path = Path()  # the config's files are relative to this folder

    @classmethod
    def read(cls, path: Path) -> "Source":
        """Read a YAML file."""
        try:
            with path.open("rb") as file:
                raw = file.read(MAX_BYTES + 1)
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}") from None
        if len(raw) > MAX_BYTES:
            raise InputError(f"{path}: a config may have {MAX_BYTES:,} bytes, and this file is larger")
        text = raw.decode(encoding_of(raw), errors="replace").replace("\xa0", " ").rstrip("\x1a")
        # YAML forbids tabs. They are harmless if every usual tab width that parses gives the same data.
        readings = []
        errors = []
        for width in (2, 4, 8) if "\t" in text else (2,):
            source = cls(str(path), folder=path.parent)
            try:
                source.data = source.parse(text.expandtabs(width))
                readings.append(source)
            except InputError as error:
                errors.append(error)
        if not readings:
            raise errors[0]
        if any(str(other.data).split() != str(readings[0].data).split() for other in readings):
            raise InputError(f"{path}: its meaning depends on the width of a tab; indent with spaces")
        return readings[0]

    @classmethod
    def of(cls, name: str, data: Any) -> "Source":
        """Make a source of Python's own containers, or of NumPy's, which become lists."""

        def plain(value: Any, depth: int) -> Any:
            if depth > MAX_DEPTH:
                raise InputError(f"{name}: nested more than {MAX_DEPTH} deep")
            if isinstance(value, np.ndarray) and value.dtype.kind in "fiu":  # perhaps long, as x0 is
                return value.tolist()
            value = value.tolist() if hasattr(value, "tolist") else value
            if isinstance(value, dict):
                return {fold(key): plain(item, depth + 1) for key, item in value.items()}
            if isinstance(value, list | tuple | range):
                return [plain(item, depth + 1) for item in value]
            return value

        return cls(name, plain(data, 0))

    def error(self, keys: Keys, message: str) -> InputError:
        """Return an error about these keys, with the line of the innermost of them that the file has."""
        folded = tuple(map(fold, keys))
        prefixes = (folded[:end] for end in range(len(keys), 0, -1))
        place = next((self.places[prefix] for prefix in prefixes if prefix in self.places), "")
        dotted = ".".join(map(str, keys))
        if dotted:
            message = f"{dotted}: {message}"
        return InputError(f"{self.name}{place}: {message}")

    @contextmanager
    def blaming(self, *keys: Any) -> Iterator[None]:
        """Give an InputError of the block the place of these keys."""
        try:
            yield
        except InputError as error:
            raise self.error(keys, str(error)) from None

    def validate(self, model: type[AModel], data: Any, keys: Keys = (), **context: Any) -> AModel:
        """Validate the data that lie at `keys` by a model. Its validators get the `folder`, and any `context`."""
        try:
            return model.model_validate(data, context={"folder": self.folder, **context})
        except ValidationError as invalid:
            errors = [(_keys_in(data, error["loc"]), error) for error in invalid.errors()]
        # Each alternative of a union has an error. The one that got furthest into the value is the one that was meant.
        first_place, _ = errors[0]
        alternatives = [(place, error) for place, error in errors if place[: len(first_place)] == first_place]
        place, error = max(alternatives, key=lambda alternative: len(alternative[0]))
        if error["type"] == "bad_key":
            place.append(error["ctx"]["key"])
        raise self.error((*keys, *place), _message_of(error))

    def parse(self, text: str, keys: Keys = ()) -> Any:
        """Return the plain data of a YAML text that lies at `keys`, and remember the places of its values."""
        try:
            node = yaml.compose(text, yaml.SafeLoader)
        except RecursionError:
            raise InputError(f"{self.name}: nested more than {MAX_DEPTH} deep") from None
        except yaml.MarkedYAMLError as error:
            line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
            raise InputError(f"{self.name}{line}: not valid YAML: {error.problem}") from None
        except yaml.reader.ReaderError as error:
            line = ", line " + str(text.count("\n", 0, error.position) + 1)
            raise InputError(f"{self.name}{line}: this is not text; save the file as UTF-8") from None
        except (yaml.YAMLError, ValueError, OverflowError):
            raise InputError(f"{self.name}: not valid YAML: it holds characters that are not text") from None
        return None if node is None else self._plain(node, keys)

    def _plain(self, node: yaml.Node, keys: Keys) -> Any:
        self.value_count += 1
        self.places.setdefault(keys, f", line {node.start_mark.line + 1}")
        if len(keys) > MAX_DEPTH:
            raise self.error(keys[:1], f"nested more than {MAX_DEPTH} deep")
        if self.value_count > MAX_VALUES:
            raise self.error(keys[:1], f"more than {MAX_VALUES:,} values, once aliases are expanded")
        if not node.tag.startswith("tag:yaml.org,2002:") or "python" in node.tag:
            raise self.error(keys, f"the tag {node.tag} means nothing here")
        if isinstance(node, yaml.SequenceNode):
            return [self._plain(item, (*keys, position)) for position, item in enumerate(node.value)]
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, keys)
        return self._scalar(node, keys, as_text=bool(keys) and keys[-1] in _TEXT_KEYS)

    def _mapping(self, node: yaml.Node, keys: Keys) -> dict[Any, Any]:
        merged: dict[Any, Any] = {}
        own: dict[Any, Any] = {}
        for key_node, value_node in node.value:
            line = f", line {key_node.start_mark.line + 1}"
            if not isinstance(key_node, yaml.ScalarNode):
                raise InputError(f"{self.name}{line}: a key must be a word or a number")
            key = fold(self._scalar(key_node, keys, as_text=False))
            self.places[(*keys, key)] = line
            if key in own:
                raise self.error((*keys, key), "this key is repeated")
            own[key] = self._plain(value_node, (*keys, key))
        bases = own.pop("<<", [])  # YAML's merge key
        for base in bases if isinstance(bases, list) else [bases]:
            if not isinstance(base, dict):
                raise self.error((*keys, "<<"), "expected keys with values")
            merged = base | merged
        return merged | own

    def _scalar(self, node: Any, keys: Keys, as_text: bool) -> Any:
        """Return a number, a constant or a text. Unlike in YAML 1.1, 1e-3 is a number and `no` is a text."""
        text = node.value
        if UNDECODED in text or re.search("[\ud800-\udfff]", text):
            line = node.start_mark.line + 1
            raise InputError(f"{self.name}, line {line}: this text is in an unknown encoding; save the file as UTF-8")
        if node.style or (as_text and text):
            return text
        if re.fullmatch(r"0[0-9]+", text):
            raise self.error(keys, f"'{text}' starts with 0; if it follows a decimal comma, write a point")
        number = text.replace("−", "-")
        if re.fullmatch(NUMBER, number):
            is_whole = number.lstrip("+-").isdecimal() and len(number) < 30
            return int(number) if is_whole else float(number)
        return _CONSTANTS.get(text.lower(), text)


def _message_of(error: Any) -> str:
    """Return one of pydantic's errors in the words of a config."""
    message = str(error["msg"]).removeprefix("Value error, ")
    if error["type"] in ("bad_key", "value_error"):  # these are sgdip's own words
        return message
    if error["type"] == "missing":
        return "this key is required"
    if error["type"] == "model_type":
        return "expected keys with values"
    if error["type"] == "too_short" and error["ctx"]["min_length"] == 1:
        return "the list is empty"
    return f"{message.replace('Input should', 'should')}, not {error['input']!r:.60}"


def _keys_in(data: Any, location: Keys) -> list[Any]:
    """Return the parts of pydantic's location of an error that the config has too.

    The others name a union's alternative, or the position of a single value that was taken for a list.
    """
    keys = []
    for key in location:
        if isinstance(data, list) and isinstance(key, int) and key < len(data):
            data = data[key]
        elif isinstance(data, dict) and isinstance(key, str) and key.isidentifier():
            data = data.get(fold(key))
        else:
            continue
        keys.append(key)
    return keys
