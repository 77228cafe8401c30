"""Scoring generated parameters against natural ones."""

import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ctxtts.analysis.generalised_cepstrum import as_mel_cepstra
from ctxtts.context.questions import phone_of
from ctxtts.corpus.feature_sources import FeatureSource, open_features
from ctxtts.corpus.selection import for_each, pair_ids
from ctxtts.errors import FileError
from ctxtts.evaluation.comparability import not_comparable, on_reference_frames
from ctxtts.evaluation.metrics import MCD, METRICS, Sums, duration_errors, frame_errors
from ctxtts.evaluation.scores import Scores
from ctxtts.formats.htk.label_sources import LabelSource
from ctxtts.formats.htk.labels import Labels
from ctxtts.formats.io.files import read_bytes
from ctxtts.formats.native.parameter_folder import ParameterFolder
from ctxtts.settings import Config
from ctxtts.streams import DURATION

log = logging.getLogger(__name__)

_GENERATE_AGAIN = "Generate with `--durations labels` from the output of `ctxtts align`."
_END_TOLERANCE = 3  # Frames: tools count the last ones differently.


def open_pair(reference: Path, generated: Path, config: Config) -> tuple[FeatureSource, FeatureSource]:
    """Open the natural and the generated features. A folder that does not state its analysis takes the other's."""
    stated = ParameterFolder.open(reference) or ParameterFolder.open(generated)
    natural = open_features(reference, config, stated.spec if stated else None)
    synthetic = ParameterFolder.open(generated) or open_features(generated, config, natural.spec)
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
    generated and labelled is scored. If the two analyses differ, mel-cepstral distortion is left out, with the reason.
    Raises FileError if an utterance's lengths do not agree.
    """
    for side in (reference, generated):
        if not {"mgc", "lf0"} <= {stream.name for stream in side.spec.streams}:
            raise FileError(side.path, "has no streams mgc and lf0, and so cannot be scored. Leave it out.")
    reasons = not_comparable(generated.spec, reference.spec, str(reference.path))
    with_mcd = MCD.key not in reasons
    source = LabelSource(labels)
    if ids is None:  # The reference may well hold the whole corpus.
        ids, _ = pair_ids(None, [(generated.path, generated.ids), (labels, source.ids)])
    records = generated.utterances if isinstance(generated, ParameterFolder) else {}
    if any(records.get(utterance, {}).get("gv") for utterance in ids):
        log.warning("%s was generated with GV, which raises these errors. Generate with --no-gv.", generated.path)
    sums = for_each(
        ids, lambda name: _utterance_errors(name, reference, generated, source.read(name), with_mcd, config)
    )
    return Scores.of(sums, METRICS, config.evaluation, not_comparable=reasons)


def _utterance_errors(
    utterance: str, reference: FeatureSource, generated: FeatureSource, labels: Labels, with_mcd: bool, config: Config
) -> Sums:
    """Return one utterance's error sums, with that of duration if `generate` wrote its predicted durations."""
    edges = labels.frames(reference.spec.frame_ticks)
    starts, ends = edges[:, 0, 0], edges[:, -1, 1]
    scale = generated.spec.frame_seconds / reference.spec.frame_seconds  # All counts are in the reference's frames.
    natural_count, count = reference.frame_count(utterance), round(scale * generated.frame_count(utterance))
    tolerance = _END_TOLERANCE * max(scale, 1)
    if abs(count - ends[-1]) > tolerance or count > natural_count + tolerance:
        cause = f"{utterance} has {count} frames, its labels {ends[-1]} and its recording {natural_count}."
        raise FileError(generated.path, f"{cause} {_GENERATE_AGAIN}")
    count = min(count, natural_count)
    speech_phones = np.array([phone_of(name) not in config.model.pauses for name in labels.names])
    is_speech = np.zeros(count, np.bool_)
    for start, end in zip(starts[speech_phones], ends[speech_phones], strict=True):
        is_speech[start:end] = True
    natural = {name: values[:count] for name, values in reference.read(utterance).items()}
    synthetic = {
        name: on_reference_frames(values, generated.spec, reference.spec, count)
        for name, values in generated.read(utterance).items()
        if with_mcd or name != "mgc"
    }
    if with_mcd:
        for parameters in (natural, synthetic):
            parameters["mgc"] = as_mel_cepstra(parameters["mgc"], reference.spec)
    sums = frame_errors(natural, synthetic, is_speech)

    file = generated.path / DURATION / f"{utterance}.{DURATION}"
    if file.exists():
        data = read_bytes(file)
        if not data or len(data) % (4 * len(ends)):
            raise FileError(file, f"is not for the {len(ends)} phones of {labels.path}. {_GENERATE_AGAIN}")
        predicted = scale * np.frombuffer(data, "<f4").reshape(len(ends), -1).sum(axis=1, dtype=np.float64)
        sums |= duration_errors((ends - starts)[speech_phones], predicted[speech_phones], reference.spec.frame_seconds)
    return sums
