"""`compare`: several voices on one alignment of the same recordings, as figures, audio and pictures."""

import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ctxtts.context.questions import phone_of
from ctxtts.corpus.corpus import Corpus
from ctxtts.corpus.recordings import RecordingSet, survey
from ctxtts.corpus.selection import Tally, for_each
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
    """`aligner` is a voice and its path; by default the first system aligns. `text` is only shown."""

    wav: Path
    labels: Path
    ids: Sequence[str] | None = None
    text: Path | None = None
    aligner: tuple[Path, Model] | None = None
    audio: bool = True
    overwrite: bool = False


def report(
    systems: Sequence[System], request: ReportRequest, out: Path, config: Config, workers: Workers
) -> tuple[Comparison, Tally]:
    """Write the folder `out`, whole or not at all."""
    models = [*filter(None, [request.aligner]), *((own.path, own.model) for own in systems)]
    spec, aligner = common_spec(models), as_scored(models[0][1])
    check_page_folder(out, SCRIPT, request.overwrite)
    # Label times play no part, so they need not fit.
    settings = replace(config.model, states=aligner.states), replace(config.training, start="flat")
    config = replace(config, analysis=analysis_of(spec, config.analysis), model=settings[0], training=settings[1])
    texts = read_transcript(request.text, config.text) if request.text else {}
    pending = PendingCorpus.read(Sources(request.wav, request.labels, ids=request.ids), config, workers)
    recordings = survey(request.wav, list(pending.labels), config.analysis)
    pending.check_lengths(recordings, config)

    with staging_folder(out) as folder, tempfile.TemporaryDirectory() as scratch:
        features = pending.features(recordings, Path(scratch), config, workers)
        corpus = Corpus(features, pending.labels, for_each(pending.labels, features.frame_count), pending.tally)
        paths, judge = (
            viterbi_paths(aligner, corpus, config.training, workers),
            _Judge(systems, corpus, recordings, config),
        )

        def work(job: tuple[int, Aligned]) -> Sentence:
            utterance = job[1][0]
            if request.audio:
                judge.render(folder, *job)
            return Sentence(utterance.id, texts.get(utterance.id, ""), judge.errors(job[1]))

        sentences = list(workers.map(work, list(enumerate(paths, 1)), "comparing"))
        scores = {
            own.name: _scores({one.id: one.errors[place] for one in sentences}, config)
            for place, own in enumerate(systems)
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
    return Scores({own.key: estimate(own, list(sums.values()), config.evaluation) for own in METRICS}, dict(sums))


class _Judge:
    """Scores are taken with no GV, which would raise them. What is heard and drawn has it, as when a voice speaks."""

    def __init__(self, systems: Sequence[System], corpus: Corpus, recordings: RecordingSet, config: Config) -> None:
        self._corpus, self._recordings, self._config = corpus, recordings, config
        plain = replace(config, generation=replace(config.generation, gv=False))
        models = [own.model for own in systems]
        self._scored = [
            Synthesizer(as_scored(own), without_idle_settings(own, plain), corpus.contexts) for own in models
        ]
        self._heard = [Synthesizer(own, without_idle_settings(own, config), corpus.contexts) for own in models]

    def errors(self, aligned: Aligned) -> list[Sums]:
        (utterance, frames), step = aligned, self._recordings.spec.frame_seconds
        is_speech = np.array([phone_of(name) not in self._config.model.pauses for name in utterance.labels.names])
        natural, lengths, found = self._corpus.features.read(utterance.id), frames.sum(axis=1), []
        for synthesizer in self._scored:
            sums = frame_errors(
                natural, synthesizer.parameters(utterance.labels, frames), np.repeat(is_speech, lengths)
            )
            own = synthesizer.mean_durations(utterance.labels).sum(axis=1)
            found.append(sums | duration_errors(lengths[is_speech], own[is_speech], step))
        return found

    def render(self, folder: Path, number: int, aligned: Aligned) -> None:
        (utterance, frames), rate = aligned, self._recordings.spec.sample_rate
        file = self._recordings.recordings[utterance.id].path
        takes, contours = [read_audio(file, rate, self._config.analysis.channel)], []
        for synthesizer in self._heard:
            parameters = synthesizer.parameters(utterance.labels, frames)
            takes.append(synthesizer.waveform(parameters, oversmoothed=not synthesizer.uses_gv))
            contours.append(parameters["lf0"][:, 0])
        for place, samples in enumerate(takes):
            samples = within_full_scale(samples, file, f"system {place}")[0]
            write_wav(folder / media_file(number, place, "wav"), samples, rate)
            write_bytes(folder / media_file(number, place, "png"), spectrogram_png(samples, rate))
        natural, phones = (
            self._corpus.features.read(utterance.id)["lf0"][:, 0],
            list(map(phone_of, utterance.labels.names)),
        )
        write_text(
            folder / media_file(number, 0, "svg"),
            contours_svg(natural, contours, phones, np.cumsum(frames.sum(axis=1))),
        )
