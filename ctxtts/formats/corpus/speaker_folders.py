"""Corpora with one folder a speaker."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Generic, NamedTuple, TypeVar

from ctxtts.errors import FileError
from ctxtts.formats.io.files import nfc

Item = TypeVar("Item")


class SpeakerItems(NamedTuple, Generic[Item]):
    """By utterance id. `speakers` is empty for a plain folder."""

    items: dict[str, Item]
    speakers: dict[str, str]


def by_speaker(folder: Path, read: Callable[[Path], Mapping[str, Item]], inner: Sequence[str]) -> SpeakerItems[Item]:
    """What `read` finds in `folder`, or else in each of its folders or the first of their `inner` ones to have any.

    If two speakers use one id, as when all read the same prompts, every id becomes SPEAKER_ID.
    """
    if plain := read(folder):
        return SpeakerItems(dict(plain), {})
    found = {}
    for speaker in sorted(own for own in os.listdir(folder) if not own.startswith((".", "__"))):
        places = (place for name in ("", *inner) if (place := folder / speaker / name).is_dir())
        if items := next(filter(None, map(read, places)), None):
            found[nfc(speaker)] = items
    clash = sum(map(len, found.values())) > len(set().union(*found.values()))
    owned = SpeakerItems[Item]({}, {})
    for speaker, items in found.items():
        for stem, item in items.items():
            if (name := f"{speaker}_{stem}" if clash else stem) in owned.items:
                raise FileError(folder, f"{speaker} and {owned.speakers[name]} both give the id {name}. Rename one.")
            owned.items[name], owned.speakers[name] = item, speaker
    return owned
