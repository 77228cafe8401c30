"""Questions about a context label."""

import re
from dataclasses import dataclass


@dataclass(frozen=True)
class Question:
    """A binary question, true of a label when any pattern matches all of it. `*` and `?` are the only wildcards."""

    name: str
    patterns: tuple[str, ...]


def phone_of(context: str) -> str:
    """Return the current phone of a label: what stands between the first "-" and the next "+", as in HTK."""
    start = context.find("-") + 1
    end = context.find("+", start)
    return context[start:end] if end >= 0 else context[start:]


def phone_patterns(phones: tuple[str, ...]) -> tuple[str, ...]:
    """Return patterns that match these phones, both in full-context labels and as monophones."""
    return (*(f"*-{phone}+*" for phone in phones), *phones)


_VALUE = re.compile(r"(?<!/)[\w?]+(?!:)")


def field_of(question: Question) -> frozenset[str]:
    """Return the separators around the values that `question` asks for, which tell the label fields apart."""
    return frozenset(_VALUE.sub("", pattern) for pattern in question.patterns)
