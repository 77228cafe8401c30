"""Questions about a context label."""

import re
from dataclasses import dataclass


@dataclass(frozen=True)
class Question:
    """True of a label when any pattern matches all of it. `*` and `?` are the only wildcards."""

    name: str
    patterns: tuple[str, ...]


def phone_of(context: str) -> str:
    """The current phone: what stands between the first "-" and the next "+", as in HTK."""
    start = context.find("-") + 1
    end = context.find("+", start)
    return context[start:end] if end >= 0 else context[start:]


def phone_patterns(phones: tuple[str, ...]) -> tuple[str, ...]:
    """Patterns for the contexts of these phones, as full-context labels and as bare names."""
    return (*(f"*-{phone}+*" for phone in phones), *phones)


_VALUE = re.compile(r"(?<!/)[\w?]+(?!:)")


def field_of(question: Question) -> frozenset[str]:
    """The separators around the values that a question asks for, which tell the label fields apart."""
    return frozenset(_VALUE.sub("", pattern) for pattern in question.patterns)
