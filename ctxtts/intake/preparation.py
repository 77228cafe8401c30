"""Making a corpus from recordings with labels or a transcript, which is how `build` and `check` both begin."""

import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from ctxtts.context.contexts import Contexts
from ctxtts.context.numeric import QuestionSet
from ctxtts.corpus.corpus import Corpus, check_fit, trimmed_corpus
from ctxtts.corpus.extraction import extract
from ctxtts.corpus.feature_sources import FeatureSource
from ctxtts.corpus.labelling import (
    Transcript,
    claim_label_files,
    keep_fitting_texts,
    labels_from_punctuation,
    write_label_files,
)
from ctxtts.corpus.recording_facts import keep_spoken, speechless
from ctxtts.corpus.recordings import RecordingSet
from ctxtts.corpus.selection import Tally, for_each, pair_ids
from ctxtts.corpus.silences import SilenceLimits
from ctxtts.errors import CtxttsError
from ctxtts.formats.corpus.speakers import SpeakerRule
from ctxtts.formats.corpus.tables.transcript import Recordings
from ctxtts.formats.htk.label_sources import LabelSource
from ctxtts.formats.htk.labels import Labels
from ctxtts.formats.io.audio import audio_files
from ctxtts.formats.io.paths import convert_path_fields
from ctxtts.formats.native.parameter_folder import ParameterFolder
from ctxtts.frontend.base import Reading
from ctxtts.frontend.labeller import Labeller
from ctxtts.intake.suspects import phones_asked_for, warn_of_missing_phones
from ctxtts.runtime.parallel import Workers
from ctxtts.settings import Config
from ctxtts.training.clustering import load_questions
from ctxtts.training.pauses import find_pauses

LABELS_FROM_TEXT = "labels-from-text"


@dataclass(frozen=True)
class Sources:
    """The inputs of a voice: the recordings in `wav`, with `labels` and `questions` or with `text` and a `labeller`.

    `labels` are HTS full-context labels, `questions` is their question file, and `text` is a transcript. Beside labels,
    a labeller is only stored in the voice, for `say`. `ids` chooses utterances (default: all). `gv_questions` is a
    question file that makes the global variance depend on context. `speakers` is a rule from `speaker_rule`.
    """

    wav: Path
    labels: Path | None = None
    questions: Path | None = None
    ids: Sequence[str] | None = None
    gv_questions: Path | None = None
    text: Path | None = None
    labeller: Labeller | None = None
    speakers: SpeakerRule | None = None

    def __post_init__(self) -> None:
        convert_path_fields(self)


@dataclass
class PendingCorpus:
    """A corpus's labels before any audio is analysed. If they come from text, they pause only at punctuation.

    `readings` holds the front end's output for a transcript, and is None if labels were given.
    """

    sources: Sources
    labels: dict[str, Labels]
    tally: Tally
    readings: Mapping[str, Reading] | None = None
    speechless: Sequence[str] = ()

    @classmethod
    def read(cls, sources: Sources, config: Config, workers: Workers) -> "PendingCorpus":
        """Read the labels, or make them from the transcript. Raises CtxttsError unless just one is given."""
        recordings = sources.wav, audio_files(sources.wav)
        if sources.labels and not sources.text:
            source = LabelSource(sources.labels)
            ids, tally = pair_ids(sources.ids, [recordings, (sources.labels, source.ids)])
            return cls(sources, for_each(ids, source.read), tally)
        if sources.labels or not sources.text:
            raise CtxttsError("give either a transcript with --text, or HTS labels with --labels.")
        transcript = Transcript.of(sources.text, sources.labeller)
        texts, tally = transcript.texts(sources.ids, config.text, [recordings], Recordings.of_files(recordings[1]))
        readings = transcript.read(texts, tally, workers)
        return cls(sources, labels_from_punctuation(readings, transcript.labeller), tally, readings)

    def keep(self, ids: Sequence[str]) -> None:
        """Drop every utterance that is not in `ids`."""
        self.labels = {name: self.labels[name] for name in ids}
        self.readings = self.readings and {name: self.readings[name] for name in ids}

    def check_lengths(self, recordings: RecordingSet, config: Config) -> None:
        """Skip the texts that are too long for their recordings, or raise CtxttsError for labels that do not fit."""
        frame_counts = for_each(self.labels, recordings.frame_count)
        if self.readings:
            self.keep(list(keep_fitting_texts(self.readings, frame_counts, self.tally, config)))
        else:
            check_fit(self.labels, frame_counts, recordings.spec, config.model.states, config)

    def questions(self) -> tuple[QuestionSet | None, Contexts]:
        """Return the questions that were given, or else the front end's, and the contexts of the labels.

        Questions that match nothing and phones that never occur are reported.
        """
        contexts, labeller = Contexts(name for lab in self.labels.values() for name in lab.names), self.sources.labeller
        questions = load_questions(self.sources.questions, contexts) if self.sources.questions else None
        if self.readings and labeller:
            warn_of_missing_phones(labeller.front_end.inventory, contexts.phones)
            return questions or labeller.questions(contexts.names), contexts
        warn_of_missing_phones(phones_asked_for(questions) if questions else (), contexts.phones)
        return questions, contexts

    def features(
        self, recordings: RecordingSet, out: Path, config: Config, workers: Workers, overwrite: bool = False
    ) -> ParameterFolder:
        """Extract the features into `out/features`. `overwrite` replaces files in `out` that ctxtts did not make.

        Recordings that hold no speech are skipped. Raises CtxttsError if that is all of them.
        """
        if self.readings:
            claim_label_files(out / LABELS_FROM_TEXT, self.labels, overwrite)
        previous = ParameterFolder.open(out / "features")
        outdated = previous.spec != recordings.spec if previous else overwrite
        if previous and (learnt := previous.notes.get("learnt_from")) and not set(learnt) & set(self.labels):
            outdated = True  # Else the new recordings would pass for a test set, and keep the old excitation.
        features = extract(recordings.of(self.labels), out / "features", config.analysis, workers, overwrite=outdated)
        self.speechless = speechless(features, self.labels)
        self.keep(keep_spoken(features, self.labels, self.tally))
        return features

    def corpus(
        self, features: ParameterFolder, contexts: Contexts, out: Path, config: Config, workers: Workers
    ) -> tuple[Corpus, QuestionSet | None]:
        """Return the corpus, and the questions that were generated for it, which are None if labels were given.

        From text, this first detects the pauses and writes the labels.
        """
        states, labeller = config.model.states, self.sources.labeller
        if not (self.readings and labeller):
            known = None if self.speechless else contexts
            return trimmed_corpus(features, self.labels, self.tally, states, config, contexts=known), None
        checksums = [features.checksum(name) for name in self.labels]
        checkpoints = out / "stages" / "pauses"
        labels = find_pauses(self.readings, labeller, features, self.tally, config, workers, checkpoints, checksums)
        corpus = trimmed_corpus(features, labels, self.tally, states, config, SilenceLimits.for_text(config.training))
        return corpus, write_label_files(out / LABELS_FROM_TEXT, labels, labeller, self.readings)


def label(
    transcript: Transcript,
    ids: Sequence[str] | None,
    features: FeatureSource | None,
    out: Path,
    config: Config,
    workers: Workers,
    overwrite: bool = False,
) -> Tally:
    """Label a transcript into `out/ID.lab` and `out/questions.hed`, and return the tally.

    With `features`, the labels have times, and pauses where the speaker made them.
    """
    others, analysed = [(features.path, features.ids)] if features else [], set(features.ids if features else ())

    def seconds(name: str) -> float:
        return features.frame_count(name) * features.spec.frame_seconds if features and name in analysed else 0.0

    texts, tally = transcript.texts(ids, config.text, others, Recordings(analysed, seconds))
    claim_label_files(out, texts, overwrite)
    readings, labeller = transcript.read(texts, tally, workers), transcript.labeller
    if features:
        readings = keep_fitting_texts(readings, for_each(readings, features.frame_count), tally, config)
        with tempfile.TemporaryDirectory() as folder:
            labels = find_pauses(readings, labeller, features, tally, config, workers, Path(folder))
    else:
        labels = labels_from_punctuation(readings, labeller)
    write_label_files(out, labels, labeller, readings)
    return tally
