"""Write docs/api.md from the NumPy-style docstrings of sgdip's public names. `make api` runs this."""

import inspect
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import sgdip

PAGE = Path(__file__).with_name("api.md")
INTRODUCTION = """\
# The Python API

These are the names of `sgdip.__all__`, and `help()` shows the same text. `make api` writes this page from the
docstrings, and the tests run every example. The [glossary](glossary.md) defines cell, entry, run, draw and epoch."""
GROUPS = {
    "Experiments": ["run", "Result", "problem"],
    "Measured data": ["solve", "Solution"],
    "Your own method": ["register_method", "RowAction", "once", "per_block", "cost", "SGD", "Method"],
    "Your other pieces": [
        "register_stop", "register_measure", "register_problem", "register_noise", "register_mirror", "Mirror",
    ],
    "Errors": ["InputError", "RunError"],
}  # fmt: skip

_LISTS = ("Parameters", "Attributes", "Returns", "Yields", "Raises", "See Also")  # sections of terms with descriptions
_SECTION_HEADING = re.compile(r"^(\w[\w ]*)\n-{3,}\n", re.MULTILINE)


def documented(name: str) -> Iterator[tuple[str, Any]]:
    """Yield a public name with its object, and then the public methods and properties that a class itself defines."""
    thing = getattr(sgdip, name)
    yield name, thing
    if isinstance(thing, type):
        for member, definition in vars(thing).items():
            is_function = inspect.isfunction(definition) or isinstance(definition, classmethod | property)
            if is_function and not member.startswith(("_", "model_")):
                yield f"{name}.{member}", getattr(thing, member)


def sections_of(thing: Any) -> dict[str, str]:
    """Return the sections of an object's own docstring by their headings. The text before the first is under ""."""
    description, *rest = _SECTION_HEADING.split(inspect.cleandoc(thing.__doc__ or ""))
    return {"": description} | dict(zip(rest[::2], rest[1::2], strict=True))


def terms_of(section: str) -> dict[str, str]:
    """Return the description of each term of a section such as Parameters, by its first line `name : type`."""
    items = (item.partition("\n") for item in re.split(r"\n(?=\S)", section.strip()))
    return {term: textwrap.dedent(description).strip() for term, _, description in items}


def signature_of(function: Any) -> inspect.Signature:
    """Return a function's signature without `self`, and without the annotations, since the docstring has the types."""
    parameters = inspect.signature(function).parameters.values()
    return inspect.Signature([one.replace(annotation=one.empty) for one in parameters if one.name != "self"])


def page() -> str:
    """Return the text of docs/api.md."""
    contents = ["| topic | names |", "|---|---|"]
    parts = []
    for group, names in GROUPS.items():
        links = ", ".join(f"[`{name}`](#sgdip{name.lower()})" for name in names)
        contents.append(f"| {group} | {links} |")
        parts.append(f"## {group}")
        for name in names:
            for dotted_name, thing in documented(name):
                parts.extend(_entry(dotted_name, thing))
    return "\n\n".join([INTRODUCTION, "\n".join(contents), *parts]) + "\n"


def _entry(name: str, thing: Any) -> Iterator[str]:
    """Yield the paragraphs for one function, class, method or property."""
    yield f"#### {name}" if "." in name else f"### sgdip.{name}"
    if inspect.isroutine(thing):
        yield f"```python\n{name}{signature_of(thing)}\n```"
    for heading, text in sections_of(thing).items():
        if heading:
            yield f"**{heading}**"
        yield _as_list(text) if heading in _LISTS else _as_markdown(text)


def _as_list(section: str) -> str:
    items = []
    for term, description in terms_of(section).items():
        name, _, kind = term.partition(" : ")
        head = f"`{name}` ({_escaped(kind)})" if kind else f"`{name}`"
        body = textwrap.indent(_as_markdown(description), "  ").lstrip()
        items.append(f"- {head}: {body}" if body else f"- {head}")
    return "\n".join(items)


def _as_markdown(text: str) -> str:
    """Put examples and indented formulas into fences. The other paragraphs are nearly Markdown already."""
    paragraphs = []
    for paragraph in re.split(r"\n{2,}", text.strip("\n")):
        if paragraph.startswith(">>>"):
            paragraphs.append(f"```pycon\n{paragraph}\n```")
        elif paragraph.startswith(" "):
            paragraphs.append(f"```text\n{textwrap.dedent(paragraph)}\n```")
        else:
            paragraphs.append(_escaped(paragraph))
    return "\n\n".join(paragraphs)


def _escaped(prose: str) -> str:
    """Outside backticks, escape what Markdown would take for emphasis, a tag or mathematics."""
    pieces = prose.replace("``", "`").split("`")
    pieces[::2] = [re.sub(r"([*<$])", r"\\\1", piece) for piece in pieces[::2]]
    return "`".join(pieces)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8", newline="\n")
