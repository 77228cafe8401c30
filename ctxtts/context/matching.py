"""Answering many questions about many labels at once.

Each pattern is filed in one trie under its longest run without a star, so a label is walked once for
all patterns. Only patterns with several such runs need the general matcher, and only on a hit.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ctxtts.context.questions import Question
from ctxtts.runtime.jit import inline_kernel, kernel

# Characters are renumbered. Labels are wrapped in _EDGE, so that a pattern can anchor to an end.
_OTHER, _EDGE, _ANY, _STAR = range(4)
_EDGE_CHARACTER = "\n"
_SPECIAL = {_EDGE_CHARACTER: _EDGE, "?": _ANY, "*": _STAR}
_MOST_TRIE_CELLS = 1 << 25
_MOST_KEPT_CELLS = 1 << 22
_LABELS_A_BLOCK = 512


class _Matcher(NamedTuple):
    """Patterns that are ready to match: the codes of a label's characters, and the tables that `_match` takes."""

    codes: dict[str, int]
    tables: tuple[np.ndarray, ...]


def answer_matrix(labels: Sequence[str], questions: Sequence[Question]) -> np.ndarray:
    """Return bool [questions, labels]: whether any pattern of the question matches the whole label."""
    return np.unpackbits(packed_answers(labels, questions), axis=1, count=len(labels)).view(np.bool_)


def packed_answers(labels: Sequence[str], questions: Sequence[Question]) -> np.ndarray:
    """Return the `answer_matrix` with eight labels to a byte, as `np.packbits` would pack it."""
    answers, asked = np.zeros((len(questions), (len(labels) + 7) // 8), np.uint8), tuple(q.patterns for q in questions)
    if labels and any(asked):
        for matcher in _kept_matchers(asked) or _matchers(_questions_by_pattern(asked)):
            for first in range(0, len(labels), _LABELS_A_BLOCK):
                block = labels[first : first + _LABELS_A_BLOCK]
                wrapped = [f"{_EDGE_CHARACTER}{label}{_EDGE_CHARACTER}" for label in block]
                _match(*_encode(wrapped, matcher.codes), *matcher.tables, answers, first)  # type: ignore[call-arg, arg-type]
    return answers


@lru_cache(16)
def _kept_matchers(asked: tuple[tuple[str, ...], ...]) -> list[_Matcher]:
    """Return the matchers, or none if they are too large to keep.

    A loaded voice asks the same questions of every sentence, and its trie takes longer to build than to walk.
    """
    pattern_questions = _questions_by_pattern(asked)
    text = "".join(pattern_questions)
    return list(_matchers(pattern_questions)) if len(text) * len(set(text)) <= _MOST_KEPT_CELLS else []


def _questions_by_pattern(asked: Sequence[tuple[str, ...]]) -> dict[str, list[int]]:
    pattern_questions: dict[str, list[int]] = {}
    for number, patterns in enumerate(asked):
        for pattern in patterns:
            pattern_questions.setdefault(_EDGE_CHARACTER + pattern + _EDGE_CHARACTER, []).append(number)
    return pattern_questions


def _matchers(pattern_questions: dict[str, list[int]]) -> Iterator[_Matcher]:
    """Yield matchers that between them hold all the patterns, each with the numbers of the questions that have it."""
    patterns = [_without_idle_stars(pattern) for pattern in pattern_questions]
    literals = sorted(set("".join(patterns)) - set(_SPECIAL))
    # The trie is a dense table of nodes by characters, so very many patterns take several passes.
    if len(pattern_questions) > 1 and sum(map(len, patterns)) * len(literals) > _MOST_TRIE_CELLS:
        pairs = list(pattern_questions.items())
        for half in (pairs[: len(pairs) // 2], pairs[len(pairs) // 2 :]):
            yield from _matchers(dict(half))
        return
    codes = _SPECIAL | {character: code for code, character in enumerate(literals, _STAR + 1)}
    numbers = np.array([number for numbers in pattern_questions.values() for number in numbers], np.int32)
    starts = np.cumsum([0, *map(len, pattern_questions.values())])
    label_codes = {character: code for character, code in codes.items() if code not in (_ANY, _STAR)}
    yield _Matcher(label_codes, (*_trie(patterns, codes), *_encode(patterns, codes), numbers, starts))


def _without_idle_stars(pattern: str) -> str:
    """Return the pattern to search for anywhere in a wrapped label: an edge beside a star constrains nothing."""
    runs = [run for run in pattern.split("*") if run not in ("", _EDGE_CHARACTER)]
    return "*".join(runs) or _EDGE_CHARACTER


def _encode(texts: Sequence[str], codes: dict[str, int]) -> tuple[np.ndarray, np.ndarray]:
    """Return the character codes of `texts` end to end, and the offsets [texts + 1] that divide them."""
    points = np.frombuffer("".join(texts).encode("utf-32-le", "surrogatepass"), "<u4")
    table = np.full(max(int(points.max()), *map(ord, codes)) + 1, _OTHER, np.int32)
    table[[ord(character) for character in codes]] = list(codes.values())
    return table.take(points), np.cumsum([0, *map(len, texts)])


def _trie(patterns: list[str], codes: dict[str, int]) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Build the trie of each pattern's longest run without a star.

    Returns the children [nodes, codes], each node's first pattern, each pattern's next one at the same node, and which
    patterns have several runs and so need `_occurs`.
    """
    edges: dict[tuple[int, int], int] = {}
    ends = []
    for pattern in patterns:
        node = 0
        for character in max(pattern.split("*"), key=len):
            node = edges.setdefault((node, codes[character]), len(edges) + 1)
        ends.append(node)
    children = np.zeros((len(edges) + 1, max(codes.values()) + 1), np.int32)
    children[tuple(zip(*edges, strict=True))] = list(edges.values())
    first = np.full(len(children), -1, np.int32)
    following = np.empty(len(patterns), np.int32)
    for number, node in enumerate(ends):
        following[number], first[node] = first[node], number
    return children, first, following, np.array(["*" in pattern for pattern in patterns])


@inline_kernel
def _occurs(text: np.ndarray, at: int, end: int, pattern: np.ndarray, start: int, stop: int) -> bool:
    """Return whether `pattern[start:stop]` occurs in `text[at:end]`.

    Each run is found as early as possible, with no backtracking, so no pattern takes exponential time.
    """
    run = place = start
    while place < stop:
        if pattern[place] == _STAR:
            at += place - run
            run = place = place + 1
        elif at + place - run >= end:
            return False
        else:
            found = text[at + place - run]
            if found == pattern[place] or (pattern[place] == _ANY and found != _EDGE):
                place += 1
            else:
                at += 1
                place = run
    return True


@kernel
def _match(
    text: np.ndarray,
    starts: np.ndarray,
    children: np.ndarray,
    first: np.ndarray,
    following: np.ndarray,
    needs_check: np.ndarray,
    patterns: np.ndarray,
    pattern_starts: np.ndarray,
    questions: np.ndarray,
    question_starts: np.ndarray,
    answers: np.ndarray,
    first_label: int,
) -> None:
    """Walk the trie from every position of every label, and set in `answers` the bits of each matched pattern."""
    last_tried = np.full(len(following), -1)
    branches = np.empty((len(children) + 1, 2), np.int64)
    for label in range(len(starts) - 1):
        begin, end = starts[label], starts[label + 1]
        byte, bit = np.uint64(first_label + label >> 3), np.uint8(128 >> (first_label + label & 7))
        for origin in range(begin, end):
            node, at, depth = 0, origin, 0
            while True:
                child = 0
                if at < end:
                    child = children[np.uint64(node), np.uint64(text[np.uint64(at)])]
                    if children[np.uint64(node), _ANY] and text[at] != _EDGE:
                        branches[depth, 0], branches[depth, 1] = children[node, _ANY], at + 1
                        depth += 1
                if child:
                    node, at = child, at + 1
                elif depth:
                    depth -= 1
                    node, at = branches[depth, 0], branches[depth, 1]
                else:
                    break
                hit = first[np.uint64(node)]
                while hit >= 0:
                    if last_tried[hit] != label:
                        last_tried[hit] = label
                        start, stop = pattern_starts[hit], pattern_starts[hit + 1]
                        if not needs_check[hit] or _occurs(text, begin, end, patterns, start, stop):
                            for index in range(np.uint64(question_starts[hit]), np.uint64(question_starts[hit + 1])):
                                answers[np.uint64(questions[index]), byte] |= bit
                    hit = following[hit]
