"""Reading of corpora that have one folder for each speaker."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Generic, NamedTuple, TypeVar

from ctxtts.errors import FileError
from ctxtts.formats.io.files import nfc

Item = TypeVar("Item")


class SpeakerItems(NamedTuple, Generic[Item]):
    """The item and the speaker of each utterance, by id. `speakers` is empty for a plain folder."""

    items: dict[str, Item]
    speakers: dict[str, str]


def by_speaker(folder: Path, read: Callable[[Path], Mapping[str, Item]], inner: Sequence[str]) -> SpeakerItems[Item]:
    """Return the items that `read` finds in `folder` or, if there are none, in its speakers' folders.

    A speaker's items come from the first place that has any: the speaker's folder, then its `inner` subfolders.
    If two speakers use one id, as when all read the same prompts, every id becomes SPEAKER_ID.
    """
    if plain := read(folder):
        return SpeakerItems(dict(plain), {})
    found = {}
    for speaker in sorted(entry for entry in os.listdir(folder) if not entry.startswith((".", "__"))):
        places = (place for name in ("", *inner) if (place := folder / speaker / name).is_dir())
        if items := next(filter(None, map(read, places)), None):
            found[nfc(speaker)] = items
    clash = sum(map(len, found.values())) > len(set().union(*found.values()))
    merged = SpeakerItems[Item]({}, {})
    for speaker, items in found.items():
        for stem, item in items.items():
            if (name := f"{speaker}_{stem}" if clash else stem) in merged.items:
                raise FileError(folder, f"{speaker} and {merged.speakers[name]} both give the id {name}. Rename one.")
            merged.items[name], merged.speakers[name] = item, speaker
    return merged
