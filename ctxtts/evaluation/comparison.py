"""The scores of several systems on one alignment, each set against the first."""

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
    """By system. `differences` has each metric's change from the first system, for all the others."""

    scores: dict[str, Scores]
    differences: dict[str, dict[str, Difference | None]]

    @classmethod
    def of(cls, scores: Mapping[str, Scores], settings: EvaluationSettings) -> "Comparison":
        (_, baseline), *others = scores.items()
        differences = {}
        for name, own in others:
            pairs = [(own.utterances[utterance], sums) for utterance, sums in baseline.utterances.items()]
            differences[name] = {metric.key: paired_difference(metric, pairs, settings) for metric in METRICS}
        return cls(dict(scores), differences)

    def as_json(self) -> str:
        systems = {name: json.loads(own.as_json()) for name, own in self.scores.items()}
        for name, own in self.differences.items():
            systems[name]["difference"] = {key: found and asdict(found) for key, found in own.items()}
        return json.dumps(systems, indent=2)

    def as_table(self) -> str:
        first, width = next(iter(self.scores)), max(map(len, self.scores))
        count = len(self.scores[first].utterances)
        lines = [f"{count} utterances; changes from {first}, with paired 95% intervals by bootstrap over them"]
        for metric in METRICS:
            lines.append(f"{metric.title} ({metric.unit})")
            for name, own in self.scores.items():
                found, change = own.metrics[metric.key], self.differences.get(name, {}).get(metric.key)
                line = f"  {name:{width}} " + (f"{found.value:8.3f}" if found else "    none")
                if change:
                    line += f" {change.value:+8.3f} [{change.low:+.3f}, {change.high:+.3f}]"
                    line += "" if change.percent is None else f" {change.percent:+6.1f}%"
                lines.append(line)
        return "\n".join(lines)


def compare(
    reference: Path, generated: Sequence[Path], labels: Path, ids: Sequence[str] | None, config: Config
) -> Comparison:
    """Systems are named by their folders. All must hold the same utterances."""
    if len(set(generated)) < len(generated):
        raise CtxttsError("--generated names one folder twice. Give each system once.")
    short = len({path.name for path in generated}) == len(generated)
    scores: dict[str, Scores] = {}
    for path in generated:
        own = evaluate(*open_pair(reference, path, config), labels, ids, config)
        if odd := sorted(own.utterances.keys() ^ next(iter(scores.values()), own).utterances.keys()):
            cause = f"and {generated[0]} differ in {len(odd)} utterances, such as {odd[0]}"
            raise FileError(path, f"{cause}. Generate the same ones, or pick them with --list.")
        scores[path.name if short else str(path)] = own
    return Comparison.of(scores, config.evaluation)
