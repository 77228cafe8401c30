"""The fair measure: methods are cross-validated over a corpus, on an alignment that none of them made."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ctxtts.context.contexts import Contexts
from ctxtts.context.numeric import QuestionSet
from ctxtts.corpus.batches import Batch
from ctxtts.corpus.corpus import Corpus, load_corpus
from ctxtts.corpus.feature_sources import open_features
from ctxtts.errors import CtxttsError, check_choice
from ctxtts.evaluation.held_out import HeldOut
from ctxtts.evaluation.metrics import MCD, duration_errors, frame_errors
from ctxtts.formats.htk.questions import read_questions
from ctxtts.hsmm.gaussians import Statistics
from ctxtts.methods.base import StreamStatistics, Task
from ctxtts.methods.trajectory import DurationGenerator
from ctxtts.registry import METHODS
from ctxtts.runtime.parallel import Workers
from ctxtts.settings import Config, GenerationSettings
from ctxtts.streams import CENTS, DURATION, PRESENT_ABOVE
from ctxtts.synthesis.durations import rounded_means
from ctxtts.synthesis.generator import generate_trajectory
from ctxtts.training.alignment import viterbi_paths
from ctxtts.training.baum_welch import floors_of
from ctxtts.training.clustering import Plan, check_plan, check_streams, fit_streams, trajectory_plan
from ctxtts.voice.model import Model
from ctxtts.voice.model_file import read_model

_DEVELOPMENT_EVERY = 5
_GENERATION = GenerationSettings(gv=False)


@dataclass(frozen=True)
class Fold:
    """The ids of the utterances that a model is trained on, and of those that it is then scored on."""

    training: list[str]
    held_out: list[str]


def make_folds(ids: Sequence[str], size: int, split: str = "test", count: int = 3) -> list[Fold]:
    """Return folds that each train on `size` utterances, spread evenly over those that they do not hold out.

    Every fifth utterance is for development. The split "dev" is one fold that holds those out, and is for choosing
    settings. The split "test" holds out each of the others once, in `count` folds, and is for reporting. Utterances go
    to folds in rotation, since a voice drifts between recording days. Raises CtxttsError if they are too few.
    """
    check_choice("split", split, ("dev", "test"))
    development = list(ids[_DEVELOPMENT_EVERY // 2 :: _DEVELOPMENT_EVERY])
    reported = _without(ids, development)
    folds: list[Fold] = []
    for held_out in [development] if split == "dev" else [reported[first::count] for first in range(count)]:
        pool = _without(ids, held_out)
        if not held_out or not 0 < size <= len(pool):
            raise CtxttsError(
                f"a fold cannot train on {size} utterances: it holds out {len(held_out)} of the {len(ids)}. "
                "Choose a smaller size, or another number of folds."
            )
        places = (np.arange(size) + len(folds) / count) * len(pool) / size
        folds.append(Fold([pool[int(place)] for place in places], held_out))
    return folds


def _without(ids: Iterable[str], unwanted: Iterable[str]) -> list[str]:
    left_out = set(unwanted)
    return [name for name in ids if name not in left_out]


@dataclass(frozen=True)
class AlignedCorpus:
    """A corpus with the state durations [phones, states] that `aligner` gave each utterance, by id.

    Systems are both trained and scored on these durations, so that they differ in their method alone.
    """

    corpus: Corpus
    questions: QuestionSet
    aligner: Model
    durations: Mapping[str, np.ndarray]
    workers: Workers

    @classmethod
    def open(cls, folder: Path, workers: Workers | None = None) -> "AlignedCorpus":
        """Read a folder that holds `features/`, `labels/`, `questions.hed` and monophones in `aligner.ctxtts`.

        Every utterance with features is used. The alignment is kept in `alignment.npz`; delete it if those change.
        """
        config, workers, kept = Config(), workers or Workers(1), folder / "alignment.npz"
        aligner = read_model(folder / "aligner.ctxtts")
        features = open_features(folder / "features", config, aligner.spec)
        corpus = load_corpus(features, folder / "labels", sorted(features.ids), aligner.states, config)
        if not kept.exists():
            paths = viterbi_paths(aligner, corpus, config.training, workers)
            ids, phones = [utterance.id for utterance, _ in paths], [len(path) for _, path in paths]
            np.savez(kept, ids=ids, phones=phones, durations=np.concatenate([path for _, path in paths]))
        with np.load(kept) as stored:
            pieces = np.split(stored["durations"], np.cumsum(stored["phones"])[:-1])
            durations = dict(zip(stored["ids"].tolist(), pieces, strict=True))
        return cls(corpus, read_questions(folder / "questions.hed"), aligner, durations, workers)

    def folds(self, size: int, split: str = "test", count: int = 3) -> list[Fold]:
        """Return the folds of the aligned utterances; see `make_folds`."""
        return make_folds(list(self.durations), size, split, count)

    def cross_validate(self, plan: Plan, config: Config, folds: Sequence[Fold]) -> HeldOut:
        """Fit the streams of `plan` in each fold, and return their errors on all the utterances that were held out."""
        models = (self.fit(plan, config, fold.training) for fold in folds)
        return HeldOut.joined(self.score(model, plan, fold.held_out) for model, fold in zip(models, folds, strict=True))

    def part(self, ids: Sequence[str]) -> Corpus:
        """Return a corpus of these utterances, which knows nothing of the others' contexts."""
        return self.corpus.part(ids)

    def statistics(self, part: Corpus, name: str, config: Config) -> StreamStatistics:
        """Return one stream's statistics by state and sample, under the fixed alignment."""
        (stream,) = (stream for stream in self.aligner.streams if stream.name == name)
        (samples, of_phones), states = part.samples, self.aligner.states_of(stream)
        durations = np.concatenate([self.durations[utterance] for utterance in part.ids])
        if name == DURATION:
            observed, rows = Statistics.of_samples(durations.astype(np.float64)), of_phones
        else:
            streams = self.aligner.spec.observed
            first = sum(other.width for other in streams[: streams.index(stream)])
            frames = part.frames.read(Batch.of(part.utterances))[:, first : first + stream.width]
            observed = Statistics.of_frames(frames, stream.parts)
            rows = np.repeat((of_phones[:, None] + len(samples) * np.arange(states)).ravel(), durations.ravel())
        statistics = observed.pooled(rows, states * len(samples)).by_state(states)
        return StreamStatistics(stream, statistics, floors_of(self.aligner, stream, config.training), stream.msd)

    def fit(self, plan: Plan, config: Config, ids: Sequence[str]) -> Model:
        """Return the aligner, with the streams of `plan` fitted to these utterances by their methods."""
        part = self.part(ids)
        check_streams(plan, self.aligner.streams)
        check_plan(plan, self.questions, part.contexts, config)
        pauses = self.aligner.pauses if part.silences_are_cut else ()
        task = Task(part.contexts, part.samples[0], self.questions, config, self.workers, None, pauses)
        predictors, trajectory_models = dict(self.aligner.predictors), {}
        for name, method in plan.items():
            predictors |= fit_streams(task, {name: method}, [self.statistics(part, name, config)])
        for method in dict.fromkeys(trajectory_plan(plan).values()):
            trainer = METHODS.find(method).trajectory
            assert trainer
            streams = [name for name in plan if plan[name] == method]
            trajectory_models[method] = trainer.fit(self.aligner, part, task, streams)
        return replace(self.aligner, predictors=predictors, trajectory_models=trajectory_models)

    def contours(self, model: Model, ids: Sequence[str]) -> dict[str, np.ndarray]:
        """Return the log F0 [frames] that a model generates on the fixed alignment, without GV, by utterance id."""
        part = self.part(ids)
        generate = _StreamGenerator(model, "lf0", part.contexts)
        return {found.id: generate(found.contexts, self.durations[found.id])[:, 0] for found in part.utterances}

    def score(self, model: Model, streams: Collection[str], ids: Sequence[str]) -> HeldOut:
        """Generate some of "mgc", "lf0" and "dur" on the fixed alignment, without GV, and return their errors."""
        part, held_out = self.part(ids), HeldOut({}, {})
        contexts = part.contexts
        speaks = ~contexts.matching(self.aligner.pauses)
        generators = {name: _StreamGenerator(model, name, contexts) for name in streams}
        for utterance in part.utterances:
            durations, natural = self.durations[utterance.id], part.parameters(utterance)
            is_spoken = speaks[utterance.contexts]
            generated = {name: generate(utterance.contexts, durations) for name, generate in generators.items()}
            sums = frame_errors(natural, {"lf0": natural["lf0"]} | generated, is_spoken.repeat(durations.sum(axis=1)))
            if "lf0" in streams:
                ours, theirs = generated["lf0"][:, 0], natural["lf0"][:, 0]
                is_voiced = (ours > PRESENT_ABOVE) & (theirs > PRESENT_ABOVE)
                held_out.f0_errors[utterance.id] = np.where(is_voiced, CENTS * (ours - theirs), np.nan)
            else:
                sums = {key: total for key, total in sums.items() if key == MCD.key}
            if DURATION in streams:
                lengths = (side[is_spoken].sum(axis=1) for side in (durations, generated[DURATION]))
                sums |= duration_errors(next(lengths), next(lengths), model.spec.frame_seconds)
            held_out.sums[utterance.id] = sums
        return held_out


class _StreamGenerator:
    """A generator of one stream alone, so that those that are not compared cost nothing."""

    def __init__(self, model: Model, name: str, contexts: Contexts) -> None:
        (self.stream,) = (stream for stream in model.streams if stream.name == name)
        contexts.learn(model.predictors[name].questions)
        self.table = model.predictors[name].table(contexts)
        by_frame = [found for found in model.trajectory_models.values() if name in found.streams]
        self.by_frame = by_frame[0].generator(model, contexts, _GENERATION) if by_frame else None

    def __call__(self, utterance: np.ndarray, durations: np.ndarray) -> np.ndarray:
        """Return the static values [frames, size], or for durations the predicted ones [phones, states]."""
        pdfs = self.table.gaussians.take(self.table.rows[utterance].ravel())
        if self.stream.name == DURATION:
            if isinstance(self.by_frame, DurationGenerator):
                return rounded_means(self.by_frame.duration_means(utterance))
            return rounded_means(pdfs.mean)
        if self.by_frame:
            return self.by_frame(self.stream, pdfs, utterance, durations)
        return generate_trajectory(self.stream, pdfs, durations.ravel(), _GENERATION)
