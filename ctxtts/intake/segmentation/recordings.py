"""Segmenting a set of recordings: learning the speaker's sounds from some, and then following each to its end."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from ctxtts.errors import FileError
from ctxtts.formats.corpus.transcripts import Document
from ctxtts.frontend.labeller import Labeller
from ctxtts.intake.segmentation.cutting import Omission, Sentence, cut_recording
from ctxtts.intake.segmentation.frames import FRAME_SECONDS, read_frames
from ctxtts.intake.segmentation.matching import Excerpt, held_out_cost, learn_matcher, seed_matcher
from ctxtts.intake.segmentation.script import read_scripts
from ctxtts.runtime.parallel import Workers

LEARNING_SECONDS = 600.0
"""How much audio the phone models are first learnt from."""

_LEAST_EXCERPT_SECONDS = 150.0
_LEAST_ADAPTING_SECONDS = 30.0
_MOST_HELPERS = 200
_WRONG_TEXT_COST, _DOUBT_OF_FEW = 0.64, 0.6  # Many passages cost 0.2 to 0.45 if they are right, and over 0.8 if not.


class Segmentation(NamedTuple):
    """What one recording gave."""

    sentences: list[Sentence]
    omissions: list[Omission]


def segment_recordings(
    files: Mapping[str, Path],
    documents: Mapping[str, Document],
    to_cut: Sequence[str],
    labeller: Labeller,
    channel: int | None,
    workers: Workers,
) -> Iterator[Segmentation]:
    """Yield the segmentation of each recording in `to_cut`. The other `documents` only help to learn from.

    Raises FileError if the front end can read no word of a text that is to be cut.
    """
    helpers = [name for name in documents if name not in to_cut][:_MOST_HELPERS]
    scripts = read_scripts({name: documents[name] for name in (*to_cut, *helpers)}, labeller, workers)
    if empty := next((name for name in to_cut if not scripts[name]), None):
        raise FileError(documents[empty].path, f"has no word that {labeller.name} can read. Check it, and --language.")
    phones = sorted(
        {phone for script in scripts.values() for passage in script for word in passage.words for phone in word}
    )
    excerpts: list[Excerpt] = []
    seconds, each = 0.0, max(LEARNING_SECONDS / len(to_cut), _LEAST_EXCERPT_SECONDS)
    for name in scripts:
        if seconds < LEARNING_SECONDS:
            excerpts.append((read_frames(files[name], channel, each), scripts[name]))
            seconds += len(excerpts[-1][0]) * FRAME_SECONDS
    seed = seed_matcher(phones, labeller.front_end.ipa)
    matcher, sums = learn_matcher(seed, excerpts, workers)

    def work(name: str) -> Segmentation:
        frames, script, adapted = read_frames(files[name], channel), scripts[name], matcher
        matches = matcher.find(frames, script)
        if len(frames) * FRAME_SECONDS > _LEAST_ADAPTING_SECONDS and matches:  # It may be another day's, or reader's.
            adapted = replace(matcher, models=matcher.models.reestimate(sums + matcher.state_sums(frames, matches)))
            adapted = adapted.with_costs([(frames, script)], [matches])
            matches = adapted.find(frames, script)
        if matches and held_out_cost(frames, script, matches, seed) > _wrong_text_cost(len(matches)):
            matches = []
        matches = adapted.with_tails(frames, script, matches)
        return Segmentation(*cut_recording(script, matches, frames.is_sound, adapted.right_cost))

    return workers.map(work, to_cut, "finding sentences")


def _wrong_text_cost(matches: int) -> float:
    """Return the held-out cost above which a text is not the recording's. Models of a few passages fit none well."""
    return _WRONG_TEXT_COST + _DOUBT_OF_FEW / matches
