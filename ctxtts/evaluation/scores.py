"""One system's scores, as a table and as JSON."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields

from ctxtts.evaluation.intervals import Estimate, estimate
from ctxtts.evaluation.metrics import METRICS, PREDICTED_METRICS, Metric, Sums
from ctxtts.settings import EvaluationSettings


@dataclass(frozen=True)
class Scores:
    """One system's objective scores, and the sums of each utterance behind them.

    `metrics` holds None for a metric that had nothing to measure, or that `not_comparable` gives a reason for.
    `predicted_by` names the model behind each predicted metric, and `recognised` holds a recogniser's transcriptions.
    """

    metrics: dict[str, Estimate | None]
    utterances: dict[str, Sums]
    not_comparable: dict[str, str] = field(default_factory=dict)
    predicted_by: dict[str, str] = field(default_factory=dict)
    recognised: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(
        cls, sums: Mapping[str, Sums], metrics: Sequence[Metric], settings: EvaluationSettings, **notes: dict[str, str]
    ) -> "Scores":
        """Estimate the metrics from one system's sums by utterance id. `notes` are the other fields."""
        estimates = {metric.key: estimate(metric, list(sums.values()), settings) for metric in metrics}
        return cls(estimates, dict(sums), **notes)

    def __or__(self, other: "Scores") -> "Scores":
        merged = {part.name: getattr(self, part.name) | getattr(other, part.name) for part in fields(self)}
        merged["utterances"] = {name: sums | other.utterances[name] for name, sums in self.utterances.items()}
        return Scores(**merged)

    @property
    def reported(self) -> list[Metric]:
        """The metrics that were asked for, in the order of the tables."""
        return [metric for metric in (*METRICS, *PREDICTED_METRICS) if metric.key in self.metrics]

    def as_json(self) -> str:
        """Return the number of utterances and each metric's value, interval and count as JSON text."""
        metrics = {key: score and asdict(score) for key, score in self.metrics.items()}
        notes = {"not_comparable": self.not_comparable, "predicted_by": self.predicted_by}
        notes = {key: note for key, note in notes.items() if note}
        return json.dumps({"utterances": len(self.utterances), **metrics, **notes}, indent=2)

    def as_table(self) -> str:
        """Return a text table with each metric's value, unit and 95% confidence interval."""
        lines = [f"{len(self.utterances)} utterances; 95% intervals by bootstrap over them"]
        width = max(24, *(len(metric.title) for metric in self.reported))
        for metric in self.reported:
            score, reason = self.metrics[metric.key], self.not_comparable.get(metric.key)
            figure = f"{score.value:8.3f} {metric.unit:5} [{score.low:.3f}, {score.high:.3f}]" if score else "    none"
            lines.append(f"{metric.title:{width}}" + (f"not comparable: {reason}" if reason else figure))
        return "\n".join(lines + self.caveats())

    def caveats(self) -> list[str]:
        """Return the sentence that says where any predicted scores come from."""
        models = ", ".join(self.predicted_by.values())
        return [f"Predicted scores come from models, and no person listened: {models}."] if models else []
