"""Write docs/api-reference.md from the signatures and docstrings of ctxtts.api."""

import inspect
import re
import sys
from collections.abc import Callable, Iterator
from dataclasses import is_dataclass
from functools import cached_property
from pathlib import Path

import click

from ctxtts import api

ROOT = Path(__file__).resolve().parents[1]
PAGE = ROOT / "docs" / "api-reference.md"
WIDTH = 100
INTRODUCTION = """# API reference

`scripts/api_reference.py` writes this page from the docstrings of `ctxtts.api`, so make corrections there.
[Python API](api.md) has an example, and lists the class members that later releases keep. Other members may change.
Every function takes a string wherever its signature says `Path`.
A default of `...` is an empty or default value of its type."""

_MODULE_PREFIX = re.compile(r"\b(?:[a-z_]\w*\.)+(?=\w)")


def type_text(annotation: object) -> str:
    """Return an annotation without its module names, whether or not it is a string."""
    text = annotation if isinstance(annotation, str) else inspect.formatannotation(annotation)
    return _MODULE_PREFIX.sub("", text).replace("'", "").replace("~", "")


def parameter_text(parameter: inspect.Parameter) -> str:
    """Only literal defaults are shown, because the repr of any other may differ between machines."""
    text = {parameter.VAR_POSITIONAL: "*", parameter.VAR_KEYWORD: "**"}.get(parameter.kind, "") + parameter.name
    if parameter.annotation is not parameter.empty:
        text += f": {type_text(parameter.annotation)}"
    if parameter.default is parameter.empty:
        return text
    is_literal = isinstance(parameter.default, str | int | float | tuple | None)
    return f"{text} = {repr(parameter.default) if is_literal else '...'}"


def signature_block(name: str, function: Callable) -> str:
    signature, parts = inspect.signature(function), []
    for parameter in signature.parameters.values():
        if parameter.kind is parameter.KEYWORD_ONLY and not any(part.startswith("*") for part in parts):
            parts.append("*")
        if parameter.name != "self":
            parts.append(parameter_text(parameter))
    has_result = not inspect.isclass(function) and signature.return_annotation is not signature.empty
    result = f" -> {type_text(signature.return_annotation)}" if has_result else ""
    text = f"{name}({', '.join(parts)}){result}"
    if len(text) > WIDTH:
        text = "".join([f"{name}(\n", *(f"    {part},\n" for part in parts), f"){result}"])
    return f"```python\n{text}\n```"


def docstring(item: object) -> str:
    """Return the docstring that was written for an item, not the one that `dataclass` makes up."""
    text = inspect.cleandoc(item.__doc__ or "")
    return "" if is_dataclass(item) and text.startswith(f"{item.__name__}(") else text


def class_blocks(name: str, kind: type) -> Iterator[str]:
    """Yield a class's constructor, docstring, properties and methods, with those of its bases in ctxtts."""
    bases = [base for base in kind.__mro__ if base.__module__.startswith("ctxtts.")]
    if inspect.isfunction(kind.__init__):
        yield signature_block(name, kind)
    yield docstring(kind)
    for member in dict.fromkeys(key for base in bases for key in vars(base) if not key.startswith("_")):
        value = getattr(kind, member)
        if isinstance(value, property | cached_property):
            getter = value.fget if isinstance(value, property) else value.func
            result = type_text(inspect.signature(getter).return_annotation)
            yield from (f"#### {name}.{member}", f"```python\n{member}: {result}\n```", docstring(value))
        elif inspect.isroutine(value):
            yield from (f"#### {name}.{member}", signature_block(member, value), docstring(value))


def page_blocks() -> Iterator[str]:
    yield INTRODUCTION
    classes = sorted(name for name in api.__all__ if inspect.isclass(getattr(api, name)))
    for title, names in ("Functions", sorted(set(api.__all__).difference(classes))), ("Classes", classes):
        yield f"## {title}"
        yield ", ".join(f"[`{name}`](#{name.lower()})" for name in names)
        for name in names:
            item = getattr(api, name)
            yield f"### {name}"
            yield from class_blocks(name, item) if name in classes else (signature_block(name, item), docstring(item))


@click.command(help=__doc__)
@click.option("--check", is_flag=True, help="Write nothing, and exit with status 1 if the page is out of date.")
def main(check: bool) -> None:
    text = "\n\n".join(filter(None, page_blocks())) + "\n"
    if not check:
        PAGE.write_text(text, "utf-8")
    elif not PAGE.exists() or PAGE.read_text("utf-8") != text:
        sys.exit(f"{PAGE.relative_to(ROOT)} is out of date. Run: python scripts/api_reference.py")


if __name__ == "__main__":
    main()
