"""Scoring generated parameters against natural ones."""

import json
import logging
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from ctxtts.context.questions import phone_of
from ctxtts.corpus.feature_sources import FeatureSource, open_features
from ctxtts.corpus.selection import for_each, pair_ids
from ctxtts.errors import FileError
from ctxtts.evaluation.intervals import Estimate, estimate
from ctxtts.evaluation.metrics import METRICS, Sums, duration_errors, frame_errors
from ctxtts.formats.htk.label_sources import LabelSource
from ctxtts.formats.htk.labels import Labels
from ctxtts.formats.io.files import read_bytes
from ctxtts.formats.native.parameter_folder import ParameterFolder
from ctxtts.settings import Config
from ctxtts.streams import DURATION

log = logging.getLogger(__name__)

_GENERATE_AGAIN = "Generate with `--durations labels` from the output of `ctxtts align`."
_END_TOLERANCE = 3  # Frames: tools count the last ones differently.


@dataclass(frozen=True)
class Scores:
    """One system's objective scores, and the sums of each utterance behind them.

    `metrics` holds None for a metric that had nothing to measure.
    """

    metrics: dict[str, Estimate | None]
    utterances: dict[str, Sums]

    def as_json(self) -> str:
        """Return the number of utterances and each metric's value, interval and count as JSON text."""
        metrics = {key: score and asdict(score) for key, score in self.metrics.items()}
        return json.dumps({"utterances": len(self.utterances), **metrics}, indent=2)

    def as_table(self) -> str:
        """Return a text table with each metric's value, unit and 95% confidence interval."""
        lines = [f"{len(self.utterances)} utterances; 95% intervals by bootstrap over them"]
        for metric in METRICS:
            score = self.metrics[metric.key]
            figure = f"{score.value:8.3f} {metric.unit:5} [{score.low:.3f}, {score.high:.3f}]" if score else "    none"
            lines.append(f"{metric.title:24}{figure}")
        return "\n".join(lines)


def open_pair(reference: Path, generated: Path, config: Config) -> tuple[FeatureSource, FeatureSource]:
    """Open the natural and the generated features. A folder that does not state its analysis takes the other's.

    Raises FileError if the two analyses differ.
    """
    stated = ParameterFolder.open(reference) or ParameterFolder.open(generated)
    natural = open_features(reference, config, stated.spec if stated else None)
    synthetic = ParameterFolder.open(generated) or open_features(generated, config, natural.spec)
    if differences := list(synthetic.spec.differences(natural.spec, windows=False)):
        cause = f"cannot be compared with {reference}: {'; '.join(differences)}"
        raise FileError(generated, f"{cause}. Extract the reference with the model's settings.")
    return natural, synthetic


def evaluate(
    reference: FeatureSource,
    generated: FeatureSource,
    labels: Path,
    ids: Sequence[str] | None,
    config: Config,
) -> Scores:
    """Score generated parameters against natural ones frame by frame, with 95% bootstrap intervals.

    `labels` is the alignment whose durations the generation kept. If `ids` is None, every utterance that is both
    generated and labelled is scored. Raises FileError if an utterance's lengths do not agree.
    """
    source = LabelSource(labels)
    if ids is None:  # The reference may well hold the whole corpus.
        ids, _ = pair_ids(None, [(generated.path, generated.ids), (labels, source.ids)])
    records = generated.utterances if isinstance(generated, ParameterFolder) else {}
    if any(records.get(utterance, {}).get("gv") for utterance in ids):
        log.warning("%s was generated with GV, which raises these errors. Generate with --no-gv.", generated.path)
    sums = for_each(
        ids, lambda utterance: _utterance_errors(utterance, reference, generated, source.read(utterance), config)
    )
    return Scores({metric.key: estimate(metric, list(sums.values()), config.evaluation) for metric in METRICS}, sums)


def _utterance_errors(
    utterance: str, reference: FeatureSource, generated: FeatureSource, labels: Labels, config: Config
) -> Sums:
    """Return one utterance's error sums, with that of duration if `generate` wrote its predicted durations."""
    edges = labels.frames(reference.spec.frame_ticks)
    starts, ends = edges[:, 0, 0], edges[:, -1, 1]
    natural_count, count = reference.frame_count(utterance), generated.frame_count(utterance)
    if abs(count - ends[-1]) > _END_TOLERANCE or count > natural_count + _END_TOLERANCE:
        cause = f"{utterance} has {count} frames, its labels {ends[-1]} and its recording {natural_count}."
        raise FileError(generated.path, f"{cause} {_GENERATE_AGAIN}")
    count = min(count, natural_count)
    speech_phones = np.array([phone_of(name) not in config.model.pauses for name in labels.names])
    is_speech = np.zeros(count, np.bool_)
    for start, end in zip(starts[speech_phones], ends[speech_phones], strict=True):
        is_speech[start:end] = True
    natural, synthetic = (
        {name: values[:count] for name, values in side.read(utterance).items()} for side in (reference, generated)
    )
    sums = frame_errors(natural, synthetic, is_speech)

    file = generated.path / DURATION / f"{utterance}.{DURATION}"
    if file.exists():
        data = read_bytes(file)
        if not data or len(data) % (4 * len(ends)):
            raise FileError(file, f"is not for the {len(ends)} phones of {labels.path}. {_GENERATE_AGAIN}")
        predicted = np.frombuffer(data, "<f4").reshape(len(ends), -1).sum(axis=1, dtype=np.float64)
        sums |= duration_errors((ends - starts)[speech_phones], predicted[speech_phones], reference.spec.frame_seconds)
    return sums
