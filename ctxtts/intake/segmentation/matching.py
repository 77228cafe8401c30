"""Finding a script's passages in a recording, and learning the phone models that this needs along the way."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np

from ctxtts.analysis.speech_detection import mask_of, runs_of
from ctxtts.hsmm.branching import Graph, viterbi_states
from ctxtts.intake.segmentation.frames import FRAME_SECONDS, Frames
from ctxtts.intake.segmentation.phone_models import SILENCE, STATES, PhoneModels, StateSums
from ctxtts.intake.segmentation.script import Passage
from ctxtts.intake.segmentation.search import TextGraph, TextSearch
from ctxtts.runtime.parallel import Workers

log = logging.getLogger(__name__)

_ROUNDS = 5
_BLOCK_FRAMES = 4096
_WORST_COST = 6.0  # One odd frame, such as a click, must not outweigh a word.
_PAUSE_COST = 2.0
_FRAMES_PER_PHONE = 8
_WRONG_SAMPLES = 24
_FEWEST_TO_HOLD_OUT = 4
_LARGE_MISFIT = 30.0
_FILLER_PLACE = 0.7  # Between the cost of a frame under its own text, and under a wrong one.
_TRUSTED_FRACTION = 0.8
_LONGEST_MATCH_FRAMES = 60_000
_LEAST_VOICED_TAIL, _LONGEST_TAIL = 12, 150  # In frames.

EDGE_FRAMES = 50
"""Sound that runs on from a passage for fewer frames is its own first or last sound, or a breath."""


@dataclass(frozen=True)
class Match:
    """A passage that was found from frame `first` on. For each of its frames: the model state, word and cost.

    A frame of silence has the word -1.
    """

    passage: int
    first: int
    states: np.ndarray
    words: np.ndarray
    costs: np.ndarray

    @property
    def end(self) -> int:
        """The frame after its last."""
        return self.first + len(self.states)

    @property
    def cost(self) -> float:
        """The mean cost of its frames of speech."""
        return float(self.costs[self.words >= 0].mean())


@dataclass(frozen=True)
class Matcher:
    """Phone models, with what is known of how well they tell a right text from a wrong one.

    `phones` gives each phone's number. A frame's misfit under a wrong text is `wrong_misfit` on average, which is the
    unit of all costs, and under its own text it costs `right_cost`.
    """

    phones: Mapping[str, int]
    models: PhoneModels
    wrong_misfit: float = 1.0
    right_cost: float = 0.9

    @property
    def filler_cost(self) -> float:
        """What a frame costs that is taken to be in no passage."""
        return self.right_cost + _FILLER_PLACE * (1 - self.right_cost)

    def costs(self, frames: Frames, first: int, end: int) -> np.ndarray:
        """Return the cost of these frames in each model state, as float32 [frames, states]."""
        costs = np.minimum(self.models.misfits(frames.observations(first, end)) / self.wrong_misfit, _WORST_COST)
        silent = frames.is_silence[first:end]
        costs[silent], costs[silent, SILENCE] = 1.5, 0.0
        return costs

    def states_of(self, words: Sequence[Sequence[str]]) -> tuple[np.ndarray, np.ndarray]:
        """Return the model state and the word of each HMM state, with an optional silence (word -1) between words."""
        columns, owners = [], []
        for number, word in enumerate(words):
            states = [1 + STATES * self.phones[phone] + state for phone in word for state in range(STATES)]
            columns += [*states, SILENCE]
            owners += [*[number] * len(states), -1]
        return np.array(columns[:-1]), np.array(owners[:-1])

    def align(self, frames: Frames, words: Sequence[Sequence[str]], number: int, first: int, end: int) -> Match | None:
        """Return the Viterbi alignment of a passage's words in these frames, or None if they are too few or many."""
        if end - first > _LONGEST_MATCH_FRAMES:
            return None
        (columns, owners), costs = self.states_of(words), self.costs(frames, first, end)
        bypass = np.where(np.r_[False, owners[:-1] < 0], np.arange(len(columns)) - 2, -1)
        path = viterbi_states(-costs, Graph(columns, np.zeros(len(columns)), -_PAUSE_COST * (owners < 0), bypass))
        states = columns[path]
        return Match(number, first, states, owners[path], costs[np.arange(len(path)), states]) if len(path) else None

    def find(self, frames: Frames, script: Sequence[Passage]) -> list[Match]:
        """Search the recording for the script's passages, and return those that were read, in order."""
        if not script:
            return []
        columns = [self.states_of(passage.words)[0] for passage in script]
        graph = TextGraph(
            np.concatenate(columns),
            np.concatenate(columns) == SILENCE,
            np.cumsum([0, *map(len, columns)]),
            np.nan_to_num(np.array([passage.hint for passage in script]) / FRAME_SECONDS, nan=-1.0),
            np.array([True, *(passage.ends_sentence for passage in script[:-1])]),
        )
        onsets = runs_of(frames.is_speech)[:, :1]
        may_jump = mask_of(np.clip(onsets + np.array([-6, 3]), 0, len(frames)), len(frames))
        search = TextSearch(graph, self.filler_cost)
        for first in range(0, len(frames), _BLOCK_FRAMES):
            end = min(first + _BLOCK_FRAMES, len(frames))
            search.advance(self.costs(frames, first, end), may_jump[first:end])
        # A frame of silence ends a passage that runs to the very end.
        search.advance(
            np.where(np.arange(len(self.models.means)) == SILENCE, 0, 9).astype(np.float32)[None], np.zeros(1, np.bool_)
        )
        found = (
            self.align(frames, script[number].words, number, first, end) for number, first, end in search.matches()
        )
        return [match for match in found if match]

    def with_tails(self, frames: Frames, script: Sequence[Passage], matches: Sequence[Match]) -> list[Match]:
        """Return the matches aligned again with any short piece of speech that runs on from them with no pause.

        The search may leave the first or last words to the filler if they fit badly, and a cut there would lose them.
        """
        widened: list[Match] = []
        for match, after in zip(matches, [*(match.first for match in matches[1:]), len(frames)], strict=False):
            back = np.arange(match.first - 1, (widened[-1].end if widened else 0) - 1, -1)
            first = match.first - _tail_length(frames, back)
            end = match.end + _tail_length(frames, np.arange(match.end, after))
            is_wider, words = (first, end) != (match.first, match.end), script[match.passage].words
            widened.append((is_wider and self.align(frames, words, match.passage, first, end)) or match)
        return widened

    def state_sums(self, frames: Frames, matches: Sequence[Match]) -> StateSums:
        """Return the sums for re-estimation: those of the matches that fit best, and of the silence beside speech."""
        count, limit = len(self.models.means), np.quantile([match.cost for match in matches] or [0], _TRUSTED_FRACTION)
        states = np.where(frames.is_speech | frames.is_silence, -1, SILENCE)
        for match in matches:
            states[match.first : match.end] = match.states if match.cost <= limit else -1
        states[frames.is_silence] = -1

        def block_sums(first: int) -> StateSums:
            known = states[first : first + 4 * _BLOCK_FRAMES]
            return StateSums.of(frames.observations(first, first + len(known))[known >= 0], known[known >= 0], count)

        return reduce(add, map(block_sums, range(0, len(frames), 4 * _BLOCK_FRAMES)))

    def with_costs(self, recordings: Sequence["Excerpt"], matches: Sequence[Sequence[Match]]) -> "Matcher":
        """Return the matcher with the usual costs of right and wrong texts measured.

        A wrong text is a passage with its phones backwards: on the frames that it matched, or else on any speech.
        """
        wrong, right = [], []
        found = [(*pair, match) for pair, some in zip(recordings, matches, strict=True) for match in some]
        for frames, script, match in found[:: len(found) // _WRONG_SAMPLES + 1]:
            words = script[match.passage].words
            backwards = [word[::-1] for word in words[::-1]]
            wrong.append(self.align(frames, backwards, 0, match.first, match.end))
            right.append(self.align(frames, words, 0, match.first, match.end))
        for frames, script in recordings if not found else ():
            onsets = runs_of(frames.is_speech)[: _WRONG_SAMPLES // len(recordings) + 1, 0].tolist()
            for first, passage in zip(onsets, script[::-1], strict=False):
                end = min(first + _FRAMES_PER_PHONE * sum(map(len, passage.words)), len(frames))
                wrong.append(self.align(frames, [word[::-1] for word in passage.words], 0, first, end))
        scale = max(float(np.median([match.cost for match in wrong if match] or [1.0])), 1e-3)
        right_cost = float(np.median([match.cost / scale for match in right if match] or [self.right_cost]))
        return replace(self, wrong_misfit=self.wrong_misfit * scale, right_cost=min(right_cost, 0.9))


def _tail_length(frames: Frames, gap: np.ndarray) -> int:
    """Return how many of the frames in `gap` begin it with speech, or 0 unless that could be a few words."""
    length = int(np.argmin(np.r_[frames.is_speech[gap], False]))
    is_words = EDGE_FRAMES <= length <= _LONGEST_TAIL and frames.is_voiced(gap[:length]).sum() >= _LEAST_VOICED_TAIL
    return length if is_words else 0


Excerpt = tuple[Frames, Sequence[Passage]]
"""A recording, or its beginning, with its whole script."""


def seed_matcher(phones: Sequence[str], ipa: Callable[[str], str]) -> Matcher:
    """Return a matcher that has heard nothing of the speaker."""
    return Matcher({phone: n for n, phone in enumerate(phones)}, PhoneModels.from_seed(phones, ipa), _LARGE_MISFIT)


def _retrained(
    matcher: Matcher, sums: StateSums, excerpts: Sequence[Excerpt], matches: Sequence[Sequence[Match]]
) -> Matcher:
    """Return the matcher with the models of `sums`, and with their costs measured on `matches`."""
    # Costs are capped in their own unit, so that is first found roughly, from a guess that is too large.
    matcher = replace(matcher, models=matcher.models.reestimate(sums), wrong_misfit=_LARGE_MISFIT)
    return matcher.with_costs(excerpts, matches).with_costs(excerpts, matches)


def held_out_cost(frames: Frames, script: Sequence[Passage], matches: Sequence[Match], seed: Matcher) -> float:
    """Return the cost of half the matches under models that learnt from the other half alone.

    Models can learn to fit a wrong text, but what they learn then does not carry over to its other passages.
    Returns 0 if the matches are too few to tell.
    """
    if len(matches) < _FEWEST_TO_HOLD_OUT:
        return 0.0
    return _retrained(seed, seed.state_sums(frames, matches[::2]), [(frames, script)], [matches[1::2]]).right_cost


def learn_matcher(seed: Matcher, excerpts: Sequence[Excerpt], workers: Workers) -> tuple[Matcher, StateSums]:
    """Train phone models from the `seed` on these excerpts, and return them with the sums that they rest on.

    Each round finds what it can of the text, and re-estimates on the passages that fit best.
    """
    unmatched: list[list[Match]] = [[] for _ in excerpts]
    matcher = seed.with_costs(excerpts, unmatched).with_costs(excerpts, unmatched)
    for number in range(_ROUNDS):

        def search(excerpt: Excerpt, matcher: Matcher = matcher) -> tuple[list[Match], StateSums]:
            found = matcher.find(*excerpt)
            return found, matcher.state_sums(excerpt[0], found)

        matches, sums = [], None
        for found, more in workers.map(search, excerpts, "learning the speaker's sounds"):
            matches.append(found)
            sums = sums + more if sums else more
        assert sums
        if not any(matches):
            break
        matcher = _retrained(matcher, sums, excerpts, matches)
        log.debug(
            "round %d: %d passages found, at a cost of %.2f", number + 1, sum(map(len, matches)), matcher.right_cost
        )
    assert sums
    return matcher, sums
