"""Whether a voice is flattered by its own alignment."""

from dataclasses import replace

from study import Case, command, print_row, settings

from ctxtts.evaluation.held_out import HeldOut, paired
from ctxtts.training.alignment import viterbi_paths
from ctxtts.training.baum_welch import train

_MDL_FACTOR = 1.0


@command
def main(cases: list[Case]) -> None:
    """Train whole voices with hard and with soft F0 trees, and score both on each one's alignment and on neither's.

    This uses the development sentences, since it is about the measure and not the methods.
    """
    print_row("corpus, sentences", "aligned by", "hard F0 (cents)", "soft F0", "soft minus hard", is_header=True)
    fixed = settings(clustering={"mdl_factor": _MDL_FACTOR}, training={"iterations": 2})
    for case in cases:
        corpus = case.corpus
        (fold,) = corpus.folds(case.size, "dev")
        hard = corpus.fit(dict.fromkeys(("mgc", "lf0", "dur"), "hard"), fixed, fold.training)
        soft_f0 = corpus.fit({"lf0": "soft"}, settings(), fold.training).predictors["lf0"]
        starts = {"hard": hard, "soft": replace(hard, predictors=hard.predictors | {"lf0": soft_f0})}
        training, held_out = corpus.part(fold.training), corpus.part(fold.held_out)
        voices = {name: train(start, training, fixed.training, corpus.workers) for name, start in starts.items()}
        aligned = {"monophones": corpus}
        for name, voice in voices.items():
            paths = viterbi_paths(voice, held_out, fixed.training, corpus.workers)
            aligned[f"the {name} voice"] = replace(corpus, durations={found.id: path for found, path in paths})
        ids = [name for name in fold.held_out if all(name in side.durations for side in aligned.values())]
        for aligner, side in aligned.items():
            errors: dict[str, HeldOut] = {name: side.score(voice, ["lf0"], ids) for name, voice in voices.items()}
            pair = paired(errors["soft"], errors["hard"])
            print_row(case, aligner, f"{pair.baseline:.1f}", f"{pair.system:.1f}", pair)


if __name__ == "__main__":
    main()
