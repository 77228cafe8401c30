"""Questions grouped by the label field that they ask about, so that one histogram serves each group."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ctxtts.context.questions import Question, field_of
from ctxtts.context.tree import Tree
from ctxtts.runtime.jit import kernel

_MOST_BINS = 256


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
        """Return the same fields for only the contexts numbered in `contexts`."""
        return self._replace(bins=np.take(self.bins, contexts, axis=1))


def leaves_by_field(tree: Tree, fields: Fields) -> np.ndarray:
    """Return the leaf of each context [contexts], without building the table of all answers."""
    says_yes = np.repeat(~fields.side_is_yes[:, None], _MOST_BINS, axis=1)
    bin_questions = np.repeat(np.arange(len(fields.field)), np.diff(fields.side_starts))
    says_yes[bin_questions, fields.side_bins - fields.first_bin[fields.field[bin_questions]]] ^= True

    def answer(questions: np.ndarray, contexts: np.ndarray) -> np.ndarray:
        return says_yes[questions, fields.bins[fields.field[questions], contexts]]

    return tree.walk(answer, np.arange(fields.bins.shape[1]))


def group_by_field(questions: Sequence[Question], answers: np.ndarray) -> Fields:
    """Return the `Fields` that encode bool `answers` [questions, contexts].

    The patterns only suggest which questions belong together. The bins come from the answers, so a poor suggestion
    costs time and never changes a result.
    """
    groups: dict[frozenset[str], list[int]] = {}
    for number, question in enumerate(questions):
        groups.setdefault(field_of(question), []).append(number)

    bins, first_bin = [np.zeros(answers.shape[1], np.uint8)], [0, 1]
    field, side_is_yes = np.zeros(len(questions), np.int64), np.zeros(len(questions), np.bool_)
    sides = [np.zeros(0, np.int64)] * len(questions)
    for waiting in map(np.array, groups.values()):
        while len(waiting):
            column, taken = _refine(answers, waiting)
            _, examples = np.unique(column, return_index=True)
            for number, yes in zip(waiting[:taken], answers[np.ix_(waiting[:taken], examples)], strict=True):
                field[number], side_is_yes[number] = len(bins), 2 * yes.sum() <= len(yes)
                sides[number] = first_bin[-1] + np.flatnonzero(yes == side_is_yes[number])
            bins.append(column)
            first_bin.append(first_bin[-1] + len(examples))
            waiting = waiting[taken:]
    side_starts = np.cumsum([0, *map(len, sides)])
    side_bins = np.concatenate([np.zeros(0, np.int64), *sides])
    return Fields(np.array(bins), np.array(first_bin), field, side_starts, side_bins, side_is_yes)


@kernel
def _refine(answers: np.ndarray, questions: np.ndarray) -> tuple[np.ndarray, int]:
    """Split the contexts into bins by each of `questions` in turn, while the bins fit in a byte.

    Returns the bin of each context, and how many questions were used.
    """
    bins = np.zeros(answers.shape[1], np.uint8)
    for taken, question in enumerate(questions):
        new_bins = np.full(2 * _MOST_BINS, -1)
        for context in range(len(bins)):
            new_bins[np.uint64(2 * bins[context] + answers[question, context])] = 0
        count = 0
        for pair in range(len(new_bins)):
            if new_bins[pair] == 0:
                new_bins[pair] = count
                count += 1
        if count > _MOST_BINS:
            return bins, taken
        for context in range(len(bins)):
            bins[context] = new_bins[np.uint64(2 * bins[context] + answers[question, context])]
    return bins, len(questions)
