"""The work of `compare`: scoring several voices on one alignment, and making their audio and pictures."""

import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ctxtts.context.questions import phone_of
from ctxtts.corpus.corpus import Corpus, trimmed_corpus
from ctxtts.corpus.recordings import RecordingSet, survey
from ctxtts.corpus.selection import Tally
from ctxtts.evaluation.comparison import Comparison
from ctxtts.evaluation.intervals import estimate
from ctxtts.evaluation.metrics import METRICS, Sums, duration_errors, frame_errors
from ctxtts.evaluation.pages import check_page_folder, staging_folder
from ctxtts.evaluation.report.page import SCRIPT, Sentence, media_file, write_report
from ctxtts.evaluation.report.sentence_pictures import contours_svg, spectrogram_png
from ctxtts.evaluation.scoring import Scores
from ctxtts.evaluation.systems import System, as_scored, common_spec
from ctxtts.formats.corpus.transcripts import read_transcript
from ctxtts.formats.io.audio import read_audio, write_wav
from ctxtts.formats.io.files import write_bytes, write_text
from ctxtts.intake.preparation import PendingCorpus, Sources
from ctxtts.runtime.parallel import Workers
from ctxtts.settings import Config
from ctxtts.synthesis.synthesizer import Synthesizer, without_idle_settings
from ctxtts.synthesis.vocoding import within_full_scale
from ctxtts.training.alignment import Aligned, viterbi_paths
from ctxtts.vocoders.specs import analysis_of
from ctxtts.voice.model import Model


@dataclass(frozen=True)
class ReportRequest:
    """The recordings and labels that a report is made from, and its options.

    `aligner` is the path and the model of the voice that aligns; by default the first system does. The transcript
    `text` is only displayed.
    """

    wav: Path
    labels: Path
    ids: Sequence[str] | None = None
    text: Path | None = None
    aligner: tuple[Path, Model] | None = None
    audio: bool = True
    overwrite: bool = False


def make_report(
    systems: Sequence[System], request: ReportRequest, out: Path, config: Config, workers: Workers
) -> tuple[Comparison, Tally]:
    """Score the systems on one Viterbi alignment, and write the report's folder `out` whole or not at all.

    Returns the scores with their paired differences, and the tally of utterances used.
    """
    models = [*filter(None, [request.aligner]), *((system.path, system.model) for system in systems)]
    spec, aligner = common_spec(models), as_scored(models[0][1])
    check_page_folder(out, SCRIPT, request.overwrite)
    model_settings = replace(config.model, states=aligner.states)
    # Label times play no part, so they need not fit.
    training = replace(config.training, start="flat")
    config = replace(config, analysis=analysis_of(spec, config.analysis), model=model_settings, training=training)
    texts = read_transcript(request.text, config.text) if request.text else {}
    pending = PendingCorpus.read(Sources(request.wav, request.labels, ids=request.ids), config, workers)
    recordings = survey(request.wav, list(pending.labels), config.analysis)
    pending.check_lengths(recordings, config)

    with staging_folder(out) as folder, tempfile.TemporaryDirectory() as scratch:
        features = pending.features(recordings, Path(scratch), config, workers)
        corpus = trimmed_corpus(features, pending.labels, pending.tally, aligner.states, config)
        alignments = viterbi_paths(aligner, corpus, config.training, workers)
        evaluator = _SentenceEvaluator(systems, corpus, recordings, config)

        def evaluate_sentence(job: tuple[int, Aligned]) -> Sentence:
            utterance = job[1][0]
            if request.audio:
                evaluator.render(folder, *job)
            return Sentence(utterance.id, texts.get(utterance.id, ""), evaluator.errors(job[1]))

        sentences = list(workers.map(evaluate_sentence, list(enumerate(alignments, 1)), "comparing"))
        scores = {
            system.name: _scores({sentence.id: sentence.errors[place] for sentence in sentences}, config)
            for place, system in enumerate(systems)
        }
        comparison = Comparison.of(scores, config.evaluation)
        write_report(
            folder,
            systems,
            sentences,
            comparison,
            models[0][0].resolve().name if request.aligner else systems[0].name,
            request.audio,
        )
    return comparison, pending.tally


def _scores(sums: Mapping[str, Sums], config: Config) -> Scores:
    """Return every metric with its confidence interval, from one system's sums by utterance id."""
    return Scores(
        {metric.key: estimate(metric, list(sums.values()), config.evaluation) for metric in METRICS}, dict(sums)
    )


class _SentenceEvaluator:
    """Scores and renders aligned utterances with every system.

    Scores are taken without GV, which would raise the errors. Audio and pictures use it, as ordinary synthesis does.
    """

    def __init__(self, systems: Sequence[System], corpus: Corpus, recordings: RecordingSet, config: Config) -> None:
        self._corpus, self._recordings, self._config = corpus, recordings, config
        without_gv = replace(config, generation=replace(config.generation, gv=False))
        models = [system.model for system in systems]
        self._for_scoring = [
            Synthesizer(as_scored(model), without_idle_settings(model, without_gv), corpus.contexts) for model in models
        ]
        self._for_listening = [
            Synthesizer(model, without_idle_settings(model, config), corpus.contexts) for model in models
        ]

    def errors(self, aligned: Aligned) -> list[Sums]:
        """Return each system's error sums for one aligned utterance."""
        utterance, state_durations = aligned
        frame_seconds = self._recordings.spec.frame_seconds
        is_speech = np.array([phone_of(name) not in self._config.model.pauses for name in utterance.labels.names])
        natural = self._corpus.parameters(utterance)
        phone_durations = state_durations.sum(axis=1)
        errors = []
        for synthesizer in self._for_scoring:
            generated = synthesizer.parameters(utterance.labels, state_durations)
            sums = frame_errors(natural, generated, np.repeat(is_speech, phone_durations))
            predicted = synthesizer.mean_durations(utterance.labels).sum(axis=1)
            errors.append(sums | duration_errors(phone_durations[is_speech], predicted[is_speech], frame_seconds))
        return errors

    def render(self, folder: Path, number: int, aligned: Aligned) -> None:
        """Write the audio, spectrograms and F0 plot of sentence `number`, for the recording and each system."""
        utterance, state_durations = aligned
        rate = self._recordings.spec.sample_rate
        file = self._recordings.recordings[utterance.id].path
        takes, contours = [read_audio(file, rate, self._config.analysis.channel)], []
        for synthesizer in self._for_listening:
            parameters = synthesizer.parameters(utterance.labels, state_durations)
            takes.append(synthesizer.waveform(parameters, oversmoothed=not synthesizer.uses_gv))
            contours.append(parameters["lf0"][:, 0])
        for place, samples in enumerate(takes):
            samples = within_full_scale(samples, file, f"system {place}")[0]
            write_wav(folder / media_file(number, place, "wav"), samples, rate)
            write_bytes(folder / media_file(number, place, "png"), spectrogram_png(samples, rate))
        natural = self._corpus.parameters(utterance)["lf0"][:, 0]
        phones = list(map(phone_of, utterance.labels.names))
        write_text(
            folder / media_file(number, 0, "svg"),
            contours_svg(natural, contours, phones, np.cumsum(state_durations.sum(axis=1))),
        )
