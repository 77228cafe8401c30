"""The claims of Kadowaki et al. (2014) on our data."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np
from matplotlib.figure import Figure
from study import Case, command, print_row, settings, verdict

from ctxtts.evaluation.held_out import HeldOut, Paired, paired
from ctxtts.evaluation.intervals import paired_difference
from ctxtts.evaluation.metrics import Metric, Sums
from ctxtts.settings import EvaluationSettings
from ctxtts.streams import CENTS, PRESENT_ABOVE
from ctxtts.voice.model import Model

_PAPER = (
    "The paper has no table. It draws one sentence beside that of HTS, and says that most of its contours sounded "
    "natural and were rarely over-smoothed. What it says of their sound is not tested here."
)
_SPREAD = Metric("f0_spread", "F0 standard deviation within a sentence", "cents", root=True)


def default_errors(case: Case) -> tuple[HeldOut, HeldOut]:
    """Return the errors of our default without its residual, and with it. Both come from one fit in each fold."""
    folds = case.corpus.folds(case.size)[: case.folds]

    @cache
    def fitted(number: int) -> Model:
        return case.corpus.fit({"lf0": "fujisaki"}, settings(), folds[number].training)

    def measure(number: int, has_residual: bool) -> HeldOut:
        model = fitted(number)
        if not has_residual:
            assert model.intonation
            model = replace(model, trajectory_models={"fujisaki": replace(model.intonation, residual=None)})
        return case.corpus.score(model, ["lf0"], folds[number].held_out)

    def errors(name: str, has_residual: bool) -> HeldOut:
        return HeldOut.joined(
            case.kept(f"lf0-fujisaki-{name}-test{n}", partial(measure, n, has_residual)) for n in range(len(folds))
        )

    return errors("unified", False), errors("hard-residual", True)


def spreads(case: Case, system: HeldOut, baseline: HeldOut) -> Iterator[list[Sums]]:
    """Yield each sentence's sums for `_SPREAD`: the system's, the baseline's and the recording's, where all voice."""
    part = case.corpus.part(list(system.f0_errors))
    for utterance in part.utterances:
        natural = CENTS * part.parameters(utterance)["lf0"][:, 0].astype(np.float64)
        contours = natural + np.array([*(side.f0_errors[utterance.id] for side in (system, baseline)), 0 * natural])
        if (voiced := contours[:, ~np.isnan(contours).any(axis=0)]).size:
            yield [{_SPREAD.key: (float(row.var()) * len(row), len(row))} for row in voiced]


def lost_spread(sentences: Sequence[list[Sums]]) -> Paired:
    """Compare how far the system's spread of F0 and the baseline's fall short of the recordings', in cents."""
    system, baseline, natural = (
        HeldOut(dict(enumerate(map(dict, side))), {}).value(_SPREAD) for side in zip(*sentences, strict=True)
    )
    difference = paired_difference(_SPREAD, [(theirs, ours) for ours, theirs, _ in sentences], EvaluationSettings())
    assert difference
    return Paired(natural - system, natural - baseline, difference)


def ratio(pair: Paired) -> str:
    """Return the system's error over the baseline's, with the interval of their difference on the same scale."""
    found = pair.difference
    return "{:.3f} [{:.3f}, {:.3f}]".format(*1 + np.array([found.value, found.low, found.high]) / pair.baseline)


def draw(case: Case, systems: Mapping[str, HeldOut]) -> None:
    """Draw the first held-out sentence by each system over its recording, as in the paper's figure 4."""
    part = case.corpus.part([min(next(iter(systems.values())).f0_errors)])
    (utterance,) = part.utterances
    lf0 = part.parameters(utterance)["lf0"][:, 0]
    natural = np.exp(np.where(lf0 > PRESENT_ABOVE, lf0, np.nan))
    seconds = case.corpus.aligner.spec.frame_seconds * np.arange(len(natural))
    figure = Figure((8, 1.5 * len(systems)), layout="constrained")
    for axes, (name, found) in zip(
        figure.subplots(len(systems), sharex=True, sharey=True), systems.items(), strict=True
    ):
        axes.plot(seconds, natural, color="#bbb", linewidth=3, label="recording")
        axes.plot(seconds, natural * np.exp(found.f0_errors[utterance.id] / CENTS), label=name.strip("`"))
        axes.set_ylabel("F0 (Hz)")
        axes.legend(loc="upper right", ncols=2, frameon=False)
    axes.set_xlabel(f"seconds of {utterance.id}")
    figure.savefig(case.folder / "results" / f"fujisaki-{case.size}.png", dpi=90)


@command
def main(cases: list[Case]) -> None:
    """Print the F0 RMSE of Fujisaki intonation over a tuned hard tree's, and how much less its contours vary.

    One sentence of each case is drawn in FOLDER/results/fujisaki-SIZE.png.
    """
    names = "`fujisaki-paper`", "commands alone", "commands and residual"
    errors: dict[str, dict[str, Paired]] = {name: {} for name in names}
    smoothing: dict[str, dict[str, Paired]] = {name: {} for name in names}
    print_row("corpus, sentences", "hard tree (cents)", *names, "the same, over hard with `offsets`", is_header=True)
    for case in cases:
        hard, key = case.tuned_hard("lf0", offsets=False), str(case)
        systems = case.errors("fujisaki-paper", "lf0", "fujisaki", settings("fujisaki-paper")), *default_errors(case)
        for name, found in zip(names, systems, strict=True):
            errors[name][key], smoothing[name][key] = paired(found, hard), lost_spread(list(spreads(case, found, hard)))
        draw(case, dict(zip(names, systems, strict=True)) | {"hard tree": hard})
        pairs = *(errors[name][key] for name in names), paired(systems[-1], case.tuned_hard("lf0", offsets=True))
        print_row(case, f"{errors[names[-1]][key].baseline:.1f}", *map(ratio, pairs))
    print("\nThe recordings' standard deviation within a sentence minus the hard tree's, and what each adds to that:\n")
    print_row("corpus, sentences", "hard tree (cents)", *names, is_header=True)
    for key, pair in smoothing[names[-1]].items():
        print_row(key, f"{pair.baseline:.1f}", *(str(smoothing[name][key]).partition("],")[0] + "]" for name in names))
    print(f"\n{_PAPER}")
    for name in names:
        print(verdict(f"Less smoothing than a hard tree's without GV, by {name}", smoothing[name]))
        print(verdict(f"Less F0 error than a hard tree's, by {name}", errors[name]))


if __name__ == "__main__":
    main()
