"""The work of `compare`: scoring several voices on one alignment, and making their audio and pictures."""

import logging
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ctxtts.analysis.generalised_cepstrum import as_mel_cepstra
from ctxtts.context.questions import phone_of
from ctxtts.corpus.batches import Utterance
from ctxtts.corpus.corpus import Corpus, trimmed_corpus
from ctxtts.corpus.recordings import RecordingSet, survey
from ctxtts.corpus.selection import Tally
from ctxtts.corpus.voice_fit import warn_if_unsuited
from ctxtts.evaluation.comparability import not_comparable, on_reference_frames
from ctxtts.evaluation.comparison import RECORDINGS, Comparison, check_names
from ctxtts.evaluation.metrics import MCD, METRICS, Sums, duration_errors, frame_errors
from ctxtts.evaluation.pages import check_page_folder, staging_folder
from ctxtts.evaluation.perceptual.levelling import levelled
from ctxtts.evaluation.perceptual.request import PerceptualRequest
from ctxtts.evaluation.perceptual.scorer import PerceptualScorer
from ctxtts.evaluation.report.page import SCRIPT, media_file, write_report
from ctxtts.evaluation.report.sentence_pictures import contours_svg, spectrogram_png
from ctxtts.evaluation.scores import Scores
from ctxtts.evaluation.systems import System, as_scored, common_spec
from ctxtts.formats.corpus.transcripts import read_transcript
from ctxtts.formats.io.audio import read_audio, write_wav
from ctxtts.formats.io.files import write_bytes, write_text
from ctxtts.formats.native.parameter_folder import Parameters
from ctxtts.frontend.labeller import Labeller
from ctxtts.intake.preparation import PendingCorpus, Sources
from ctxtts.runtime.parallel import Workers
from ctxtts.settings import Config
from ctxtts.synthesis.durations import from_state_ends
from ctxtts.synthesis.synthesizer import Synthesizer, without_idle_settings
from ctxtts.synthesis.vocoding import within_full_scale
from ctxtts.training.alignment import Aligned, viterbi_paths
from ctxtts.vocoders.specs import analysis_of, check_can_play
from ctxtts.voice.label_fit import label_faults
from ctxtts.voice.model import Model

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ReportRequest:
    """The recordings and labels that a report is made from, and its options.

    `aligner` is the path and the model of the voice that aligns; by default the first system does. The transcript
    `text` is displayed, and is what a recogniser should hear. `perceptual` says which scores to predict.
    """

    wav: Path
    labels: Path
    ids: Sequence[str] | None = None
    text: Path | None = None
    aligner: tuple[Path, Model] | None = None
    audio: bool = True
    overwrite: bool = False
    perceptual: PerceptualRequest = field(default_factory=PerceptualRequest)


def make_report(
    systems: Sequence[System], request: ReportRequest, out: Path, config: Config, workers: Workers
) -> tuple[Comparison, Tally]:
    """Score the systems on one Viterbi alignment, and write the report's folder `out` whole or not at all.

    Returns the scores with their paired differences, and the tally of utterances used.
    """
    models = [*filter(None, [request.aligner]), *((system.path, system.model) for system in systems)]
    spec, aligner = common_spec(models), as_scored(models[0][1])
    aligner_name = models[0][0].resolve().name if request.aligner else systems[0].name
    reasons = [not_comparable(system.model.spec, spec, aligner_name) for system in systems]
    check_page_folder(out, SCRIPT, request.overwrite)
    for system in systems:
        check_can_play(system.model.spec)
    model_settings = replace(config.model, states=aligner.states)
    # Label times play no part, so they need not fit.
    training = replace(config.training, start="flat")
    config = replace(config, analysis=analysis_of(spec, config.analysis), model=model_settings, training=training)
    texts = read_transcript(request.text, config.text) if request.text else {}
    pending = PendingCorpus.read(Sources(request.wav, request.labels, ids=request.ids), config, workers)
    recordings = survey(request.wav, list(pending.labels), config.analysis)
    pending.check_lengths(recordings, config)
    scorer = _load_scorer(systems, request, list(pending.labels), texts, config) if request.perceptual else None

    with staging_folder(out) as folder, tempfile.TemporaryDirectory() as scratch:
        features = pending.features(recordings, Path(scratch), config, workers)
        corpus = trimmed_corpus(features, pending.labels, pending.tally, aligner.states, config)
        warn_if_unsuited(aligner, corpus)
        for system in (system for system in systems if system.model is not models[0][1]):
            for fault in label_faults(system.model, corpus.contexts):
                log.warning("%s: %s", system.name, fault)
        alignments = viterbi_paths(aligner, corpus, config.training, workers)
        evaluator = _SentenceEvaluator(systems, reasons, corpus, recordings, config)

        def evaluate_sentence(job: tuple[int, Aligned]) -> list[Sums]:
            if request.audio:
                evaluator.render(folder, *job)
            return evaluator.errors(job[1])

        errors = list(workers.map(evaluate_sentence, list(enumerate(alignments, 1)), "comparing"))
        utterances = [utterance for utterance, _ in alignments]
        ids, scores = [utterance.id for utterance in utterances], {}
        for place, system in enumerate(systems):
            sums = {name: sentence[place] for name, sentence in zip(ids, errors, strict=True)}
            scores[system.name] = Scores.of(sums, METRICS, config.evaluation, not_comparable=reasons[place])
            if scorer:
                media = folder if request.audio else None
                scores[system.name] |= evaluator.predicted_scores(place, utterances, scorer, media, workers)
        if scorer:
            scores[RECORDINGS] = scorer.score_files({name: recordings.recordings[name].path for name in ids}, workers)
        comparison = Comparison.of(scores, config.evaluation)
        write_report(folder, systems, texts, comparison, aligner_name, request.audio)
    return comparison, pending.tally


def _load_scorer(
    systems: Sequence[System], request: ReportRequest, ids: Sequence[str], texts: Mapping[str, str], config: Config
) -> PerceptualScorer:
    """Load the models of the predicted scores. Unless a language is set, it is that of the first voice with one."""
    check_names([system.name for system in systems])
    if request.perceptual.wer and not config.text.language:
        labellers = filter(None, (Labeller.of_voice(system.model) for system in systems))
        language = next((labeller.language for labeller in labellers), None)
        config = replace(config, text=replace(config.text, language=language))
    return PerceptualScorer(request.perceptual, ids, texts if request.text else None, config)


class _SentenceEvaluator:
    """Scores and renders aligned utterances with every system.

    Scores are taken without GV, which would raise the errors. Audio and pictures use it, as ordinary synthesis does.
    `reasons` holds each system's metrics that are not comparable.
    """

    def __init__(
        self,
        systems: Sequence[System],
        reasons: Sequence[Mapping[str, str]],
        corpus: Corpus,
        recordings: RecordingSet,
        config: Config,
    ) -> None:
        self._systems, self._reasons = systems, reasons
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
        natural = {**natural, "mgc": as_mel_cepstra(natural["mgc"], self._corpus.features.spec)}
        phone_durations = state_durations.sum(axis=1)
        errors = []
        for synthesizer, reasons in zip(self._for_scoring, self._reasons, strict=True):
            parameters = self._aligned_parameters(synthesizer, aligned)
            names = ["lf0"] if MCD.key in reasons else ["lf0", "mgc"]
            generated = {name: self._on_aligned_frames(parameters[name], synthesizer, aligned) for name in names}
            if "mgc" in generated:
                generated["mgc"] = as_mel_cepstra(generated["mgc"], synthesizer.spec)
            sums = frame_errors(natural, generated, np.repeat(is_speech, phone_durations))
            scale = synthesizer.spec.frame_seconds / frame_seconds
            predicted = scale * synthesizer.mean_durations(utterance.labels).sum(axis=1)
            errors.append(sums | duration_errors(phone_durations[is_speech], predicted[is_speech], frame_seconds))
        return errors

    def predicted_scores(
        self,
        place: int,
        utterances: Sequence[Utterance],
        scorer: PerceptualScorer,
        folder: Path | None,
        workers: Workers,
    ) -> Scores:
        """Score the system with index `place` as it speaks with its own durations, and keep that audio in `folder`."""
        synthesizer, path = self._for_listening[place], self._systems[place].path
        numbered = {utterance.id: (number, utterance.labels) for number, utterance in enumerate(utterances, 1)}

        def speak(name: str) -> np.ndarray:
            number, labels = numbered[name]
            samples = within_full_scale(next(synthesizer.audio(labels)), path, name)[0]
            if folder:
                write_wav(folder / media_file(number, place + 1, "scored.wav"), samples, synthesizer.sample_rate)
            return levelled(samples, synthesizer.sample_rate, path)

        return scorer.score(list(numbered), speak, workers)

    def render(self, folder: Path, number: int, aligned: Aligned) -> None:
        """Write the audio, spectrograms and F0 plot of sentence `number`, for the recording and each system."""
        utterance, state_durations = aligned
        rate = self._recordings.spec.sample_rate
        file = self._recordings.recordings[utterance.id].path
        takes, contours = [(read_audio(file, rate, self._config.analysis.channel), rate)], []
        for synthesizer in self._for_listening:
            parameters = self._aligned_parameters(synthesizer, aligned)
            samples = synthesizer.waveform(parameters, oversmoothed=synthesizer.is_oversmoothed)
            takes.append((samples, synthesizer.sample_rate))
            contours.append(self._on_aligned_frames(parameters["lf0"], synthesizer, aligned)[:, 0])
        for place, (samples, rate) in enumerate(takes):
            samples = within_full_scale(samples, file, f"system {place}")[0]
            write_wav(folder / media_file(number, place, "wav"), samples, rate)
            write_bytes(folder / media_file(number, place, "png"), spectrogram_png(samples, rate))
        natural = self._corpus.parameters(utterance)["lf0"][:, 0]
        phones = list(map(phone_of, utterance.labels.names))
        write_text(
            folder / media_file(number, 0, "svg"),
            contours_svg(natural, contours, phones, np.cumsum(state_durations.sum(axis=1))),
        )

    def _aligned_parameters(self, synthesizer: Synthesizer, aligned: Aligned) -> Parameters:
        """Generate parameters in the voice's own frames, with each state ending when it does in the alignment."""
        utterance, durations = aligned
        scale = self._recordings.spec.frame_seconds / synthesizer.spec.frame_seconds
        ends = np.rint(scale * np.cumsum(durations)).reshape(durations.shape)
        return synthesizer.parameters(utterance.labels, from_state_ends(ends))

    def _on_aligned_frames(self, values: np.ndarray, synthesizer: Synthesizer, aligned: Aligned) -> np.ndarray:
        """Return a voice's `values` [frames, size] at the frames of the alignment."""
        return on_reference_frames(values, synthesizer.spec, self._recordings.spec, int(aligned[1].sum()))
