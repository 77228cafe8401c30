"""The report's conclusion in words: which voice is better, on what, and whether that is significant."""

from collections.abc import Sequence

from ctxtts.evaluation.comparison import Comparison
from ctxtts.evaluation.metrics import Metric

FEWEST_SENTENCES = 10
"""The fewest sentences for which the page gives an interval. A bootstrap over fewer is much too narrow."""


def has_interval(comparison: Comparison, metric: Metric, *names: str) -> bool:
    """Return whether `metric` was measured for all the named systems on enough sentences for an interval."""
    measured = (
        all(comparison.scores[name].utterances[utterance].get(metric.key, (0.0, 0))[1] for name in names)
        for utterance in comparison.first.utterances
    )
    return sum(measured) >= FEWEST_SENTENCES


def significance(comparison: Comparison, name: str, metric: Metric) -> str:
    """Return "better" or "worse" if the system differs significantly from the first on `metric`, or else "unsure"."""
    change = comparison.differences[name][metric.key]
    if not change or not has_interval(comparison, metric, name, next(iter(comparison.scores))):
        return "unsure"
    return _direction(change.value, metric) if change.high < 0 or change.low > 0 else "unsure"


def conclusions(comparison: Comparison, names: Sequence[str]) -> list[str]:
    """Return a sentence on each system after the first of `names`, and one on how far they can be trusted."""
    sentences = [_conclusion(comparison, name, names[0]) for name in names[1:]]
    if (count := len(comparison.first.utterances)) < FEWEST_SENTENCES:
        subject = "One sentence is" if count == 1 else f"{count} sentences are"
        sentences.append(f"{subject} too few for a confidence interval. Compare on {FEWEST_SENTENCES} or more.")
    elif sentences:
        sentences.append(
            "Each difference is tested alone, at the 5% level, so among many a few will be significant by chance. "
            "None says which voice listeners prefer."
        )
    return sentences


def _conclusion(comparison: Comparison, name: str, first: str) -> str:
    """Return one sentence that places the system `name` against the first on every metric."""
    findings: dict[str, list[str]] = {}
    for metric in comparison.first.reported:
        change = comparison.differences[name].get(metric.key)
        if not change or any(metric.key in comparison.scores[system].not_comparable for system in (name, first)):
            finding = "cannot be compared in {}"
        elif not change.value:
            finding = "is the same in {}"
        elif not has_interval(comparison, metric, name, first):
            finding = f"is {_direction(change.value, metric)} in {{}}, on too few sentences to test"
        elif significance(comparison, name, metric) == "unsure":
            finding = "does not differ significantly in {}"
        else:
            finding = f"is significantly {_direction(change.value, metric)} in {{}}"
        findings.setdefault(finding, []).append(metric.title.replace(", ", " by "))
    order = sorted(findings, key=lambda finding: (not finding.startswith("is significantly"), "better" not in finding))
    clauses = [finding.format(_listed(findings[finding])) for finding in order]
    return f"Against {first}, {name} {'; it '.join(clauses)}."


def _direction(change: float, metric: Metric) -> str:
    """Return whether a change in `metric` is for the "better" or the "worse"."""
    return "better" if (change > 0) == metric.higher_is_better else "worse"


def _listed(words: Sequence[str]) -> str:
    """Return the words as "a, b and c"."""
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
