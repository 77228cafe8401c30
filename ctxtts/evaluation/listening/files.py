"""The key of a listening test, which listeners never see, and their files of answers. Both are JSON."""

import json
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, TypeVar

from ctxtts.errors import FileError
from ctxtts.formats.io.files import read_text, write_text

KEY_FORMAT, ANSWERS_FORMAT, VERSION = "ctxtts-listening-key", "ctxtts-answers", 1
REACHES = {"preference": 1, "cmos": 3}
"""The largest score of each kind of test."""

_MAX_BYTES = 4 << 20

Result = TypeVar("Result")


@dataclass(frozen=True)
class Key:
    """A pair is a sentence, and the numbers of the systems of its first and its second file."""

    test: str
    kind: str
    systems: list[str]
    pairs: list[tuple[str, int, int]]


@dataclass(frozen=True)
class Answers:
    """By pair, in favour of its second file."""

    listener: str
    scores: dict[int, int]


def write_key(path: Path, key: Key) -> None:
    write_text(path, json.dumps({"format": KEY_FORMAT, "version": VERSION, **asdict(key)}) + "\n")


def read_key(path: Path) -> Key:
    def assembled(found: Any) -> Key:
        pairs = [(str(sentence), int(first), int(second)) for sentence, first, second in found["pairs"]]
        key = Key(str(found["test"]), found["kind"], list(map(str, found["systems"])), pairs)
        if key.kind not in REACHES or not all(0 <= min(own[1:]) < max(own[1:]) < len(key.systems) for own in pairs):
            raise ValueError("its kind or a pair is out of range")
        return key

    return _read(path, KEY_FORMAT, "the key of a listening test", assembled)


def read_answers(path: Path, key: Key) -> Answers:
    def assembled(found: Any) -> Answers:
        if found["test"] != key.test:
            raise FileError(path, "answers another test than this key's. Move it away, or give its own --key.")
        scores: dict[int, int] = {}
        for pair, score in ((own["pair"], own["score"]) for own in found["answers"]):
            if type(pair) is not int or not 0 <= pair < len(key.pairs) or pair in scores:
                raise ValueError(f"there is no pair {pair!r}, or it is there twice")
            if type(score) is not int or abs(score) > REACHES[key.kind]:
                raise ValueError(f"pair {pair} has the score {score!r}")
            scores[pair] = score
        return Answers(str(found["listener"]), scores)

    return _read(path, ANSWERS_FORMAT, "a listener's answers", assembled)


def _read(path: Path, kind: str, noun: str, assembled: Callable[[Any], Result]) -> Result:
    try:
        found = json.loads(read_text(path, _MAX_BYTES))
        if not isinstance(found, dict) or found.get("format") != kind:
            raise FileError(path, f"is not {noun}. Check the path, or move the file away.")
        if found["version"] > VERSION:
            raise FileError(path, "was written by a newer ctxtts. Upgrade ctxtts.")
        return assembled(found)
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError) as error:
        cause = f"is damaged ({str(error)[:120]}). Get a new copy of {noun}."
        raise FileError(path, cause, getattr(error, "lineno", None)) from None
