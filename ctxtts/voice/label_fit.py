"""Whether labels are of the kind that a voice was made for.

A tree takes any label: one that it does not understand just answers no to every question. So the evidence is in the
questions, which name the voice's phones and show the separators around each number in its labels.
"""

import logging
import re
import string
from collections import Counter
from collections.abc import Iterator

import numpy as np

from ctxtts.context.contexts import Contexts
from ctxtts.errors import excerpt
from ctxtts.voice.model import Model

log = logging.getLogger(__name__)

_NUMBER_PATTERN = re.compile(r"\*?((?:/\w+:)?(?:_|[^\w*?])*?)-?[0-9?]+((?:_|[^\w*?])*|/\w+:)\*?")
_PHONE_PATTERN = re.compile(r"\*-([^*?]+)\+\*|\*\^([^*?]+)-\*|\*\+([^*?]+)=\*|([^*?]+)\^\*|\*=([^*?]+)[@/][^*?]*\*")
_SECTION = re.compile(r"/[A-Za-z]\w*:")
_VALUES_AS_ZEROS = str.maketrans(dict.fromkeys(string.digits + string.ascii_lowercase, "0"))
_RUN_LABELS, _MOST_RUNS, _SHOWN = 12, 2000, 12
_MISSING_FIELDS, _FEWEST_MISSING = 0.15, 2
_WHOLE_INVENTORY, _FEWEST_PHONES, _UNKNOWN_PHONES = 35, 15, 0.25


def warn_if_unfit(model: Model, contexts: Contexts, phones: bool = True) -> None:
    """Warn, once for these contexts, if their format or (with `phones`) their phones are not the voice's."""

    def warn() -> np.ndarray:
        for fault in label_faults(model, contexts, phones):
            log.warning("%s", fault)
        return np.zeros(0)

    contexts.remembered(warn_if_unfit, warn)


def label_faults(model: Model, contexts: Contexts, phones: bool = True) -> Iterator[str]:
    """Yield a message on the contexts' format and, with `phones`, one on their phones, where those do not fit."""
    patterns = _patterns(model)
    if fault := _format_fault(patterns, contexts.names):
        advice = "Give full-context labels from the front end and language that the voice was made with"
        yield f"the labels are not in the voice's format, so its trees guess: {fault}. {advice}."
    if phones and (unknown := _unknown_phones(model, patterns, contexts)):
        shown = ", ".join(unknown[:_SHOWN]) + (f" and {len(unknown) - _SHOWN} more" if unknown[_SHOWN:] else "")
        cause = "the voice was not trained on" if model.phones else "no question of the voice names"
        yield f"{cause} these phones, so its trees guess: {shown}"


def read_same_labels(one: Model, other: Model) -> bool:
    """Return whether two voices could be for the same labels: their questions share half their fields and phones."""
    patterns = _patterns(one), _patterns(other)
    for first, second in ([phones_of(one), phones_of(other)], [set(_fields(own)) for own in patterns]):
        if (fewer := min(len(first), len(second))) >= _FEWEST_PHONES and len(first & second) < 0.6 * fewer:
            return False
    return True


def phones_of(model: Model) -> set[str]:
    """Return the phones that the voice was trained on or, if it does not list them, those that its questions name."""
    return set(model.phones) or _named_phones(_patterns(model))


def _patterns(model: Model) -> list[str]:
    """Return the distinct patterns of the questions that the voice asks."""
    questions = (question for predictor in model.predictors.values() for question in predictor.questions)
    return list(dict.fromkeys(pattern for question in questions for pattern in question.patterns))


def _format_fault(patterns: list[str], names: list[str]) -> str:
    """Return what the labels lack of all that the patterns ask about, or nothing.

    They are judged in runs, so that one file of another format stands out, and one odd label does not. Versions of one
    format differ in a separator or two, which is let pass.
    """
    fields = {re.compile(field, re.MULTILINE): pattern for field, pattern in _fields(patterns).items()}
    sections = sorted(set(_SECTION.findall(" ".join(patterns))))

    def lack_in(text: str) -> str:
        missing = [pattern for field, pattern in fields.items() if not field.search(text)]
        if len(missing) >= max(_MISSING_FIELDS * len(fields), _FEWEST_MISSING):
            return f"{len(missing)} of the {len(fields)} numbers that it asks about, as with {excerpt(missing[0])}"
        absent = [section for section in sections if section not in text]
        return f"the section {' and '.join(absent)}" if absent else ""

    last, good_shapes = max(len(names) - _RUN_LABELS, 0), set[str]()
    for start in [*range(0, last, max(_RUN_LABELS // 2, last // _MOST_RUNS)), last] if names else ():
        if (shape := _shape(names[start])) in good_shapes:
            continue
        if not lack_in(names[start]):
            good_shapes.add(shape)
        elif lack := lack_in("\n".join(names[start : start + _RUN_LABELS])):
            return f"{excerpt(names[start])} and others lack {lack}"
    return ""


def _shape(label: str) -> str:
    """Return a label with a 0 for each short value, so that nearly all labels of one format have one shape."""
    return label.translate(_VALUES_AS_ZEROS).replace("00", "0").replace("00", "0")


def _fields(patterns: list[str]) -> dict[str, str]:
    """Return a regular expression for each numeric field that is asked about, with one of the patterns that ask."""
    fields: dict[str, str] = {}
    for pattern in patterns:
        # Some phones, such as SAMPA's 2:, look like numbers.
        if (found := _NUMBER_PATTERN.fullmatch(pattern)) and not _named_phones([pattern]):
            # A minus straight after the wildcard is a separator, and not a sign.
            before = re.escape(found[1]) or ("-" if pattern.startswith("*-") else "^")
            after = re.escape(found[2]) or ("" if pattern.endswith("*") else "$")
            fields.setdefault(f"{before}-?[0-9A-Za-z]+{after}", pattern)
    return fields


def _named_phones(patterns: list[str]) -> set[str]:
    """Return the phones that the patterns name, in any of the five places of a label."""
    found = (_PHONE_PATTERN.fullmatch(pattern) for pattern in patterns)
    return {phone for match in found if match and not (phone := "".join(match.groups(""))).isdigit()}


def _unknown_phones(model: Model, patterns: list[str], contexts: Contexts) -> list[str]:
    """Return the contexts' phones that the voice does not know.

    An imported voice does not list its phones. Its questions name them all if it is large, and otherwise most.
    """
    if model.phones:
        return sorted(set(contexts.phones).difference(model.phones))
    named, counts = _named_phones(patterns), Counter(contexts.phones)
    unknown = sorted(counts.keys() - named - _named_phones(list(model.pauses)))
    is_many = len(unknown) > max(_UNKNOWN_PHONES * len(counts), 1)
    return unknown if len(named) >= (_FEWEST_PHONES if is_many else _WHOLE_INVENTORY) else []
