"""The errors that a user can act on. The command line prints them without a traceback."""

import difflib
from collections.abc import Iterable, Sequence
from os import PathLike


class CtxttsError(Exception):
    """A problem with the input or the settings. The message gives the cause and what to do."""


class FileError(CtxttsError):
    """A problem in one file, at a line (text) or a byte offset (binary) where that is known.

    `cause` is the message without the path and the place.
    """

    def __init__(
        self, path: str | PathLike[str], cause: str, line: int | None = None, offset: int | None = None
    ) -> None:
        self.path, self.cause, self.line, self.offset = path, cause, line, offset
        place = f", line {line}" if line is not None else f", byte {offset}" if offset is not None else ""
        super().__init__(f"{path}{place}: {cause}")

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        # Worker processes hand errors back to their parent.
        return type(self), (self.path, self.cause, self.line, self.offset)


def raise_all(problems: Sequence[CtxttsError], advice: str = "") -> None:
    """Raise one error that lists every problem, so that the user can mend them all in one go."""
    if not problems:
        return
    if len(problems) == 1 and not advice:
        raise problems[0]
    lines = [str(problem) for problem in problems]
    listing = lines[0] if len(lines) == 1 else "\n  ".join([f"{len(lines)} problems:", *lines])
    raise CtxttsError(f"{listing}\n{advice}".rstrip())


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the nearest known word, or else lists them all."""
    choices = sorted(known)
    nearest = difflib.get_close_matches(word, choices, n=1)
    return f"Did you mean '{nearest[0]}'?" if nearest else f"Choose from: {', '.join(choices)}."


def check_choice(name: str, value: str, choices: Sequence[str]) -> None:
    """Raise CtxttsError, and suggest the nearest choice, unless the argument `name` has one of its `choices`."""
    if value not in choices:
        raise CtxttsError(f"{name} cannot be {excerpt(str(value))}. {suggestion(str(value), choices)}")


def excerpt(text: str, limit: int = 60) -> str:
    """Return a user's text for a message: quoted, shortened and with control characters escaped."""
    return repr(text if len(text) <= limit else text[:limit] + "...")
