"""Table 5 of Yamagishi et al. (2003) on our data, and the pitch jumps of its figure 5."""

import numpy as np
from study import Case, command, print_row, settings, verdict

from ctxtts.errors import CtxttsError
from ctxtts.evaluation.cross_validation import AlignedCorpus
from ctxtts.evaluation.held_out import HeldOut, paired
from ctxtts.evaluation.metrics import Metric
from ctxtts.methods.shared.method import speakers_of_leaves
from ctxtts.streams import CENTS, PRESENT_ABOVE
from ctxtts.training.clustering import fit_predictors
from ctxtts.voice.model import Model

_LEAP = Metric("leap_cents", "F0 leap", "cents", root=True)
_PAPER = {"hard": ("8%, 3%", "50%, 19%"), "shared": ("0%, 0%", "0%, 0%")}


def _leaps(corpus: AlignedCorpus, model: Model, ids: list[str]) -> HeldOut:
    """Return the sums of the squared changes in generated F0 across unvoiced stretches."""
    found = HeldOut({}, {})
    for name, contour in corpus.contours(model, ids).items():
        voiced = np.flatnonzero(contour > PRESENT_ABOVE)
        leaps = CENTS * np.diff(contour[voiced])[np.diff(voiced) > 1]
        found.sums[name] = {_LEAP.key: (float(leaps @ leaps), len(leaps))}
    return found


@command
def main(cases: list[Case]) -> None:
    """Print the shares of leaves that lack a speaker and that have only one, and the RMS leap of F0 in cents.

    The folder needs several speakers. The leaves are those of the first fold, and leaps are on its held-out sentences.
    """
    columns = "spectrum: lacking, alone", "the paper's", "F0: lacking, alone", "the paper's", "leap", "minus pooled"
    print_row("corpus, sentences", "trees", *columns, is_header=True)
    systems = {
        "pooled, MDL factor 1": ("hard", settings(clustering={"mdl_factor": 1})),
        "`shared-paper`": ("shared", settings("shared-paper")),
        "the same, `speaker_passes = 0`": ("shared", settings("shared-paper", clustering={"speaker_passes": 0})),
    }
    found = {}
    for case in cases:
        corpus, leaps = case.corpus, []
        fold = corpus.folds(case.size)[0]
        part = corpus.part(fold.training)
        if len(part.speakers) < 2:
            raise CtxttsError(f"{case.folder} has one speaker. Prepare recordings with a folder for each of several.")
        for name, (method, config) in systems.items():
            plan = dict.fromkeys(("mgc", "lf0"), method)
            model = fit_predictors(corpus.aligner, part, corpus.questions, config, corpus.workers, plan)
            counts = speakers_of_leaves(model.predictors, part.contexts, part.samples[0])
            shares = (
                f"{np.mean(counts[key] < len(part.speakers)):.0%}, {np.mean(counts[key] == 1):.0%}" for key in plan
            )
            leaps.append(_leaps(corpus, model, fold.held_out))
            cells = (cell for both in zip(shares, _PAPER[method], strict=True) for cell in both)
            change = paired(leaps[-1], leaps[0], _LEAP) if method == "shared" else ""
            print_row(case, name, *cells, f"{leaps[-1].value(_LEAP):.0f}", change)
        found[str(case)] = paired(leaps[1], leaps[0], _LEAP)
    print(f"\n{verdict('Smaller leaps with shared trees', found)}")


if __name__ == "__main__":
    main()
