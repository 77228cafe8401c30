"""The speakers of a call's files (-h), and where the transforms of each are found."""

import logging
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from ctxtts.errors import CtxttsError, excerpt
from ctxtts.formats.htk.transforms import MacroLibrary, TransformSet, holds_transform_macros
from ctxtts.hts.adaptation.applying import AdaptedSet, Adapter
from ctxtts.hts.modelset.model_files import LoadedModelSet
from ctxtts.hts.options.call import Call, Flag

log = logging.getLogger(__name__)

DEFAULT_MASK = "*.%%%"
_MOST_STARS = 4


class Role(NamedTuple):
    """The letters of the flags, and the prefix of the settings, that belong to acoustic or to duration models."""

    macros: str
    use_input: str
    input: str
    parent: str
    output: str
    prefix: str


ACOUSTIC, DURATIONS = Role("H", "a", "J", "E", "K", ""), Role("N", "b", "Y", "W", "Z", "DUR")


def speaker_mask(text: str) -> str:
    """Check the value of -h. A ValueError says what was expected."""
    if "%" not in text or len(re.findall(r"\*+", text)) > _MOST_STARS:
        raise ValueError(f"a mask with a % for each character of the speaker's name, and at most {_MOST_STARS} stars")
    return text


INPUT_FLAGS = {
    "h": Flag("speaker mask, such as */%%%_*: each % is a character of the name", speaker_mask),
    "a": Flag("use each speaker's transforms from -J"),
    "b": Flag("use each speaker's duration transforms from -Y"),
    "J": Flag("folder of transforms; their extension may follow", Path, extension=True),
    "Y": Flag("folder of duration transforms; their extension may follow", Path, extension=True),
}


def files_by_speaker(call: Call, files: Sequence[Path]) -> dict[str, list[Path]]:
    """Return each speaker's files, in order. As in HTK, the mask covers the whole path and its stars are greedy."""
    mask, wildcards = call.get("h", DEFAULT_MASK), {"%": "(.)", "?": ".", "*": ".*"}
    pattern = re.compile("".join(wildcards.get(mark) or re.escape(mark) for mark in re.sub(r"\*+", "*", mask)))
    speakers: dict[str, list[Path]] = {}
    for file in files:
        match = pattern.fullmatch(str(file)) or pattern.fullmatch(f"./{file}")
        if not match or "/" in (speaker := "".join(match.groups())):
            advice = "Give -h a mask of the whole path, with a % for each character of the name, such as '*/%%%_*'."
            raise CtxttsError(f"the speaker mask {excerpt(mask)} does not fit {file}. {advice}")
        speakers.setdefault(speaker, []).append(file)
    return speakers


class SpeakerTransforms:
    """The input and parent transforms that a call gives each speaker for one model set."""

    def __init__(self, call: Call, loaded: LoadedModelSet, role: Role) -> None:
        self.call, self.role, self.adapter = call, role, Adapter(loaded)
        places = [*call.every(role.input), *call.every(role.parent)]
        self.library = MacroLibrary(macro_files(call, role), [place.folder for place in places])
        named = [place for place in call.every(role.input) if place.extension]
        if len(named) > 1:
            raise CtxttsError(f"only one -{role.input} may have an extension. Give the others a folder alone.")
        if named and not call.has(role.use_input):
            log.warning("the transforms of -%s are not used without -%s", role.input, role.use_input)
        self._suffix = f".{named[0].extension}" if named else ""
        if role is DURATIONS and max(loaded.models.widths) > 1 and any(map(call.has, role[1:5])):
            raise CtxttsError("duration transforms need duration models with a stream for each state.")

    def input(self, speaker: str) -> TransformSet | None:
        """Return the transforms with which the speaker's utterances are scored, if the call uses any."""
        return self.library.named_transforms(speaker + self._suffix) if self.call.has(self.role.use_input) else None

    def parent(self, speaker: str) -> TransformSet | None:
        """Return the transforms in whose space the speaker's statistics are taken, if the call names any."""
        place = self.call.get(self.role.parent)
        return self.library.transforms(place.file(speaker)) if place else None

    def adapted(self, speaker: str) -> AdaptedSet:
        """Return the set under the speaker's input transforms."""
        return self.adapter.apply(self.input(speaker))


def macro_files(call: Call, role: Role = ACOUSTIC) -> list[Path]:
    """Return the files of base classes, regression trees and transforms that the call gives among its MMFs."""
    return [path for path in call.every(role.macros) if holds_transform_macros(path)]


def speaker_transforms(
    call: Call, acoustic: LoadedModelSet, durations: LoadedModelSet | None
) -> list[SpeakerTransforms]:
    """Return the source of the acoustic set's transforms, and that of any duration set's."""
    if not durations and (given := [letter for letter in DURATIONS[1:5] if call.has(letter)]):
        raise CtxttsError(f"{call.program} -{given[0]} is for duration transforms, but no duration models are in use.")
    sets = (acoustic, ACOUSTIC), (durations, DURATIONS)
    return [SpeakerTransforms(call, loaded, role) for loaded, role in sets if loaded]


def adapted_sets(
    call: Call, files: Sequence[Path], acoustic: LoadedModelSet, durations: LoadedModelSet | None
) -> Iterator[tuple[list[Path], AdaptedSet, LoadedModelSet | None]]:
    """Yield each speaker's files, acoustic set and duration set. Without -a and -b, all files are one speaker's.

    Every speaker's transforms are read before the first is yielded, so that a missing one stops all work.
    """
    sources = speaker_transforms(call, acoustic, durations)
    speakers = files_by_speaker(call, files) if call.has("a") or call.has("b") else {"": list(files)}
    inputs = {speaker: [source.input(speaker) for source in sources] for speaker in speakers}
    for speaker, own in speakers.items():
        sets = [source.adapter.apply(found) for source, found in zip(sources, inputs[speaker], strict=True)]
        yield own, sets[0], sets[1].in_model_space() if durations else None
