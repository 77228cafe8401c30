"""The JSON files of a listening test: its key, which listeners never see, and their answers."""

import json
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, TypeVar

from ctxtts.errors import FileError
from ctxtts.formats.io.files import read_text, write_text

KEY_FORMAT, ANSWERS_FORMAT, VERSION = "ctxtts-listening-key", "ctxtts-answers", 1
MAX_SCORES = {"preference": 1, "cmos": 3}
"""The largest absolute score in each kind of test."""

_MAX_BYTES = 4 << 20

Result = TypeVar("Result")


@dataclass(frozen=True)
class Key:
    """The record of which systems a test compares, with the test's random id and its kind.

    Each of `pairs` is a sentence's id, and the indices in `systems` of its first and its second file.
    """

    test: str
    kind: str
    systems: list[str]
    pairs: list[tuple[str, int, int]]


@dataclass(frozen=True)
class Answers:
    """One listener's scores by pair index. A positive score favours the pair's second file."""

    listener: str
    scores: dict[int, int]


def write_key(path: Path, key: Key) -> None:
    """Write a test's key as JSON."""
    write_text(path, json.dumps({"format": KEY_FORMAT, "version": VERSION, **asdict(key)}) + "\n")


def read_key(path: Path) -> Key:
    """Read a test's key. Raises FileError if the file is not a key, or is damaged."""

    def parse(document: Any) -> Key:
        pairs = [(str(sentence), int(first), int(second)) for sentence, first, second in document["pairs"]]
        key = Key(str(document["test"]), document["kind"], list(map(str, document["systems"])), pairs)
        if key.kind not in MAX_SCORES or not all(
            0 <= min(pair[1:]) < max(pair[1:]) < len(key.systems) for pair in pairs
        ):
            raise ValueError("its kind or a pair is out of range")
        return key

    return _read(path, KEY_FORMAT, "the key of a listening test", parse)


def read_answers(path: Path, key: Key) -> Answers:
    """Read one listener's answers. Raises FileError if they are damaged, or belong to another test than `key`."""

    def parse(document: Any) -> Answers:
        if document["test"] != key.test:
            raise FileError(path, "answers another test than this key's. Move it away, or give its own --key.")
        scores: dict[int, int] = {}
        for pair, score in ((answer["pair"], answer["score"]) for answer in document["answers"]):
            if type(pair) is not int or not 0 <= pair < len(key.pairs) or pair in scores:
                raise ValueError(f"there is no pair {pair!r}, or it is there twice")
            if type(score) is not int or abs(score) > MAX_SCORES[key.kind]:
                raise ValueError(f"pair {pair} has the score {score!r}")
            scores[pair] = score
        return Answers(str(document["listener"]), scores)

    return _read(path, ANSWERS_FORMAT, "a listener's answers", parse)


def _read(path: Path, kind: str, noun: str, parse: Callable[[Any], Result]) -> Result:
    """Check a JSON file's format and version, and return `parse` of its content. Errors call the file `noun`."""
    try:
        document = json.loads(read_text(path, _MAX_BYTES))
        if not isinstance(document, dict) or document.get("format") != kind:
            raise FileError(path, f"is not {noun}. Check the path, or move the file away.")
        if document["version"] > VERSION:
            raise FileError(path, "was written by a newer ctxtts. Upgrade ctxtts.")
        return parse(document)
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError) as error:
        cause = f"is damaged ({str(error)[:120]}). Get a new copy of {noun}."
        raise FileError(path, cause, getattr(error, "lineno", None)) from None
