"""Assignment of utterances to speakers, by a table or by an HTS speaker mask over the ids."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from ctxtts.errors import CtxttsError, FileError, excerpt
from ctxtts.formats.corpus.id_list import MAX_LIST_BYTES, is_id
from ctxtts.formats.corpus.tables.speakers import ADVICE, speaker_entries
from ctxtts.formats.io.audio import recording_id
from ctxtts.formats.io.files import read_text

_MAX_STARS = 3


class SpeakerRule(Protocol):
    """A way of finding an utterance's speaker from its id."""

    def of(self, ids: Iterable[str]) -> dict[str, str]:
        """Return the speaker of each id. Raises CtxttsError if an id has none."""


@dataclass(frozen=True)
class SpeakerTable:
    """The speaker of each utterance id as the file `path` lists them, like Kaldi's utt2spk."""

    path: Path
    speakers: dict[str, str]

    def of(self, ids: Iterable[str]) -> dict[str, str]:
        """Return the speaker of each id. Raises FileError if an id is not in the table."""
        found = {name: self.speakers.get(name, "") for name in ids}
        if missing := [name for name, speaker in found.items() if not speaker]:
            others = f" or {len(missing) - 1} others" if len(missing) > 1 else ""
            raise FileError(self.path, f"names no speaker for {missing[0]}{others}. {ADVICE}")
        return found


@dataclass(frozen=True)
class SpeakerMask:
    """An HTS speaker mask: `%` is a character of the speaker's name, `?` any character, and `*` any run."""

    mask: str
    pattern: re.Pattern[str]

    @classmethod
    def parse(cls, mask: str) -> "SpeakerMask":
        """Compile a mask to match ids, dropping any folder and extension, since HTS's masks match whole paths.

        Raises CtxttsError if the mask has no `%`, has one in a folder's name, or has too many stars.
        """
        folders, _, name = mask.rpartition("/")
        name = re.sub(r"\*+", "*", re.sub(r"\.(?:\*|[A-Za-z]\w*)$", "", name))
        if "%" in folders:
            raise CtxttsError(
                f"the mask {excerpt(mask)} reads a folder's name. Give the folder of those folders alone."
            )
        if "%" not in name or name.count("*") > _MAX_STARS:
            raise CtxttsError(f"the mask {excerpt(mask)} needs a % and at most {_MAX_STARS} stars, as in '%%%_*'.")
        wildcards = {"%": "(.)", "?": ".", "*": ".*?"}
        return cls(mask, re.compile("".join(wildcards.get(character) or re.escape(character) for character in name)))

    def of(self, ids: Iterable[str]) -> dict[str, str]:
        """Return the speaker of each id. Raises CtxttsError if the mask does not match an id."""
        found = {}
        for name in ids:
            if not (match := self.pattern.fullmatch(name)):
                advice = "Write % for each character of the speaker's name, ? for any other, and * for the rest."
                raise CtxttsError(f"the mask {excerpt(self.mask)} does not fit the id {name}. {advice}")
            found[name] = "".join(match.groups())
        return found


def speaker_rule(given: str | Path) -> SpeakerRule:
    """Return the rule for a value of --speakers: a mask if it has a % and names no file, or else a table."""
    is_mask = "%" in str(given) and not Path(given).exists()
    return SpeakerMask.parse(str(given)) if is_mask else read_speakers(Path(given))


def read_speakers(path: Path) -> SpeakerTable:
    """Read a table of utterance ids and speakers, whose columns are found by a header or else by what they hold.

    Columns are separated by tabs, commas, semicolons or bars, or else by spaces.
    Raises FileError for a malformed row, an id with two speakers, an empty table, or columns that are not clear.
    """
    speakers, lines = dict[str, str](), dict[str, int]()
    for number, written, speaker in speaker_entries(read_text(path, MAX_LIST_BYTES), path):
        if not is_id(name := recording_id(written)) or not speaker:
            raise FileError(path, f"{excerpt(f'{written} {speaker}')} lacks an id or a speaker. {ADVICE}", number)
        if speakers.setdefault(name, speaker) != speaker:
            raise FileError(path, f"{name} has another speaker at line {lines[name]}. Remove one.", number)
        lines.setdefault(name, number)
    if not speakers:
        raise FileError(path, f"names no speakers. {ADVICE}")
    return SpeakerTable(path, speakers)
