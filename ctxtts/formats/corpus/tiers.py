"""The choice of the transcription among the tiers of a Praat or ELAN file."""

import logging
import re
from collections.abc import Sequence
from pathlib import Path
from statistics import median
from typing import NamedTuple

import numpy as np

from ctxtts.errors import FileError, excerpt
from ctxtts.formats.corpus.spoken_text import join_lines, spoken_lines
from ctxtts.formats.corpus.textgrid import Interval

log = logging.getLogger(__name__)

MAX_TIERS = 1000

_OTHER_NAME = re.compile(
    r"phones?|phon|phon[eè]m\w*|phonet\w*|phono|ipa|sampa|mau|kan|syll\w*|states?|mora[es]?|tones?|breaks?|accents?"
    r"|gloss\w*|gl[s]?|ge|morph\w*|mb|lemmas?|pos|ps|transl\w*|ft[a-z]?|free|lit|tradu\w*|übersetzung|перевод"
    r"|notes?|nt|comments?|misc|ref|id|segnum|title|gest\w*|gaze|noises?|events?|silences"
)
_TEXT_NAME = re.compile(
    r"transcri\w*|transkri\w*|texte?|te?xt|tx|trs|utt|utterances?|sentences?|phrases?|ipus?|orth\w*|ort|speech|spch"
)
_WORD_NAME = re.compile(r"words?|wrd|tokens?|mots?|w[oö]rter|wort|palabras?|слова")
_SILENCE = re.compile(r"sil|sp|spn|pau|SIL|SP|SPN|h#|silence|silent|sounding|[xX]{3}|_\w{1,10}_")
_GLOSS = re.compile(r"[a-z][-.=:][A-Z]{2}|[123](?:SG|PL|sg|pl)")
_SERIAL = re.compile(r"[!-~]*\d[!-~]*")
_PAUSE_SECONDS = 0.3
_LONGEST_WORD_SECONDS = 0.7
_LONGEST_PHONE_SECONDS = 0.15
_NAMED_TEXT, _NAMED_WORDS, _UNNAMED, _UNNAMED_WORDS, _OTHER = range(5)


class Tier(NamedTuple):
    """A tier of intervals. Only ELAN states its linguistic type, its speaker and whether it depends on another."""

    name: str
    intervals: list[Interval]
    kind: str = ""
    speaker: str = ""
    is_dependent: bool = False


def transcription(tiers: Sequence[Tier], path: Path, language: str | None) -> list[Interval]:
    """Return the spoken intervals of the tier that holds the transcription, or of one such tier for each speaker.

    Tiers are judged by name, and else by content. Single words are joined into phrases at the pauses. The choice is
    logged. Raises FileError if no tier can be a transcription.
    """
    if len(tiers) > MAX_TIERS:
        raise FileError(path, f"has over {MAX_TIERS} tiers. Save the transcription's tier in a file by itself.")
    filled = [tier for tier in map(_spoken_tier, tiers) if tier.intervals]
    if not filled:
        return []
    ranks = [_rank(tier, language) for tier in filled]
    if (best := min(ranks)) == _OTHER:
        cause = f"none of its tiers ({_names(filled)}) seems to hold the spoken words"
        raise FileError(path, f'{cause}. Name the one that does "transcription".')
    candidates = [tier for tier, rank in zip(filled, ranks, strict=True) if rank == best]
    if best == _NAMED_WORDS:  # The same words in sentences are better, because they have their punctuation.
        words = set().union(*map(_vocabulary, candidates))
        unnamed = [tier for tier, rank in zip(filled, ranks, strict=True) if rank == _UNNAMED]
        candidates = [tier for tier in unnamed if 2 * len(_vocabulary(tier) & words) > len(words)] or candidates
    chosen = _one_per_speaker(candidates)
    if len(chosen) > 1:
        advice = "For a voice of one speaker, delete the tiers of the others."
        log.warning("%s: the text is from the tiers %s, which seem to be speakers. %s", path, _names(chosen), advice)
    elif best >= _UNNAMED and len(candidates) > 1:
        advice = 'If that is wrong, name the right one "transcription".'
        log.warning("%s: the text is from the tier %s. %s", path, _names(chosen), advice)
    else:
        log.info("%s: the text is from the tier %s", path, _names(chosen))
    return [interval for tier in chosen for interval in (_phrases(tier) if _holds_words(tier) else tier.intervals)]


def _names(tiers: Sequence[Tier]) -> str:
    return ", ".join(excerpt(tier.name) for tier in tiers[:10]) + ", ..." * (len(tiers) > 10)


def _spoken_tier(tier: Tier) -> Tier:
    """Return the tier in time order, without markup, notes and the labels of silence."""
    spoken = ((start, end, join_lines(spoken_lines(text))) for start, end, text in tier.intervals)
    return tier._replace(intervals=sorted(item for item in spoken if item[2] and not _SILENCE.fullmatch(item[2])))


def _name_parts(name: str) -> list[str]:
    """Return the lower-case words of a tier's name, less the speaker that follows an @."""
    return re.findall(r"[^\W\d_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name.partition("@")[0]).lower())


def _rank(tier: Tier, language: str | None) -> int:
    """Return how likely a tier is to be the transcription; the lowest rank is the likeliest."""
    for parts in map(_name_parts, (tier.name, tier.kind)):
        if any(map(_OTHER_NAME.fullmatch, parts)):
            return _OTHER
        if any(map(_WORD_NAME.fullmatch, parts)):
            return _NAMED_WORDS
        if any(map(_TEXT_NAME.fullmatch, parts)) and parts == _name_parts(tier.name):
            return _NAMED_TEXT
    if not _holds_language(tier):
        return _OTHER
    is_foreign = {"en", "eng", "english"} & set(_name_parts(tier.name)) and not (language or "en").startswith("en")
    if _holds_words(tier) or is_foreign:
        return _UNNAMED_WORDS
    # ELAN's templates give the type "text" or "utterance" to translations too, but those depend on another tier.
    is_typed = any(map(_TEXT_NAME.fullmatch, _name_parts(tier.kind))) and not tier.is_dependent
    return _NAMED_TEXT if is_typed else _UNNAMED


def _holds_language(tier: Tier) -> bool:
    """Return whether a tier's labels are unlike phones, serial numbers, glosses and a handful of codes."""
    texts = [text for _, _, text in tier.intervals]
    return not (
        (median(map(len, texts)) <= 2 and _median_seconds(tier) < _LONGEST_PHONE_SECONDS)
        or 2 * sum(bool(len(text) < 100 and _SERIAL.fullmatch(text)) for text in texts) > len(texts)
        or 3 * sum(bool(_GLOSS.search(text)) for text in texts) > len(texts)
        or (len(set(texts)) <= min(10, len(texts) / 4) and not any(" " in text for text in texts))
    )


def _holds_words(tier: Tier) -> bool:
    """Return whether a tier has an interval for each word."""
    spaced = sum(" " in text for _, _, text in tier.intervals)
    return 10 * spaced <= len(tier.intervals) and _median_seconds(tier) < _LONGEST_WORD_SECONDS


def _median_seconds(tier: Tier) -> float:
    return median(end - start for start, end, _ in tier.intervals)


def _vocabulary(tier: Tier) -> set[str]:
    return {word for _, _, text in tier.intervals for word in re.findall(r"\w+", text.lower())}


def _one_per_speaker(tiers: Sequence[Tier]) -> list[Tier]:
    """Return the fullest tier, and those that are another speaker's or mostly fill the times that it leaves.

    Of tiers that are about as full, one that depends on no other comes first, and then the first in the file.
    """
    spans = [np.array([interval[:2] for interval in tier.intervals]) for tier in tiers]
    seconds = [float(np.diff(span).sum()) for span in spans]
    order = sorted(range(len(tiers)), key=lambda index: (seconds[index] < max(seconds) / 2, tiers[index].is_dependent))
    chosen: list[Tier] = []
    taken = np.array([[-2.0, -1.0]])
    for index in order:
        speaker, middles = tiers[index].speaker, spans[index].mean(axis=1)
        covered = np.maximum.accumulate(taken[:, 1])[np.searchsorted(taken[:, 0], middles, "right") - 1] > middles
        if covered.mean() <= 0.5 or (speaker and all(tier.speaker not in ("", speaker) for tier in chosen)):
            chosen.append(tiers[index])
            taken = np.concatenate([taken, spans[index]])
            taken = taken[np.argsort(taken[:, 0], kind="stable")]
    return chosen


def _phrases(tier: Tier) -> list[Interval]:
    """Join a tier's words into phrases, which end at a pause or at a sentence's last mark."""
    phrases: list[list[Interval]] = []
    for word in tier.intervals:
        if not phrases or word[0] - phrases[-1][-1][1] >= _PAUSE_SECONDS or phrases[-1][-1][2][-1] in ".!?。！？":
            phrases.append([])
        phrases[-1].append(word)
    return [(words[0][0], words[-1][1], join_lines(text for _, _, text in words)) for words in phrases]
