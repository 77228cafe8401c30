"""Finding the words in full-context labels, for a TextGrid's word tier."""

import re
from collections.abc import Sequence
from difflib import SequenceMatcher

from ctxtts.context.questions import phone_of
from ctxtts.formats.corpus.spellings import CONTINUATION, SpeltWord

_ENGLISH = re.compile(r"@(\d+)_\d+/A:[^/]*/B:[^/@]*@(\d+)-")  # The phone in its syllable, and that in its word.
_JAPANESE = re.compile(r"/F:\d+_\d+#[^/@]*@(\d+_\d+)\|")  # The accent phrase in its breath group.


def word_spans(contexts: Sequence[str], spelt: Sequence[SpeltWord] = ()) -> list[tuple[int, int, str]]:
    """Return the index of each word's first and last phone, and its name. Pauses lie in no word.

    The boundaries come from labels in HTS's English layout, or from the accent phrases of Open JTalk's; any other
    labels have no words. A word is named by its phones unless `spelt` has it, so labels that were edited lose only the
    spellings of the words that changed.
    """
    spans = _boundaries(contexts)
    phones = [" ".join(map(phone_of, contexts[first : last + 1])) for first, last in spans]
    names = list(phones)
    matcher = SequenceMatcher(None, phones, [word.phones for word in spelt], autojunk=False)
    for start, source, count in matcher.get_matching_blocks():
        for offset, word in enumerate(spelt[source : source + count]):
            if word.spelling and (offset or word.spelling != CONTINUATION):
                names[start + offset] = word.spelling
    words: list[tuple[int, int, str]] = []
    for (first, last), name in zip(spans, names, strict=True):
        if name == CONTINUATION and words[-1][1] + 1 == first:
            first, _, name = words.pop()
        words.append((first, last, words[-1][2] if name == CONTINUATION else name))
    return words


def _boundaries(contexts: Sequence[str]) -> list[tuple[int, int]]:
    """Return the index of the first and the last phone of each word."""
    spans: list[tuple[int, int]] = []
    phrase = ""
    for index, context in enumerate(contexts):
        if match := _ENGLISH.search(context):
            begins = match[1] == match[2] == "1"
        elif match := _JAPANESE.search(context):
            begins, phrase = match[1] != phrase, match[1]
        else:
            continue
        continues = spans and spans[-1][1] + 1 == index and not begins
        spans.append((spans.pop()[0] if continues else index, index))
    return spans
