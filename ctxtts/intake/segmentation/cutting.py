"""From the passages that were found in a recording to its sentences, and to a list of all that is left out."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ctxtts.analysis.speech_detection import mask_of, runs_of
from ctxtts.intake.segmentation.frames import FRAME_SECONDS
from ctxtts.intake.segmentation.matching import EDGE_FRAMES, Match
from ctxtts.intake.segmentation.misreadings import misread_frames
from ctxtts.intake.segmentation.script import Passage

NOT_READ, NOT_IN_TEXT, MISREAD = "not read", "not in the text", "misread"

# All in frames.
_MARGIN, _LEAST_MARGIN = 25, 15
_SENTENCE_PAUSE, _PHRASE_PAUSE, _SPLIT_PAUSE = 4, 30, 8
_LONGEST_SENTENCE, _LONGEST_PHRASES = 2000, 1000
_SHORTEST_EXTRA, _EXTRA_GAP = 10, 100


class Sentence(NamedTuple):
    """A stretch of a recording, in seconds, and the text that it says."""

    start: float
    end: float
    text: str


class Omission(NamedTuple):
    """Something that is left out, with its times in seconds and its `kind`: NOT_READ, NOT_IN_TEXT or MISREAD.

    Text that was not read has the times of the gap where it belongs. `words` are those of `text` that fit worst.
    """

    start: float
    end: float
    kind: str
    text: str = ""
    words: str = ""


class _Piece(NamedTuple):
    """Text that cannot be cut, with its frames. `joins` says that the next piece follows it in text and in speech."""

    first: int
    end: int
    text: str
    is_misread: bool
    ends_sentence: bool = False
    ends_passage: bool = False
    joins: bool = True


def cut_recording(
    script: Sequence[Passage], matches: Sequence[Match], is_speech: np.ndarray, right_cost: float
) -> tuple[list[Sentence], list[Omission]]:
    """Return the sentences that were read as written, and all the rest in order of time.

    `is_speech` [frames] marks speech and other loud sounds. `right_cost` is the usual cost of a matched frame.
    """
    extras = _extra_speech(matches, is_speech)
    omissions = [Omission(first * FRAME_SECONDS, end * FRAME_SECONDS, NOT_IN_TEXT) for first, end in extras.tolist()]
    omissions += _unread(script, matches, len(is_speech))
    pieces: list[_Piece] = []
    for match, following, frames in zip(
        matches, [*matches[1:], None], misread_frames(matches, right_cost), strict=False
    ):
        pieces += _pieces(script[match.passage], match, frames)
        adjoins = following and following.passage == match.passage + 1
        joins = bool(
            following and adjoins and not ((extras[:, 0] >= match.end) & (extras[:, 0] < following.first)).any()
        )
        pieces[-1] = pieces[-1]._replace(
            ends_sentence=script[match.passage].ends_sentence, ends_passage=True, joins=joins
        )

    # A margin reaches no further than halfway to the next sound.
    firsts = np.sort([*(piece.first for piece in pieces), *extras[:, 0], 2 * len(is_speech)])
    ends, sentences = np.sort([-len(is_speech), *(piece.end for piece in pieces), *extras[:, 1]]), []
    for group in _groups(pieces):
        first, end, text = group[0].first, group[-1].end, "".join(piece.text for piece in group).strip()
        before, after = _margin(is_speech[:first][::-1]), _margin(is_speech[end:])
        first = max(first - before, (first + ends[np.searchsorted(ends, first, "right") - 1]) // 2, 0)
        end = min(end + after, (end + firsts[np.searchsorted(firsts, end)]) // 2, len(is_speech))
        start, stop = float(first * FRAME_SECONDS), float(end * FRAME_SECONDS)
        if misread := "".join(piece.text for piece in group if piece.is_misread).strip():
            omissions.append(Omission(start, stop, MISREAD, text, misread))
        else:
            sentences.append(Sentence(start, stop, text))
    return sentences, sorted(omissions, key=lambda omission: omission.start)


def _margin(is_speech: np.ndarray) -> int:
    """Return how many of the frames that lead away from a sentence to keep, so as not to cut through its sound."""
    return max(_MARGIN, int(np.argmin(np.r_[is_speech[:EDGE_FRAMES], False])) + _LEAST_MARGIN)


def _extra_speech(matches: Sequence[Match], is_speech: np.ndarray) -> np.ndarray:
    """Return the first and end frames [stretches, 2] of the speech that is in no passage."""
    stretches = []
    for first, end in (
        np.r_[0, np.ravel([(m.first, m.end) for m in matches]), len(is_speech)].astype(int).reshape(-1, 2)
    ):
        runs = runs_of(is_speech[first:end])
        # What is left of a passage's own first or last sound is none.
        touches = (runs[:, 0] == 0) & (first > 0) | (runs[:, 1] == end - first) & (end < len(is_speech))
        runs = runs[np.diff(runs)[:, 0] >= np.where(touches, EDGE_FRAMES, _SHORTEST_EXTRA)]
        gaps = np.column_stack([runs[:-1, 1], runs[1:, 0]])
        bridged = np.vstack([runs, gaps[np.diff(gaps)[:, 0] < _EXTRA_GAP]])
        stretches.append(first + runs_of(mask_of(bridged, end - first)))
    return np.vstack(stretches)


def _unread(script: Sequence[Passage], matches: Sequence[Match], frame_count: int) -> Iterator[Omission]:
    found = [(-1, 0, 0), *((m.passage, m.first, m.end) for m in matches), (len(script), frame_count, frame_count)]
    for (before, _, start), (after, end, _) in pairwise(found):
        for passage in script[before + 1 : after]:
            yield Omission(start * FRAME_SECONDS, end * FRAME_SECONDS, NOT_READ, passage.text)


def _pieces(passage: Passage, match: Match, misread: tuple[int, int] | None) -> Iterator[_Piece]:
    """Yield a passage in pieces that each begin with a word whose token is known."""
    starts = [(word, token) for word, token in enumerate(passage.first_tokens) if token > 0 or word == 0]
    spoken = np.flatnonzero(match.words >= 0)
    for (word, token), (next_word, next_token) in pairwise([*starts, (len(passage.words), len(passage.tokens))]):
        low, high = np.searchsorted(match.words[spoken], [word, next_word])
        first, end = int(spoken[low]), int(spoken[high - 1]) + 1
        reach = int(spoken[high]) if high < len(spoken) else end  # With the pause after it, which may hide a cough.
        is_misread = misread is not None and first < misread[1] and misread[0] < reach
        yield _Piece(match.first + first, match.first + end, "".join(passage.tokens[token:next_token]), is_misread)


def _groups(pieces: Sequence[_Piece]) -> Iterator[Sequence[_Piece]]:
    """Yield the pieces as sentences: cut at full stops where the speaker paused, and further if they are too long."""
    start = 0
    for place, piece in enumerate(pieces):
        pause = pieces[place + 1].first - piece.end if piece.joins else np.inf
        if piece.ends_passage and pause >= (_SENTENCE_PAUSE if piece.ends_sentence else _PHRASE_PAUSE):
            yield from _split(pieces[start : place + 1])
            start = place + 1


def _split(group: Sequence[_Piece]) -> Iterator[Sequence[_Piece]]:
    """Yield a group in parts of a usable length, cut at its longest pauses and, among like ones, near its middle."""
    pending = [group]
    while pending:
        group = pending.pop()
        length = group[-1].end - group[0].first
        if len(group) == 1 or length <= (_LONGEST_SENTENCE if group[-1].ends_sentence else _LONGEST_PHRASES):
            yield group
            continue
        pauses = np.array(
            [after.first - before.end + _SPLIT_PAUSE * before.ends_sentence for before, after in pairwise(group)]
        )
        places = np.array([piece.end - group[0].first for piece in group[:-1]]) / length
        best = int(np.argmax((pauses + 1) * np.sqrt(places * (1 - places))))
        if pauses[best] < _SPLIT_PAUSE and length <= 2 * _LONGEST_SENTENCE:
            yield group
        else:
            pending += [group[best + 1 :], group[: best + 1]]
