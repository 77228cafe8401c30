"""Lets the public functions take a path as a string, or as any other path-like object."""

import functools
import inspect
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar, cast, get_args, get_origin

Function = TypeVar("Function", bound=Callable[..., Any])


def as_annotated(value: Any, annotation: Any) -> Any:
    """Return `value` as a Path, or a list of them, if the annotation asks for that. Anything else is unchanged."""
    if value is None or Path not in (annotation, *get_args(annotation)) or str in get_args(annotation):
        return value
    if get_origin(annotation) is Sequence:
        return [Path(path) for path in ([value] if isinstance(value, str | os.PathLike) else value)]
    return Path(value) if isinstance(value, str | os.PathLike) else value


def accept_path_strings(function: Function) -> Function:
    """Wrap a function so that each of its Path parameters takes a string too."""
    signature = inspect.signature(function)

    @functools.wraps(function)
    def wrapper(*positional: Any, **named: Any) -> Any:
        bound = signature.bind(*positional, **named)
        for name, value in bound.arguments.items():
            bound.arguments[name] = as_annotated(value, signature.parameters[name].annotation)
        return function(*bound.args, **bound.kwargs)

    return cast(Function, wrapper)


def convert_path_fields(instance: Any) -> None:
    """Turn strings in a dataclass's Path fields into paths. A frozen class calls this from `__post_init__`."""
    for name, annotation in type(instance).__annotations__.items():
        object.__setattr__(instance, name, as_annotated(getattr(instance, name), annotation))
