"""The text of a long recording as passages: the units that the search matches, skips or finds misread."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from difflib import SequenceMatcher

import numpy as np

from ctxtts.formats.corpus.transcripts import Document
from ctxtts.frontend.base import Reading
from ctxtts.frontend.labeller import Labeller
from ctxtts.frontend.text.sentences import split_sentences
from ctxtts.intake.readable import paragraphs_of
from ctxtts.runtime.parallel import Workers

_LONGEST_PASSAGE = 240  # In characters.
_CHARACTERS_PER_STOP = 400
_TOKEN = re.compile(r"[^\s、，；]{1,120}[、，；]*\s*|[、，；]+\s*")
_CLAUSE_END = re.compile(r"[.,;:!?、，；—]\W*$")


@dataclass(frozen=True)
class Passage:
    """A sentence, or a part of a very long one if not `ends_sentence`.

    `tokens` are its text, each with the space after it. `words` holds the phones of each word that is spoken, and
    `first_tokens` the token with which the word begins, or -1 if that is not known. `hint` is the time in seconds at
    which a timed transcript has it, or NaN.
    """

    tokens: tuple[str, ...]
    words: tuple[tuple[str, ...], ...]
    first_tokens: tuple[int, ...]
    ends_sentence: bool
    hint: float

    @property
    def text(self) -> str:
        """The passage as it was written."""
        return "".join(self.tokens).strip()


def read_scripts(documents: Mapping[str, Document], labeller: Labeller, workers: Workers) -> dict[str, list[Passage]]:
    """Split each document into passages, and pronounce them. Those with no word, such as * * *, are dropped."""
    pieces = {name: list(_pieces(document)) for name, document in documents.items()}
    texts = ["".join(tokens) for found in pieces.values() for tokens, _ in found]
    readings, scripts = iter(labeller.read(texts, workers)), {}
    for name, found in pieces.items():
        hints = _hints(documents[name], [tokens for tokens, _ in found])
        passages = (
            _passage(tokens, next(readings), end, hint) for (tokens, end), hint in zip(found, hints, strict=True)
        )
        scripts[name] = [passage for passage in passages if passage.words]
    return scripts


def _pieces(document: Document) -> Iterator[tuple[list[str], bool]]:
    """Yield the tokens of each passage, and whether it ends a sentence."""
    has_stops = _CHARACTERS_PER_STOP * len(re.findall("[.!?。！？।۔؟።։]", document.text)) > len(document.text)
    if document.cues:
        paragraphs = [document.text] if has_stops else [cue.text for cue in document.cues]
    else:
        paragraphs = list(paragraphs_of(document.text) if has_stops else document.text.splitlines())
    for sentence in (sentence for paragraph in paragraphs for sentence in split_sentences(" ".join(paragraph.split()))):
        tokens = _TOKEN.findall(sentence + " ")
        while tokens:
            lengths = np.cumsum([len(token) for token in tokens[:_LONGEST_PASSAGE]])
            count = max(int(np.searchsorted(lengths, _LONGEST_PASSAGE)), 1)
            if count < len(tokens):  # End it with a clause if one ends here, and leave no scrap.
                count = min(count, len(tokens) // 2 + 1)
                count = next(
                    (end for end in range(count, count // 3, -1) if _CLAUSE_END.search(tokens[end - 1])), count
                )
            # With no full stops, a line may well end in the middle of a phrase.
            yield tokens[:count], count == len(tokens) and has_stops
            tokens = tokens[count:]


def _hints(document: Document, pieces: Sequence[Sequence[str]]) -> list[float]:
    """Return the time at which each piece begins, by where its first letter stands among those of the cues."""
    if not document.cues:
        return [np.nan] * len(pieces)
    ends = np.cumsum([len(_letters(cue.text)) + 0.0 for cue in document.cues])
    places = np.column_stack([np.r_[0, ends[:-1]], np.maximum(ends - 0.5, np.r_[0, ends[:-1]])]).ravel()
    starts = np.cumsum([0, *(len(_letters("".join(tokens))) for tokens in pieces)])[:-1]
    return np.interp(starts, places, [time for cue in document.cues for time in (cue.start, cue.end)]).tolist()


def _letters(text: str) -> str:
    return re.sub(r"[\W_]", "", text.casefold())


def _passage(tokens: Sequence[str], reading: Reading, ends_sentence: bool, hint: float) -> Passage:
    """Return a passage whose words are tied to the tokens that are spelt as they are."""
    words = [word for word in reading.words if word.phones]
    spelt = [_letters(word.spelling.partition(" ")[0]) or None for word in words]
    first_tokens = [-1] * len(words)
    matcher = SequenceMatcher(None, spelt, [_letters(token) for token in tokens], autojunk=False)
    for word, token, count in matcher.get_matching_blocks():
        first_tokens[word : word + count] = range(token, token + count)
    first_tokens[:1] = [0] * bool(words)
    return Passage(tuple(tokens), tuple(tuple(word.phones) for word in words), tuple(first_tokens), ends_sentence, hint)
