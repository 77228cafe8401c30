"""Some contexts' answers to a model's questions, as bits, and the design matrices and leaves that follow from them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ctxtts.context.contexts import Contexts
from ctxtts.context.factors import SoftQuestion
from ctxtts.context.questions import Question
from ctxtts.context.tree import Tree
from ctxtts.methods.selection.design import Design, Splits
from ctxtts.methods.selection.row_sums import lowest_bit
from ctxtts.runtime.jit import inline_kernel, kernel

_WORD = 64
_QUESTIONS_AT_ONCE = 64


class _SoftAnswers(NamedTuple):
    """A context's answer to soft question q is `answers[starts[q] + levels[factors[q], context]]`."""

    factors: np.ndarray
    starts: np.ndarray
    answers: np.ndarray
    levels: np.ndarray


class Answers:
    """The answers of some contexts to hard questions and then to soft ones."""

    def __init__(self, contexts: Contexts, hard: Sequence[Question], soft: Sequence[SoftQuestion] = ()) -> None:
        self.count = len(contexts)
        self._words = _answer_words(contexts, hard)
        factors = list(dict.fromkeys(question.factor for question in soft))
        values, levels = [], np.empty((len(factors), self.count), np.uint32)
        for number, factor in enumerate(factors):
            distinct, levels[number] = np.unique(factor.scaled(contexts), return_inverse=True)
            values.append(distinct)
        owners = np.array([factors.index(question.factor) for question in soft], np.int64)
        tables = [question.shape(values[owner]) for question, owner in zip(soft, owners, strict=True)]
        self._soft = _SoftAnswers(owners, np.cumsum([0, *map(len, tables)]), np.concatenate([[], *tables]), levels)

    def design(self, splits: Splits, rows: np.ndarray | None = None) -> Design:
        """Return the design matrix of `splits`, with a row for each context, or for those numbered in `rows`.

        It is quickest where the rows follow one another.
        """
        rows = np.arange(self.count) if rows is None else np.ascontiguousarray(rows, np.int64)
        model = self._words, self._soft, np.ascontiguousarray(splits.nodes), splits.centres.astype(np.float64), rows
        counts, no_room = np.zeros(len(rows), np.int64), (np.zeros(0, np.uint16), np.zeros(0, np.float32))
        _place_entries(*model, counts, *no_room)
        starts = np.concatenate([[0], np.cumsum(counts)])
        design = Design(starts, np.empty(starts[-1], np.uint16), np.empty(starts[-1], np.float32), len(splits))
        _place_entries(*model, starts[:-1].copy(), design.columns, design.values)
        return design

    def leaves(self, tree: Tree, rows: np.ndarray | None = None) -> np.ndarray:
        """Return the leaf of each context, or of those in `rows`, in a tree of the hard questions."""
        rows = np.arange(self.count) if rows is None else np.ascontiguousarray(rows, np.int64)
        return _leaves(self._words, np.ascontiguousarray(tree.nodes, np.int32), rows)


def _answer_words(contexts: Contexts, questions: Sequence[Question]) -> np.ndarray:
    """Return uint64 [words, questions], in which bit b of word w is the answer of context 64 w + b."""
    contexts.learn(questions)
    packed = np.zeros((len(questions), -(-len(contexts) // _WORD) * 8), np.uint8)
    for first in range(0, len(questions), _QUESTIONS_AT_ONCE):
        bits = np.packbits(contexts.answers(questions[first : first + _QUESTIONS_AT_ONCE]), axis=1, bitorder="little")
        packed[first : first + len(bits), : bits.shape[1]] = bits
    return np.ascontiguousarray(packed.view("<u8").T, np.uint64)


@kernel
def _leaves(words: np.ndarray, nodes: np.ndarray, rows: np.ndarray) -> np.ndarray:
    leaves = np.zeros(len(rows), np.int64)
    if len(nodes):
        for number, row in enumerate(rows):
            node = 0
            while node >= 0:
                node = nodes[node, 2 if words[row // _WORD, nodes[node, 0]] >> np.uint64(row % _WORD) & 1 else 1]
            leaves[number] = ~node
    return leaves


@inline_kernel
def _place(column: int, value: float, row: int, places: np.ndarray, columns: np.ndarray, values: np.ndarray) -> None:
    if len(columns):
        columns[np.uint64(places[row])], values[np.uint64(places[row])] = column, value
    places[row] += 1


@kernel
def _place_entries(
    words: np.ndarray,
    soft: _SoftAnswers,
    nodes: np.ndarray,
    centres: np.ndarray,
    rows: np.ndarray,
    places: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
) -> None:
    """Write each row's non-zero entries from its place on, and advance the place. With no `columns`, only advance it.

    The rows that lie in one word are done together: a node's members among them are a mask of bits. Only below a soft
    split do they have memberships other than 1.
    """
    masks, is_faint = np.zeros(2 * len(nodes) + 1, np.uint64), np.zeros(2 * len(nodes) + 1, np.bool_)
    memberships = np.empty((len(masks) if len(soft.factors) else 0, _WORD))
    owners, one, stop = np.zeros(_WORD, np.uint64), np.uint64(1), 0
    while stop < len(rows):
        word, masks[0] = rows[stop] // _WORD, 0
        while stop < len(rows) and rows[stop] // _WORD == word and not masks[0] >> np.uint64(rows[stop] % _WORD) & one:
            masks[0] |= one << np.uint64(rows[stop] % _WORD)
            owners[rows[stop] % _WORD] = stop
            _place(0, 1.0, stop, places, columns, values)
            stop += 1
        for split in range(len(nodes)):
            parent, question, centre, no = np.uint64(nodes[split, 0]), nodes[split, 1], centres[split], 2 * split + 1
            left, asked = masks[parent], question - words.shape[1]
            is_faint[no] = is_faint[no + 1] = is_faint[parent] or asked >= 0
            yes = words[word, question] if asked < 0 else np.uint64(0)
            masks[no], masks[no + 1] = left & ~yes, left & yes
            if not is_faint[no] and (centre == 0 or centre == 1):
                left = masks[no] if centre else masks[no + 1]
                while left:
                    _place(split + 1, 1 - 2 * centre, owners[lowest_bit(left)], places, columns, values)
                    left &= left - one
            while left:
                bit = lowest_bit(left)
                left &= left - one
                membership, answer = memberships[parent, bit] if is_faint[parent] else 1.0, float(yes >> bit & one)
                if asked >= 0:
                    level = soft.levels[np.uint64(soft.factors[asked]), np.uint64(word * _WORD) + bit]
                    answer = soft.answers[np.uint64(soft.starts[asked] + level)]
                    masks[no] ^= np.uint64(answer == 1) << bit
                    masks[no + 1] |= np.uint64(answer != 0) << bit
                if is_faint[no]:
                    memberships[no, bit], memberships[no + 1, bit] = membership * (1 - answer), membership * answer
                if answer != centre:
                    _place(split + 1, membership * (answer - centre), owners[bit], places, columns, values)
