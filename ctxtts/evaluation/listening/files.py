"""The JSON files of a listening test: its key, which listeners never see, and their answers."""

import json
import logging
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from ctxtts.errors import FileError
from ctxtts.formats.io.files import read_bytes, read_text, unicode_encoding, write_bytes, write_text

log = logging.getLogger(__name__)

KEY_FORMAT, ANSWERS_FORMAT, VERSION = "ctxtts-listening-key", "ctxtts-answers", 1
MAX_SCORES = {"preference": 1, "cmos": 3}
"""The largest absolute score in each kind of test."""

SCRIPT = "listen.js"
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
    """One listener's scores by pair index. A positive score favours the pair's second file.

    `edits` says how many times each pair has been answered, if the file records that.
    """

    listener: str
    scores: dict[int, int]
    edits: dict[int, int] = field(default_factory=dict)


def write_key(path: Path, key: Key) -> None:
    """Write a test's key as JSON."""
    write_text(path, json.dumps({"format": KEY_FORMAT, "version": VERSION, **asdict(key)}) + "\n")


def keep_earlier_key(path: Path) -> None:
    """Copy any key at `path` to a name with its test's id, so that the test's answers can still be scored."""
    try:
        copy = _earlier_key_file(path, read_key(path).test)
    except FileError:
        return
    write_bytes(copy, read_bytes(path))
    log.info("the earlier test's key is kept as %s", copy)


def _earlier_key_file(key_file: Path, test: str) -> Path:
    """Return where the key of `test` is kept once another has replaced it at `key_file`."""
    return key_file.with_name(f"{key_file.stem}.{''.join(filter(str.isalnum, test))[:16]}{key_file.suffix}")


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


def may_hold_answers(path: Path) -> bool:
    """Return whether a file holds answers, or is likely to be a damaged or unreadable copy of some."""
    is_json = ".json" in path.name.lower()
    if not path.is_file() or path.stat().st_size > _MAX_BYTES or path.name == SCRIPT:
        return is_json and not path.exists()
    data = read_bytes(path)
    text = data.decode(unicode_encoding(data), errors="replace")
    # Only valid JSON of another kind is surely not what is left of a listener's file.
    try:
        document = json.loads(text.lstrip("\ufeff"))
    except (ValueError, RecursionError):
        return ANSWERS_FORMAT in text or (is_json and bool(text or path.name.startswith("answers")))
    return ANSWERS_FORMAT in text or (isinstance(document, dict) and "listener" in document)


def read_answers(path: Path, key: Key, key_file: Path | None = None) -> Answers:
    """Read one listener's answers. Raises FileError if they are damaged, or belong to another test than `key`.

    The message then names that test's key, if it was kept beside `key_file`.
    """

    def parse(document: Any) -> Answers:
        if document["test"] != key.test:
            earlier = key_file and _earlier_key_file(key_file, str(document["test"]))
            advice = f"score it with --key {earlier}" if earlier and earlier.exists() else "give its own --key"
            raise FileError(path, f"answers another test than this key's. Move it away, or {advice}.")
        scores: dict[int, int] = {}
        for pair, score in ((answer["pair"], answer["score"]) for answer in document["answers"]):
            if type(pair) is not int or not 0 <= pair < len(key.pairs) or pair in scores:
                raise ValueError(f"there is no pair {pair!r}, or it is there twice")
            if type(score) is not int or abs(score) > MAX_SCORES[key.kind]:
                raise ValueError(f"pair {pair} has the score {score!r}")
            scores[pair] = score
        edits = {answer["pair"]: int(answer["edits"]) for answer in document["answers"] if "edits" in answer}
        return Answers(str(document["listener"]), scores, edits)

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
        cause = f"is damaged ({str(error)[:120]}). Get a new copy of {noun}, with nothing before or after it."
        raise FileError(path, cause, getattr(error, "lineno", None)) from None
