"""Who speaks each utterance: a table, or a mask over the ids as in HTS."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from ctxtts.errors import CtxttsError, FileError, excerpt
from ctxtts.formats.corpus.id_list import MAX_LIST_BYTES, is_id
from ctxtts.formats.io.audio import recording_id
from ctxtts.formats.io.files import numbered_lines, read_text

_ADVICE = "Write an utterance id and then its speaker on each line."
_ROW = re.compile(r'("[^"]*"|[^\t,;|]+?)\s*[\t,;|]\s*("[^"]*"|[^\t,;|]+?)\s*(?:[\t,;|].*)?|(\S+)\s+([^,;|]+)')
_SPEAKER_HEADS = ("speaker", "speaker_id", "speaker_name", "spk", "spk_id", "spkr", "client_id", "talker")
_LONGEST_LINE, _MOST_STARS = 1000, 3


class SpeakerRule(Protocol):
    def of(self, ids: Iterable[str]) -> dict[str, str]:
        """The speaker of each. One that has none is an error."""


@dataclass(frozen=True)
class SpeakerTable:
    path: Path
    speakers: dict[str, str]

    def of(self, ids: Iterable[str]) -> dict[str, str]:
        found = {name: self.speakers.get(name, "") for name in ids}
        if missing := [name for name, speaker in found.items() if not speaker]:
            others = f" or {len(missing) - 1} others" if len(missing) > 1 else ""
            raise FileError(self.path, f"names no speaker for {missing[0]}{others}. {_ADVICE}")
        return found


@dataclass(frozen=True)
class SpeakerMask:
    """`%` is a character of the speaker's name, `?` any character, and `*` any run of them."""

    mask: str
    pattern: re.Pattern[str]

    @classmethod
    def parse(cls, mask: str) -> "SpeakerMask":
        """HTS's masks are over whole paths, so a folder and an extension are passed over."""
        folders, _, name = mask.rpartition("/")
        name = re.sub(r"\*+", "*", re.sub(r"\.(?:\*|[A-Za-z]\w*)$", "", name))
        if "%" in folders:
            raise CtxttsError(
                f"the mask {excerpt(mask)} reads a folder's name. Give the folder of those folders alone."
            )
        if "%" not in name or name.count("*") > _MOST_STARS:
            raise CtxttsError(f"the mask {excerpt(mask)} needs a % and at most {_MOST_STARS} stars, as in '%%%_*'.")
        wildcards = {"%": "(.)", "?": ".", "*": ".*?"}
        return cls(mask, re.compile("".join(wildcards.get(own) or re.escape(own) for own in name)))

    def of(self, ids: Iterable[str]) -> dict[str, str]:
        found = {}
        for name in ids:
            if not (match := self.pattern.fullmatch(name)):
                advice = "Write % for each character of the speaker's name, ? for any other, and * for the rest."
                raise CtxttsError(f"the mask {excerpt(self.mask)} does not fit the id {name}. {advice}")
            found[name] = "".join(match.groups())
        return found


def speaker_rule(given: str | Path) -> SpeakerRule:
    """What --speakers stands for."""
    is_mask = "%" in str(given) and not Path(given).exists()
    return SpeakerMask.parse(str(given)) if is_mask else read_speakers(Path(given))


def read_speakers(path: Path) -> SpeakerTable:
    """Columns are set apart by tabs, commas, semicolons or bars, or else by spaces. A header may swap the two."""
    speakers, lines, swapped = dict[str, str](), dict[str, int](), False
    for number, line in numbered_lines(read_text(path, MAX_LIST_BYTES)):
        if line.startswith(("#", "sep=")) or not line.strip(",;|\t "):
            continue
        if len(line) > _LONGEST_LINE or not (row := _ROW.fullmatch(line)):
            raise FileError(path, f"expected two columns, but found {excerpt(line)}. {_ADVICE}", number)
        cells = [" ".join(own.strip('"').split()) for own in row.groups() if own is not None]
        heads = [own.lower().replace(" ", "_") in _SPEAKER_HEADS for own in cells]
        if not speakers and any(heads):
            swapped = heads[0]
            continue
        written, speaker = reversed(cells) if swapped else cells
        if not is_id(name := recording_id(written)) or not speaker:
            raise FileError(path, f"{excerpt(line)} lacks an id or a speaker. {_ADVICE}", number)
        if speakers.setdefault(name, speaker) != speaker:
            raise FileError(path, f"{name} has another speaker at line {lines[name]}. Remove one.", number)
        lines.setdefault(name, number)
    if not speakers:
        raise FileError(path, f"names no speakers. {_ADVICE}")
    return SpeakerTable(path, speakers)
