"""Figures 10 and 11 of Khorram et al. (2014) on our data, and the same for durations."""

from study import METRIC_OF, Case, command, print_row, settings, verdict

from ctxtts.evaluation.held_out import Paired, paired

_PAPER = "The paper plots less F0 error and less MCD with four trees than with one, at every size of corpus."
_TITLES = {"mgc": "MCD (dB)", "lf0": "F0 (cents)", "dur": "duration (ms)"}


@command
def main(cases: list[Case]) -> None:
    """Print the errors of hard trees, and those of HMEM minus theirs."""
    columns = "hard, MDL factor 1", "`hmem-paper-trees` minus it", "tuned hard", "HMEM minus it"
    print_row("error", "corpus, sentences", *columns, is_header=True)
    verdicts = [_PAPER]
    for stream, title in _TITLES.items():
        metric, published = METRIC_OF[stream], settings("hmem-paper-trees")
        found: dict[str, tuple[Paired, Paired]] = {}
        for case in cases:
            paper = (case.errors(f"{name}-trees", stream, name, published) for name in ("hmem", "hard"))
            ours = case.errors("hmem", stream, "hmem", settings()), case.tuned_hard(stream, offsets=False)
            pairs = found[str(case)] = paired(*paper, metric), paired(*ours, metric)
            digits = 2 if stream == "mgc" else 1
            print_row(title, case, *(cell for pair in pairs for cell in (f"{pair.baseline:.{digits}f}", pair)))
        for place, system in enumerate(("as published", "by our default")):
            claim = f"Less {metric.title} {system}"
            verdicts.append(verdict(claim, {case: pairs[place] for case, pairs in found.items()}))
    print("", *verdicts, sep="\n")


if __name__ == "__main__":
    main()
