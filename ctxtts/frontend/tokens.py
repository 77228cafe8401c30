"""Matching the words that a front end speaks with the tokens that were written, to give each word its spelling."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from difflib import SequenceMatcher
from itertools import accumulate

from ctxtts.formats.corpus.spellings import CONTINUATION
from ctxtts.frontend.base import Word

_LEAST_SIMILARITY = 0.4


def spelt_by_phones(words: Sequence[Word], tokens: Sequence[tuple[str, Sequence[Word]]]) -> list[Word]:
    """Return the words with spellings, given each token of their text and the words that it gives when read alone.

    A word may take several tokens, as "of the" does in eSpeak NG, and a number may be several words. If the two
    readings are too unlike, the words are returned as they are.
    """
    tokens = [(token, alone) for token, alone in tokens if alone]
    if len(words) == len(tokens) and all(len(alone) == 1 for _, alone in tokens):
        return [replace(word, spelling=token) for word, (token, _) in zip(words, tokens, strict=True)]
    written = [(phone, index) for index, (_, alone) in enumerate(tokens) for word in alone for phone in word.phones]
    spoken = [(phone, index) for index, word in enumerate(words) for phone in word.phones]
    matcher = SequenceMatcher(None, [phone for phone, _ in written], [phone for phone, _ in spoken], autojunk=False)
    if not spoken or not written or (len(tokens) > 1 and matcher.ratio() < _LEAST_SIMILARITY):
        return list(words)
    votes = [Counter[int]() for _ in tokens]
    for kind, first, last, start, end in matcher.get_opcodes():
        for offset in range(last - first):
            place = min(start + offset * (end - start) // (last - first), len(spoken) - 1)
            votes[written[first + offset][1]][spoken[place][1]] += {"equal": 100, "replace": 10}.get(kind, 1)
    spellings: list[list[str]] = [[] for _ in words]
    for index, ((token, alone), vote) in enumerate(zip(tokens, votes, strict=True)):
        spellings[min(word for word, _ in vote.most_common(len(alone))) if index else 0].append(token)
    return [replace(word, spelling=" ".join(own) or CONTINUATION) for word, own in zip(words, spellings, strict=True)]


def spelt_by_moras(phrases: Sequence[Word], morphemes: Sequence[tuple[str, int]]) -> list[Word]:
    """Return Japanese accent phrases with spellings, given each morpheme's spelling and number of moras.

    If the moras do not add up, the phrases are returned as they are.
    """
    owners = [index for index, phrase in enumerate(phrases) for _ in phrase.syllables]
    morphemes = [(spelling, moras) for spelling, moras in morphemes if moras > 0]
    *starts, total = accumulate((moras for _, moras in morphemes), initial=0)
    if total != len(owners):
        return list(phrases)
    spellings = [""] * len(phrases)
    for (spelling, _), start in zip(morphemes, starts, strict=True):
        spellings[owners[start]] += spelling
    return [replace(phrase, spelling=own or CONTINUATION) for phrase, own in zip(phrases, spellings, strict=True)]
