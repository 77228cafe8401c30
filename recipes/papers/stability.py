"""Whether the papers' configurations stay in range, from a few sentences to a whole corpus."""

from dataclasses import replace

import numpy as np
from study import F0, Case, command, print_row, settings

from ctxtts.context.numeric import QuestionSet
from ctxtts.evaluation.held_out import HeldOut, paired

_METHODS = {
    "soft-paper": "soft",
    "hmem-paper-trees": "hmem",
    "hmem-paper-list": "hmem",
    "shared-paper": "shared",
    "fujisaki-paper": "fujisaki",
}
_FOLDS = 8  # One of eight folds is scored, which leaves nearly all of a corpus to train on.
_LISTED = 150  # About so many questions, evenly spaced in the file, stand in for the list that the paper made by hand.
_MOST_RATIO = 1.5


def _errors(case: Case, name: str) -> HeldOut:
    corpus = case.corpus
    if name == "hmem-paper-list":
        listed = corpus.questions.binary[:: max(len(corpus.questions.binary) // _LISTED, 1)]
        corpus = replace(corpus, questions=QuestionSet(listed))
    config = settings(name) if name in _METHODS else settings(clustering={"mdl_factor": 1})
    plan, folds = {"lf0": _METHODS.get(name, "hard")}, corpus.folds(case.size, "test", _FOLDS)[:1]
    return case.kept(f"lf0-{name}-stability", lambda: corpus.cross_validate(plan, config, folds))


def _worst_sentence(errors: HeldOut) -> float:
    sums = (found[F0.key] for found in errors.sums.values())
    return max(float(np.sqrt(total / max(count, 1))) for total, count in sums)


@command
def main(cases: list[Case]) -> None:
    """Print each configuration's F0 RMSE in cents, and that of its worst sentence, beside a hard tree's."""
    print_row("corpus, sentences", "hard, MDL factor 1", *(f"`{name}`" for name in _METHODS), is_header=True)
    blown = []
    for case in cases:
        hard, *others = (_errors(case, name) for name in ("hard", *_METHODS))
        print_row(case, *(f"{found.value():.0f} ({_worst_sentence(found):.0f})" for found in (hard, *others)))
        for name, found in zip(_METHODS, others, strict=True):
            pair = paired(found, hard)
            if max(pair.system / pair.baseline, _worst_sentence(found) / _worst_sentence(hard)) > _MOST_RATIO:
                blown.append(f"{name} on ({case})")
    print(f"\nOver {_MOST_RATIO} times the hard tree's error, in all or at worst: {'; '.join(blown) or 'none'}.")


if __name__ == "__main__":
    main()
