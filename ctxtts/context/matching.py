"""Answering many questions about many labels at once.

Each pattern is filed in one trie under its longest run without a star, so a label is walked once for
all patterns. Only patterns with several such runs need the general matcher, and only on a hit.
"""

from collections.abc import Sequence

import numpy as np

from ctxtts.context.questions import Question
from ctxtts.runtime.jit import borrowing, kernel

# Characters are renumbered. Labels are wrapped in _EDGE, so that a pattern can anchor to an end.
_OTHER, _EDGE, _ANY, _STAR = range(4)
_EDGE_CHARACTER = "\n"
_SPECIAL = {_EDGE_CHARACTER: _EDGE, "?": _ANY, "*": _STAR}
_MOST_TRIE_CELLS = 1 << 25


def answer_matrix(labels: Sequence[str], questions: Sequence[Question]) -> np.ndarray:
    """bool [questions, labels]: whether any pattern of the question matches the whole label."""
    askers: dict[str, list[int]] = {}
    for number, question in enumerate(questions):
        for pattern in question.patterns:
            askers.setdefault(_EDGE_CHARACTER + pattern + _EDGE_CHARACTER, []).append(number)
    answers = np.zeros((len(questions), len(labels)), np.bool_)
    if askers and labels:
        _answer(labels, askers, answers)
    return answers


def _answer(labels: Sequence[str], askers: dict[str, list[int]], answers: np.ndarray) -> None:
    """Marks in `answers` the questions that ask each pattern, for the labels that it matches."""
    patterns = [_without_idle_stars(pattern) for pattern in askers]
    literals = sorted(set("".join(patterns)) - set(_SPECIAL))
    # The trie is a dense table of nodes by characters, so very many patterns take several passes.
    if len(askers) > 1 and sum(map(len, patterns)) * len(literals) > _MOST_TRIE_CELLS:
        pairs = list(askers.items())
        for half in (pairs[: len(pairs) // 2], pairs[len(pairs) // 2 :]):
            _answer(labels, dict(half), answers)
        return
    codes = _SPECIAL | {character: code for code, character in enumerate(literals, _STAR + 1)}
    pattern_text, pattern_starts = _encoded(patterns, codes)
    label_codes = {character: code for character, code in codes.items() if code not in (_ANY, _STAR)}
    text, starts = _encoded([f"{_EDGE_CHARACTER}{label}{_EDGE_CHARACTER}" for label in labels], label_codes)
    _match(
        text,
        starts,
        *_trie(patterns, codes),
        pattern_text,
        pattern_starts,
        np.array([number for numbers in askers.values() for number in numbers], np.int32),
        np.cumsum([0, *map(len, askers.values())]),
        answers,
    )


def _without_idle_stars(pattern: str) -> str:
    """The pattern to search for anywhere in a wrapped label: an edge beside a star constrains nothing."""
    runs = [run for run in pattern.split("*") if run not in ("", _EDGE_CHARACTER)]
    return "*".join(runs) or _EDGE_CHARACTER


def _encoded(texts: Sequence[str], codes: dict[str, int]) -> tuple[np.ndarray, np.ndarray]:
    points = np.frombuffer("".join(texts).encode("utf-32-le", "surrogatepass"), "<u4")
    table = np.full(max(int(points.max()), *map(ord, codes)) + 1, _OTHER, np.int32)
    table[[ord(character) for character in codes]] = list(codes.values())
    return table[points], np.cumsum([0, *map(len, texts)])


def _trie(patterns: list[str], codes: dict[str, int]) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Children [nodes, codes], each node's first pattern, each pattern's next one, and which need checking."""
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


@borrowing
def _occurs(text: np.ndarray, at: int, end: int, pattern: np.ndarray, start: int, stop: int) -> bool:
    """Finds each run as early as possible and never goes back, so no pattern takes exponential time."""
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
    askers: np.ndarray,
    asker_starts: np.ndarray,
    answers: np.ndarray,
) -> None:
    last_tried = np.full(len(following), -1)
    branches = np.empty((len(children) + 1, 2), np.int64)
    for label in range(len(starts) - 1):
        begin, end = starts[label], starts[label + 1]
        for origin in range(begin, end):
            node, at, depth = 0, origin, 0
            while True:
                child = 0
                if at < end:
                    child = children[node, text[at]]
                    if children[node, _ANY] and text[at] != _EDGE:
                        branches[depth, 0], branches[depth, 1] = children[node, _ANY], at + 1
                        depth += 1
                if child:
                    node, at = child, at + 1
                elif depth:
                    depth -= 1
                    node, at = branches[depth, 0], branches[depth, 1]
                else:
                    break
                hit = first[node]
                while hit >= 0:
                    if last_tried[hit] != label:
                        last_tried[hit] = label
                        start, stop = pattern_starts[hit], pattern_starts[hit + 1]
                        if not needs_check[hit] or _occurs(text, begin, end, patterns, start, stop):
                            for asker in range(asker_starts[hit], asker_starts[hit + 1]):
                                answers[askers[asker], label] = True
                    hit = following[hit]
