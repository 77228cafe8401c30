"""The scores of several systems on one alignment, each compared with the first."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from ctxtts.errors import CtxttsError, FileError
from ctxtts.evaluation.intervals import Difference, paired_difference
from ctxtts.evaluation.metrics import METRICS
from ctxtts.evaluation.scoring import Scores, evaluate, open_pair
from ctxtts.settings import Config, EvaluationSettings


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
            differences[name] = {metric.key: paired_difference(metric, pairs, settings) for metric in METRICS}
        return cls(dict(scores), differences)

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
        for metric in METRICS:
            lines.append(f"{metric.title} ({metric.unit})")
            for name, system in self.scores.items():
                score, change = system.metrics[metric.key], self.differences.get(name, {}).get(metric.key)
                line = f"  {name:{width}} " + (f"{score.value:8.3f}" if score else "    none")
                if change:
                    line += f" {change.value:+8.3f} [{change.low:+.3f}, {change.high:+.3f}]"
                    line += "" if change.percent is None else f" {change.percent:+6.1f}%"
                lines.append(line)
        return "\n".join(lines)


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
