"""The scores of several systems on one alignment, each compared with the first."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from ctxtts.errors import CtxttsError, FileError
from ctxtts.evaluation.intervals import Difference, paired_difference
from ctxtts.evaluation.metrics import PREDICTED_METRICS, Metric
from ctxtts.evaluation.scores import Scores
from ctxtts.evaluation.scoring import evaluate, open_pair
from ctxtts.settings import Config, EvaluationSettings

RECORDINGS = "recordings"
"""The name under which the recordings' predicted scores follow those of the systems."""


@dataclass(frozen=True)
class Comparison:
    """The scores of several systems, by name.

    `differences` holds each metric's paired difference from the first system, for all the other systems.
    """

    scores: dict[str, Scores]
    differences: dict[str, dict[str, Difference | None]]

    @classmethod
    def of(cls, scores: Mapping[str, Scores], settings: EvaluationSettings) -> "Comparison":
        """Compare each system with the first, by paired bootstrap. All must have been scored on the same utterances."""
        (_, baseline), *others = scores.items()
        differences = {}
        for name, system in others:
            pairs = [(system.utterances[utterance], sums) for utterance, sums in baseline.utterances.items()]
            differences[name] = {metric.key: paired_difference(metric, pairs, settings) for metric in system.reported}
        return cls(dict(scores), differences)

    @property
    def first(self) -> Scores:
        """The scores of the system that the others are compared with."""
        return next(iter(self.scores.values()))

    def as_json(self) -> str:
        """Return each system's scores, and its differences from the first system, as JSON text."""
        systems = {name: json.loads(system.as_json()) for name, system in self.scores.items()}
        for name, changes in self.differences.items():
            systems[name]["difference"] = {key: change and asdict(change) for key, change in changes.items()}
        return json.dumps(systems, indent=2)

    def as_table(self) -> str:
        """Return a text table with each system's scores, and its differences from the first with 95% intervals."""
        first, width = next(iter(self.scores)), max(map(len, self.scores))
        count = len(self.scores[first].utterances)
        lines = [f"{count} utterances; changes from {first}, with paired 95% intervals by bootstrap over them"]
        for metric in self.first.reported:
            lines.append(f"{metric.title} ({metric.unit})")
            names = [name for name, system in self.scores.items() if metric.key in system.metrics]
            lines += [f"  {name:{width}} {self._figures(name, metric)}" for name in names]
        return "\n".join(lines + self.first.caveats())

    def _figures(self, name: str, metric: Metric) -> str:
        """Return one system's score and difference for the text table. A predicted score has its own interval too."""
        if reason := self.scores[name].not_comparable.get(metric.key):
            return f"not comparable: {reason}"
        score, change = self.scores[name].metrics[metric.key], self.differences.get(name, {}).get(metric.key)
        text = f"{score.value:8.3f}" if score else "    none"
        if score and metric in PREDICTED_METRICS:
            text += f" [{score.low:6.3f}, {score.high:6.3f}]"
        if change:
            text += f" {change.value:+8.3f} [{change.low:+.3f}, {change.high:+.3f}]"
            text += "" if change.percent is None else f" {change.percent:+6.1f}%"
        return text


def check_names(names: Sequence[str]) -> None:
    """Raise CtxttsError if a system has the name under which the recordings are to be reported."""
    if RECORDINGS in names:
        raise CtxttsError(f"the name '{RECORDINGS}' is kept for those of --wav. Give the system another with --name.")


def compare(
    reference: Path, generated: Sequence[Path], labels: Path, ids: Sequence[str] | None, config: Config
) -> Comparison:
    """Score each folder of generated parameters, and compare it with the first.

    Systems are named by their folders. Raises FileError unless all hold the same utterances.
    """
    if len(set(generated)) < len(generated):
        raise CtxttsError("--generated names one folder twice. Give each system once.")
    names_differ = len({path.name for path in generated}) == len(generated)
    scores: dict[str, Scores] = {}
    for path in generated:
        system = evaluate(*open_pair(reference, path, config), labels, ids, config)
        if unmatched := sorted(system.utterances.keys() ^ next(iter(scores.values()), system).utterances.keys()):
            cause = f"and {generated[0]} differ in {len(unmatched)} utterances, such as {unmatched[0]}"
            raise FileError(path, f"{cause}. Generate the same ones, or pick them with --list.")
        scores[path.name if names_differ else str(path)] = system
    return Comparison.of(scores, config.evaluation)
