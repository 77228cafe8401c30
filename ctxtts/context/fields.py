"""Questions grouped by the label field that they ask about, so that one histogram serves each group."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ctxtts.context.contexts import Contexts
from ctxtts.context.questions import Question, field_of
from ctxtts.context.tree import Tree
from ctxtts.runtime.jit import kernel

_MOST_BINS = 256
_CONTEXTS_A_BLOCK = 1 << 15


class Fields(NamedTuple):
    """The answers to questions, stored by field: a field sorts the contexts into bins on which its questions agree.

    Field 0 has one bin, which holds every context. A question is a set of bins of one field.
    """

    bins: np.ndarray  # uint8 [fields, contexts]: the bin within the field
    first_bin: np.ndarray  # [fields + 1]: turns those into bin numbers over all fields
    field: np.ndarray  # [questions]
    side_starts: np.ndarray  # [questions + 1]: each question's stretch of `side_bins`
    side_bins: np.ndarray  # the bins of the question's side that has fewer of them
    side_is_yes: np.ndarray  # bool [questions]

    def take(self, contexts: np.ndarray) -> "Fields":
        """Return the same fields for only the contexts numbered in `contexts`, laid out as by `by_context`."""
        return self._replace(bins=self.bins.T[contexts].T)

    def by_context(self) -> "Fields":
        """Return the same fields with each context's bins side by side in memory, as hard trees read them."""
        return self._replace(bins=np.asfortranarray(self.bins))

    def says_yes(self) -> np.ndarray:
        """Return bool [questions, 256]: whether each question is true in each bin of its field."""
        says_yes = np.repeat(~self.side_is_yes[:, None], _MOST_BINS, axis=1)
        bin_questions = np.repeat(np.arange(len(self.field)), np.diff(self.side_starts))
        says_yes[bin_questions, self.side_bins - self.first_bin[self.field[bin_questions]]] ^= True
        return says_yes


def leaves_by_field(tree: Tree, fields: Fields, wanted: np.ndarray | None = None) -> np.ndarray:
    """Return the leaf of each context [contexts], without the table of all answers. Those not `wanted` get -1."""
    says_yes, leaves = fields.says_yes(), np.full(fields.bins.shape[1], -1)
    chosen = np.arange(len(leaves)) if wanted is None else np.flatnonzero(wanted)

    def answer(questions: np.ndarray, contexts: np.ndarray) -> np.ndarray:
        return says_yes[questions, fields.bins[fields.field[questions], contexts]]

    for block in np.split(chosen, range(_CONTEXTS_A_BLOCK, len(chosen), _CONTEXTS_A_BLOCK)):
        leaves[block] = tree.walk(answer, block)
    return leaves


def group_by_field(questions: Sequence[Question], answers: np.ndarray) -> Fields:
    """Return the `Fields` that encode bool `answers` [questions, contexts].

    The patterns only suggest which questions belong together. The bins come from the answers, so a poor suggestion
    costs time and never changes a result.
    """
    return _grouped(questions, lambda numbers: np.packbits(answers[numbers], axis=1), answers.shape[1])


def fields_of(contexts: Contexts, questions: Sequence[Question]) -> Fields:
    """Return what `group_by_field` does for the answers of `contexts`, which are never all unpacked."""
    contexts.learn(questions)
    return _grouped(questions, lambda numbers: contexts.packed([questions[n] for n in numbers]), len(contexts))


def _grouped(questions: Sequence[Question], packed: Callable[[np.ndarray], np.ndarray], count: int) -> Fields:
    """Return the fields of `count` contexts, given the `packed` answers to the questions of some numbers."""
    groups: dict[frozenset[str], list[int]] = {}
    for number, question in enumerate(questions):
        groups.setdefault(field_of(question), []).append(number)

    bins, first_bin = [np.zeros(count, np.uint8)], [0, 1]
    field, side_is_yes = np.zeros(len(questions), np.int64), np.zeros(len(questions), np.bool_)
    sides = [np.zeros(0, np.int64)] * len(questions)
    for waiting in map(np.array, groups.values()):
        while len(waiting):
            answers, column = np.ascontiguousarray(packed(waiting)), np.zeros(count, np.uint8)
            taken = waiting[: _refine(answers, column)]
            examples = np.zeros(int(column.max(initial=0)) + bool(count), np.int64)
            examples[column] = np.arange(count)
            yes = (answers[: len(taken), examples >> 3] >> 7 - (examples & 7) & 1).astype(np.bool_)
            field[taken], side_is_yes[taken] = len(bins), 2 * yes.sum(axis=1) <= len(examples)
            for number, on_side in zip(taken.tolist(), yes == side_is_yes[taken, None], strict=True):
                sides[number] = first_bin[-1] + on_side.nonzero()[0]
            bins.append(column)
            first_bin.append(first_bin[-1] + len(examples))
            waiting = waiting[len(taken) :]
    side_starts = np.cumsum([0, *map(len, sides)])
    side_bins = np.concatenate([np.zeros(0, np.int64), *sides])
    return Fields(np.array(bins), np.array(first_bin), field, side_starts, side_bins, side_is_yes)


@kernel
def _refine(answers: np.ndarray, bins: np.ndarray) -> int:
    """Split the contexts into `bins` by each row of packed `answers` in turn, while the bins fit in a byte.

    Returns how many questions were used.
    """
    new_bins, count = np.empty(2 * _MOST_BINS, np.int64), 1
    for question in range(len(answers)):
        row, before = answers[question], count
        for pair in range(2 * count):
            new_bins[pair] = -1
        for context in range(np.uint64(len(bins))):
            answer = row[context >> np.uint64(3)] >> (~context & np.uint64(7)) & np.uint64(1)
            new_bins[np.uint64(2) * bins[context] + answer] = 0
        count = 0
        for pair in range(2 * before):
            if new_bins[pair] == 0:
                new_bins[pair] = count
                count += 1
        if count > _MOST_BINS:
            return question
        for context in range(np.uint64(len(bins) if count > before else 0)):
            answer = row[context >> np.uint64(3)] >> (~context & np.uint64(7)) & np.uint64(1)
            bins[context] = new_bins[np.uint64(2) * bins[context] + answer]
    return len(answers)
